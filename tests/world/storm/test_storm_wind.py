"""The wind model against published values. Those of the profile are from CLIMADA's tests."""

import numpy as np
import pytest

from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm import holland
from dsr_agent.world.storm.catalogue import choose_storm, read_storms
from dsr_agent.world.storm.cyclone import Cyclone, complete_track
from dsr_agent.world.storm.track import KNOT_MPS
from dsr_agent.world.storm.wind import marine_wind_mps


def test_b_follows_the_wind_up_to_its_cap():
    assert holland.holland_b([40, 35], [3000, 1500]) == pytest.approx([1.667213, 2.5], abs=1e-6)


@pytest.mark.parametrize(("b", "deficit_pa", "peak_mps"), [(2.5, 1500, 34.635341), (1.67, 3000, 40.033421)])
def test_peak(b, deficit_pa, peak_mps):
    assert holland.gradient_wind_mps(30e3, 30e3, b, deficit_pa, 0) == pytest.approx(peak_mps, abs=1e-6)


@pytest.mark.parametrize(
    ("rmax_km", "b", "deficit_pa", "coriolis", "radii_km", "expected_mps"),
    [
        (40.66545, 1.486076, 3912, 3.54922e-5, [40.66545, 291.07379, 299.45012], [42.41, 11.68, 11.28]),
        (40.66545, 1.486076, 3912, 0, [40.66545, 291.07379, 299.45012], [43.13, 16.04, 15.72]),
        (75.5479, 1.265552, 473, 3.10598e-5, [70, 293.60671], [12.76, 5.38]),
        (75.5479, 1.265552, 473, 0, [70, 293.60671], [13.81, 8.84]),
    ],
)
def test_profile(rmax_km, b, deficit_pa, coriolis, radii_km, expected_mps):
    wind = holland.gradient_wind_mps(np.array(radii_km) * 1e3, rmax_km * 1e3, b, deficit_pa, coriolis)
    assert wind == pytest.approx(expected_mps, abs=0.01)


def test_radius_estimates():
    assert holland.rmax_willoughby_km(60, [25, -25]) == pytest.approx([27.93, 27.93], abs=0.01)
    assert holland.rmax_vickery_km(60, [25, -25]) == pytest.approx([37.75, 37.75], abs=0.01)
    assert holland.rmax_from_pressure_km(980) == pytest.approx(25.742 * 1.852)


@pytest.mark.parametrize("lat", [25, -25])
def test_forward_motion_adds_on_the_right_in_the_north_and_the_left_in_the_south(lat):
    northward = Cyclone(*np.array([[0.0], [lat], [60], [55], [60], [30], [0], [5]]))
    points_m = np.array([[30e3, 0], [-30e3, 0], [301e3, 0]])
    right, left, far = marine_wind_mps(northward, (lat, 60), points_m)[:, 0]
    assert right - left == pytest.approx(10 * np.sign(lat))
    assert max(right, left) == pytest.approx(55, abs=1)
    assert far == 0


@pytest.mark.parametrize(
    ("name", "site", "model_kt"),
    [
        ("Andrew", (25.59, -80.10), 138),
        ("Katrina", (25.75, -80.38), 58),
        ("Katrina", (25.73, -80.16), 57),
        ("Katrina", (29.98, -90.05), 77),
        ("Irma", (25.59, -80.10), 48),
        ("Michael", (30.07, -85.58), 117),
    ],
)
def test_peaks_of_real_storms_match_a_separate_calculation(reference_file, name, site, model_kt):
    spec = StormSpec(track=reference_file("storms/hurdat2_excerpt.txt"), name=name)
    storm, _ = complete_track(choose_storm(read_storms(spec.track), spec, "").fixes(), spec, site)
    wind = marine_wind_mps(storm.at(np.arange(storm.time_s[0], storm.time_s[-1], 300)), site, np.zeros((1, 2)))
    assert wind.max() / KNOT_MPS == pytest.approx(model_kt, rel=0.03)
