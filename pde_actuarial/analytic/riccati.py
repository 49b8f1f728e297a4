"""The Riccati equations of an affine process, for many maturities at once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from grids.compiled import Array
from schemes.field import ZERO, Field

_LONGEST_STEP = 0.25


class AffineProcess(NamedTuple):
    """dx = (drift − reversion · x) dt + √(variance + slope · x) dW, and the rate weight · x that it stands for."""

    weight: Field
    start: float = 1.0
    drift: Field = ZERO
    reversion: Field = ZERO
    variance: Field = ZERO
    slope: Field = ZERO

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.weight, self.drift, self.reversion, self.variance, self.slope

    @property
    def dates(self) -> frozenset[float]:
        return frozenset().union(*(field.dates for field in self.fields))

    def longest_step(self, horizon: float) -> float:
        pull = np.abs(self.reversion(t=np.linspace(0, horizon, 33))).max()
        return min(_LONGEST_STEP, 0.3 / max(float(pull), 1e-9))


def cut_up(marks: Iterable[float], end: float, longest: float) -> Array:
    """Times from 0 to the end that include the marks and are at most `longest` apart."""
    edges = np.unique([0.0, end, *(mark for mark in marks if 0 < mark < end)])
    counts = np.concatenate(([0], np.cumsum(np.ceil(np.diff(edges) / longest))))
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def transform(process: AffineProcess, maturities: Array) -> tuple[Array, Array]:
    """E exp(−∫ rate dt) up to each maturity, and the forward rate there.

    The expectation is exp(−A − B x). One backward pass integrates A, B and their slopes in the maturity.
    """
    from scipy.integrate import DOP853

    ends, order = np.unique(maturities, return_inverse=True)
    if not ends.size:
        return ends, ends
    times = cut_up([*ends, *process.dates], ends[-1], process.longest_step(ends[-1]))
    steps = np.diff(times)
    margin = np.minimum(2e-12 * max(ends[-1], 1.0) / steps[:, None], 0.5)  # keeps to this side of a date
    inside = times[1:, None] - steps[:, None] * np.clip(DOP853.C, margin, 1 - margin)
    table = np.stack([field(t=inside) + np.zeros(inside.shape) for field in process.fields], axis=-1)
    state = np.zeros((4, ends.size))
    state[3] = process.weight(t=ends)
    if all(field.is_zero for field in process.fields[1:]):
        state[1] = np.interp(ends, times, np.concatenate(([0.0], np.cumsum(steps * (table[..., 0] @ DOP853.B)))))
    else:
        for k in range(steps.size - 1, -1, -1):
            running = state[:, np.searchsorted(ends, times[k + 1]) :]
            slopes = np.zeros((DOP853.n_stages, *running.shape))
            for stage, (weight, drift, reversion, variance, slope) in enumerate(table[k].tolist()):
                _, b, _, db = running + steps[k] * (DOP853.A[stage] @ slopes.reshape(len(slopes), -1)).reshape(4, -1)
                slopes[stage] = (
                    (drift - variance * b / 2) * b,
                    weight - (reversion + slope * b / 2) * b,
                    (drift - variance * b) * db,
                    -(reversion + slope * b) * db,
                )
            running += steps[k] * np.tensordot(DOP853.B, slopes, 1)
    a, b, da, db = state[:, order.reshape(np.shape(maturities))]
    return np.exp(-a - b * process.start), da + db * process.start
