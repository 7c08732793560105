"""How a load's power follows its voltage, in OpenDSS's eight load models."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[Any]
_STEP_PU = 1e-6
_SAMPLES = 8
_EXACT_MODELS = (1, 2, 5)
_ROUGHNESS = 0.03
"""The other models' curves are only this close outside their own voltage range."""


@dataclass(frozen=True)
class Curve:
    """A load's settings. The voltages are per unit of `rated_v`, which lies across each of its legs."""

    model: int = 1
    rated_v: float = 0.0
    """0 for the feeder's nominal voltage."""
    low_pu: float = 0.0
    min_pu: float = 0.0
    max_pu: float = np.inf
    cvr: tuple[float, float] = (1.0, 2.0)
    zipv: tuple[float, ...] = ()

    def terms(self) -> tuple[float, ...]:
        """Of a v² + b vᵉ + c, between `min_pu` and `max_pu`: a, b, c and e for kW, then for kvar."""
        constant, square = (0.0, 0.0, 1.0, 1.0), (1.0, 0.0, 0.0, 1.0)
        match self.model:
            case 2:
                return square + square
            case 3 | 7:
                return constant + square
            case 4:
                return 0.0, 1.0, 0.0, self.cvr[0], 0.0, 1.0, 0.0, self.cvr[1]
            case 5:
                return 2 * (0.0, 1.0, 0.0, 1.0)
            case 8 if len(self.zipv) >= 6:
                return *self.zipv[:3], 1.0, *self.zipv[3:6], 1.0
        return constant + constant


class Curves:
    """Many curves at once. A share is complex: of the rated kW, and of the rated kvar."""

    def __init__(self, curves: Sequence[Curve], nominal_v: _Array) -> None:
        rows = {curve: (*astuple(curve)[:5], *curve.terms()) for curve in set(curves)}
        model, rated_v, low, least, most, *terms = np.array([rows[c] for c in curves], float).reshape(-1, 13).T
        scale = np.where(rated_v > 0, nominal_v / np.maximum(rated_v, 1e-9), 1.0)
        low, least, most = np.where(model == 2, np.array([[0], [0], [np.inf]]), [np.minimum(low, least), least, most])
        self._table = np.array([scale, low, np.maximum(least, low + 1e-9), np.minimum(most, 1e3), model, *terms])

    def __getitem__(self, chosen: _Array) -> "Curves":
        part = object.__new__(Curves)
        part._table = self._table[:, chosen]
        return part

    def shares(self, nominal_pu: _Array) -> _Array:
        """At voltages per unit of the feeder's nominal one. Outside its range, a load tends to an impedance."""
        scale, low, least, most, model = self._table[:5]
        a, b, c, exponent = self._table[5:].reshape(2, 4, -1).swapaxes(0, 1)
        pu = nominal_pu * scale
        held = np.clip(pu, least, most)[..., None, :]
        inside = a * held**2 + b * held**exponent + c
        at_edge = np.where((model == 5) | (model == 8), inside, 1.0)
        at_edge[..., 1, :] *= np.where((model == 6) | (model == 7), held[..., 0, :] ** 2, 1.0)
        pu = pu[..., None, :]
        below = pu * np.where(pu > low, low + (at_edge / least - low) * (pu - low) / (least - low), pu)
        both = np.where(pu < least, below, np.where(pu > most, at_edge * (pu / most) ** 2, inside))
        return np.asarray(both[..., 0, :] + 1j * both[..., 1, :])

    def with_slopes(self, nominal_pu: _Array) -> tuple[_Array, _Array]:
        """The shares, and their growth for each per unit of voltage."""
        here, above = self.shares(np.stack([nominal_pu, nominal_pu + _STEP_PU]))
        return here, (above - here) / _STEP_PU

    def extremes(self, low_pu: _Array, high_pu: _Array) -> tuple[_Array, _Array]:
        """The least and the greatest shares between two voltages."""
        scale, _, least, most, model = self._table[:5]
        corners = [np.clip(edge / scale, low_pu, high_pu) for edge in (least, most)]
        shares = self.shares(np.array([*np.linspace(low_pu, high_pu, _SAMPLES), *corners]))
        doubt = _ROUGHNESS * ~np.isin(model, _EXACT_MODELS) * (1 + 1j)
        lowest, highest = (pick(shares.real, 0) + 1j * pick(shares.imag, 0) for pick in (np.min, np.max))
        return lowest - doubt, highest + doubt
