"""Reading the load shapes that a feeder's loads and PV systems follow."""

from functools import cache

import numpy as np

from dsr_agent.opendss.engine import Engine
from dsr_agent.scenario.shapes import Follower, Shape


def read_shapes(dss: Engine) -> dict[str, Follower]:
    """By element: its daily shape, or else its yearly one. Reactive power follows active power."""

    @cache
    def shape_of(name: str) -> tuple[Shape, bool]:
        shapes = dss.LoadShape
        shapes.Name(name)
        values, step_s = np.array(shapes.PMult(), float), shapes.SInterval()
        # OpenDSS gives each point the time at which its interval ends.
        ends_s = step_s * np.arange(1, len(values) + 1) if step_s else 3600 * np.array(shapes.TimeArray(), float)
        return Shape(np.concatenate([[0.0], ends_s[:-1]]), values, float(ends_s[-1]) or 1.0), shapes.UseActual()

    named = [(f"load.{x.Name()}", x.Daily() or x.Yearly(), x.kW(), 1.0) for x in dss.Loads]
    named += [(f"pvsystem.{x.Name()}", x.daily() or x.yearly(), 0.0, x.Irradiance()) for x in dss.PVsystems]
    followers = {}
    for element, name, nominal_kw, factor in named:
        if name:
            shape, in_kw = shape_of(name)
            followers[element] = (shape, 1 / nominal_kw if in_kw and nominal_kw else factor)
    return followers
