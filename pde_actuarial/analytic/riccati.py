"""The Riccati equations of an affine process, for many maturities at once."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from grids.compiled import Array
from schemes.field import ZERO, Field

_NEAR = 1e-11  # of the whole time: dates as near as this are one
_POINTS = legendre.leggauss(12)[0]
_LONGEST_STEP = 0.25
_STEP_PACE = 0.2  # a step times the rate at which the solution settles
_STEPS_BETWEEN_DATES = 6  # at least, since dates crowd where a table's force has a pole
_MOST_PARTS = 8  # of one step; a force that asks for more leaves nobody alive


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
        return min(_LONGEST_STEP, _STEP_PACE / max(float(pull), 1e-9))


def subdivided(edges: Array, parts: Any) -> Array:
    """The edges, with each interval cut into its number of equal parts."""
    counts = np.concatenate(([0], np.cumsum(np.ceil(parts))))
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def cut_up(marks: Iterable[float], end: float, longest: float, least: int = 1) -> Array:
    """Times from 0 to the end that include the marks, are at most `longest` apart, and make `least` steps between."""
    inner = np.unique([0.0, *(mark for mark in marks if 0 < mark < end * (1 - _NEAR))])
    edges = np.unique([0.0, *inner[1:][np.diff(inner) > _NEAR * end], end])
    return subdivided(edges, np.maximum(np.diff(edges) / longest, least))


def integral(field: Field, maturities: Any) -> Any:
    """Of a function of time, from 0 to each maturity."""
    if field.constant is not None:
        return field.constant * maturities
    return _exponents(AffineProcess(field), maturities)[1]


def transform(process: AffineProcess, maturities: Array) -> tuple[Array, Array]:
    """E exp(−∫ rate dt) up to each maturity, and the forward rate there."""
    a, b, da, db = _exponents(process, maturities)
    return np.exp(-a - b * process.start), da + db * process.start


def _exponents(process: AffineProcess, maturities: Array) -> Array:
    """A and B, where the expectation is exp(−A − B x), and then their slopes in the maturity."""
    ends, order = np.unique(maturities, return_inverse=True)
    state = np.zeros((4, ends.size))
    state[3] = process.weight(t=ends)
    if ends.size and ends[-1] > 0:
        timeless = all(field.constant is not None for field in process.fields)
        state = (_by_time_left if timeless else _backward)(process, ends, state)
    return state[:, order.reshape(np.shape(maturities))]


def _change(state: Array, weight: Any, drift: Any, reversion: Any, variance: Any, slope: Any) -> tuple[Any, ...]:
    """Of the exponents and their slopes, as the time left grows."""
    _, b, _, db = state
    return (
        (drift - variance / 2 * b) * b,
        weight - (reversion + slope / 2 * b) * b,
        (drift - variance * b) * db,
        -(reversion + slope * b) * db,
    )


def _stepped(state: Array, step: Any, coefficients: Any) -> Array:
    """One Runge-Kutta step of order 8, given the coefficients at each of its stages."""
    from scipy.integrate import DOP853

    changes = np.empty((DOP853.n_stages, state.size))
    for stage, row in enumerate(coefficients):
        inner = state + step * (DOP853.A[stage, :stage] @ changes[:stage]).reshape(state.shape)
        changes[stage].reshape(state.shape)[:] = _change(inner, *row)
    return state + step * (DOP853.B @ changes).reshape(state.shape)


def _coefficients(process: AffineProcess, late: Array, steps: Array) -> Array:
    """As (stage, field, step), for steps back from `late`.

    They are interpolated from well inside each step, since a date at which one jumps may be known only roughly.
    """
    from scipy.integrate import DOP853

    degree, inside = _POINTS.size - 1, late - steps * (1 + _POINTS[:, None]) / 2
    to_stages = legendre.legvander(2 * DOP853.C - 1, degree) @ np.linalg.inv(legendre.legvander(_POINTS, degree))
    values = np.stack([field(t=inside) + np.zeros(inside.shape) for field in process.fields], axis=1)
    return values[0] + np.tensordot(to_stages, values - values[0], 1)


def _steps(process: AffineProcess, end: float) -> Array:
    times = cut_up(process.dates, end, process.longest_step(end), _STEPS_BETWEEN_DATES)
    middles = (times[1:] + times[:-1]) / 2
    settling = np.sqrt(np.abs(2 * process.weight(t=middles) * process.slope(t=middles)))
    return subdivided(times, np.clip(np.diff(times) * settling / _STEP_PACE, 1, _MOST_PARTS))


def _backward(process: AffineProcess, ends: Array, state: Array) -> Array:
    """Each maturity takes a step of its own to the time before it, and from there they all go back together."""
    from scipy.integrate import DOP853

    times = _steps(process, ends[-1])
    steps = np.diff(times)
    joins = np.maximum(np.searchsorted(times, ends - _NEAR * ends[-1]) - 1, 0)
    state = _stepped(state, ends - times[joins], _coefficients(process, ends, ends - times[joins]))
    table = _coefficients(process, times[1:], steps)
    if all(field.is_zero for field in process.fields[1:]):
        state[1] += np.append(0.0, np.cumsum(steps * (DOP853.B @ table[:, 0])))[joins]
        return state
    for k in reversed(range(joins[-1])):
        first = np.searchsorted(joins, k + 1)
        state[:, first:] = _stepped(state[:, first:], steps[k], table[..., k].tolist())
    return state


def _by_time_left(process: AffineProcess, ends: Array, state: Array) -> Array:
    """With constant coefficients only the time left matters, so one path passes every maturity."""
    from scipy.integrate import DOP853

    times, row = _steps(process, ends[-1]), [field.constant or 0.0 for field in process.fields]
    rows, path = [row] * DOP853.n_stages, [state[:, 0]]
    if not any(row[1:]):
        state[1] = ends * row[0]
        return state
    for step in np.diff(times):
        path.append(_stepped(path[-1], step, rows))
    before = np.searchsorted(times, ends, "right") - 1
    return _stepped(np.array(path)[before].T, ends - times[before], rows)
