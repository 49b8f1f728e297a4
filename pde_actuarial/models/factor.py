"""A random variable of a valuation: its dynamics, and the range that its paths cover."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array, lean_kernel
from grids.mesh import Span
from grids.record import Record
from pde_actuarial.inputs.functions import Scanned
from schemes.affine import affine
from schemes.field import ONE, TIME, Field, as_field, combine
from schemes.sampling import weighted_times

DEVIATIONS = 5.5  # covered on each side; error control widens a range that proves too narrow
_SAMPLES = 24
_MIDDLES = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
_ZEROS = np.zeros(_SAMPLES)
_NARROWEST_RATE = 0.01  # a bond price is smooth over this much, and closer nodes leave its derivatives to rounding
_JUST_ABOVE = 1e-20  # an axis ends this far from a floor of zero, so that certain death is certain there too


@dataclass
class Factor(Record):
    """dx = drift dt + √variance dW on the axis `name`, from `start`. The variable itself is scale(t) · x.

    Paths stay between `lower` and `upper`, and `spread` is their standard deviation (of log x if `log`).
    """

    name: str
    start: float
    drift: Field
    variance: Field
    lower: float
    upper: float
    spread: float
    log: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    scale: Field = ONE
    area: tuple[float, float] = (0.0, 0.0)  # the mean and the deviation of ∫x dt, for a short rate
    reversion: float = math.inf  # the fastest, where that is known

    @property
    def volatility(self) -> Field:
        return combine(lambda variance: np.sqrt(np.maximum(variance, 0.0)), self.variance)

    def span(self, rough: bool, zoom: float = 1.0) -> Span:
        """Its axis. Where the solution may have kinks, nodes gather at the start, within `zoom` times the spread."""
        lower, upper = max(self.lower, self.limits[0]), min(self.upper, self.limits[1])
        cut = (lower > self.limits[0], upper < self.limits[1])
        shared: dict[str, Any] = {"log": self.log, "cut": cut, "limits": self.limits}
        if rough:
            length = math.log(upper / lower) if self.log else upper - lower
            width, intervals = max(2.1 * self.spread, length / 10) * zoom, round(60 - 20 * math.log(zoom))
            return Span(
                self.name, lower, upper, self.start, width, linear=cut, pinned=True, intervals=intervals, **shared
            )
        if not (cut[0] or self.log) and upper - lower > 6 * (self.start - lower):
            # Over so wide a range, the discount leaves little of the solution except near the floor.
            least = _NARROWEST_RATE if self.name == "rate" else (upper - lower) * 1e-4
            width = min((upper - lower) / 30, max(self.start - lower, least))
            return Span(self.name, lower, upper, lower, width, linear=(False, False), intervals=24, **shared)
        linear = cut if self.log and upper > 1e3 * lower else (False, False)  # so far out, one-sided rows are unstable
        shared.update(uniform=True, linear=linear, intervals=10, reversion=self.reversion)
        return Span(self.name, lower, upper, self.start, self.spread, **shared)


def sample_times(horizon: float) -> Array:
    return _MIDDLES * horizon


def sampled(field: Field, horizon: float, **point: Any) -> Array:
    """A field in the middle of a few equal parts of the horizon, or its means over them if it has dates."""
    if field.constant is not None:
        return field.constant + _ZEROS
    with np.errstate(all="ignore"):
        if not field.dates or not horizon:
            return field.evaluate({"t": sample_times(horizon), **point}) + _ZEROS
        times, shares = weighted_times(horizon, field.dates, _SAMPLES)
        parts = np.minimum(times * (_SAMPLES / horizon), _SAMPLES - 1).astype(int)
        return np.bincount(parts, shares * field(t=times, **point)) / np.bincount(parts, shares)


@lean_kernel
def _affine_range(
    start: float, horizon: float, floor: float, coefficients: Array, path: Array
) -> tuple[float, float, float, float, float, float]:
    """Roughly, since they only lay out the grid: the least and the most that paths reach, their greatest deviation,
    the narrowest useful range, and the mean and the deviation of their integral. `path` is scratch."""
    step, mean, variance, area, area_variance, covariance = horizon / _SAMPLES, start, 0.0, 0.0, 0.0, 0.0
    path[0, 0], path[1, 0] = start, 0.0
    for k in range(_SAMPLES):
        drift, reversion, noise, slope = coefficients[0, k], coefficients[1, k], coefficients[2, k], coefficients[3, k]
        decay = math.exp(-max(reversion * step, -5.0))
        weight = (1 - decay) / reversion if abs(reversion * step) > 1e-8 else step
        mean = decay * mean + weight * drift
        area += step * (path[0, k] + mean) / 2
        variance = decay**2 * variance + weight * (1 + decay) / 2 * max(noise + slope * max(mean, path[0, k]), 0.0)
        covariance = decay * covariance + weight * variance
        area_variance += 2 * step * covariance
        path[0, k + 1], path[1, k + 1] = mean, math.sqrt(variance)
    least = 1e-3 * max(max(abs(start), abs(mean)), 1e-3)  # narrower axes would lose digits
    lower, upper, spread = math.inf, -math.inf, 0.0
    for k in range(_SAMPLES + 1):
        mean, deviation = path[0, k], path[1, k]
        reach = DEVIATIONS * deviation + least
        low, high = mean - reach, mean + reach
        if floor > -math.inf:  # the square root of such a process is nearly normal
            root = math.sqrt(max(mean - floor, 0.0) + deviation / 2 + least)
            low = floor + max(root - (reach + deviation) / (2 * root), 0.0) ** 2
            high = floor + (root + reach / (2 * root)) ** 2
        lower, upper, spread = min(lower, low), max(upper, high), max(spread, deviation)
    return lower, upper, spread, least, area, math.sqrt(area_variance)


def affine_factor(
    name: str,
    start: float,
    horizon: float,
    drift: Field,
    reversion: Field,
    variance: Field,
    slope: Field,
    floor: float = -math.inf,
    scale: Field = ONE,
    discounts: bool = False,
) -> Factor | Field:
    """dx = (drift − reversion · x) dt + √(variance + slope · x) dW, which stays above `floor`.

    With no noise it is a field of time. If it `discounts`, paths below the mean weigh more.
    """
    pull = affine(name, drift, -reversion)
    coefficients = np.zeros((4, _SAMPLES))
    for k, field in enumerate((drift, reversion, variance, slope)):
        if type(field) is Scanned and field.horizon == horizon:
            coefficients[k] = field.outline(_SAMPLES)
        elif not field.is_zero:
            coefficients[k] = field.constant or sampled(field, horizon)
    lower, upper, spread, least, area, area_deviation = _affine_range(
        float(start), float(horizon), floor, coefficients, np.empty((2, _SAMPLES + 1))
    )
    if spread == 0:
        return scale * path(start, pull, name, horizon)
    if floor > -math.inf:
        lower = floor if lower - floor < 0.1 * (upper - floor) else min(lower, start - least)
    else:
        lower -= discounts * spread * min(area_deviation, 3.0)
    return Factor(
        name,
        start,
        pull,
        affine(name, variance, slope),
        lower,
        upper,
        max(spread, least),
        limits=(floor + _JUST_ABOVE, math.inf),
        scale=scale,
        area=(area, area_deviation),
        reversion=max(map(abs, coefficients[1].tolist())) if reversion.constant is None else abs(reversion.constant),
    )


def path(start: float, drift: Field, name: str, horizon: float) -> Field:
    """The solution of dx/dt = drift(t, x), as a field of time."""
    if drift.is_zero or horizon == 0:
        return as_field(start)
    if drift.constant is not None:
        return start + drift.constant * TIME
    from scipy.integrate import OdeSolution, solve_ivp

    edges = [0.0, *sorted(date for date in drift.dates if 0 < date < horizon), horizon]
    pieces: list[Any] = []
    times, x = [0.0], start
    for early, late in zip(edges, edges[1:], strict=False):

        def rate(t: float, y: Array, inside: tuple[float, float] = (early + 1e-12, late - 1e-12)) -> Any:
            return [float(drift.evaluate({"t": min(max(t, inside[0]), inside[1]), name: y[0]}))]

        found = solve_ivp(
            rate,
            (early, late),
            [x],
            "DOP853",
            dense_output=True,
            rtol=1e-13,
            atol=1e-16,
            first_step=(late - early) / 8,
            max_step=(late - early) / 8,
        )
        if not found.success:
            raise ValueError(f"the path of {name} cannot be followed past t={found.t[-1]:g}: {found.message}")
        times, pieces, x = times + found.sol.ts[1:].tolist(), pieces + found.sol.interpolants, found.y[0, -1]
    curve: Callable[[Array], Array] = OdeSolution(times, pieces)
    return Field(lambda where: curve(np.ravel(where["t"])).reshape(np.shape(where["t"])), ("t",), drift.dates)


def pushed_range(
    name: str, start: float, horizon: float, drift: Field, volatility: Field
) -> tuple[float, float, bool, bool]:
    """How far any diffusion gets when its noise pushes one way, whether that is best laid out in logarithms, and
    whether it stays positive."""
    times = sample_times(horizon)
    tiny, small, here = (
        np.abs(volatility.evaluate({"t": times, name: max(start, 1e-3) * x})).max() for x in (1e-30, 1e-2, 1.0)
    )
    positive = bool(tiny < 1e-6 * here and np.all(drift.evaluate({"t": times, name: 1e-33}) >= -1e-20))
    log = bool(positive and start > 0 and small < 0.03 * here)
    windows = horizon / 2.0 ** np.arange(5)
    opens = np.tile(np.concatenate((np.zeros(5), horizon - windows)), 2)
    push = np.repeat([-DEVIATIONS, DEVIATIONS], 10) / np.sqrt(np.tile(windows, 4))
    x, step, lower, upper = np.full(20, start), horizon / 96, start, start
    for t in (np.arange(96) + 0.5) * step:
        nudge = 1e-6 * np.maximum(np.abs(x), 1e-6)
        pull, nearby = (drift.evaluate({"t": t, name: y}) for y in (x, x + nudge))
        noise = (
            np.abs(volatility.evaluate({"t": t, name: x})) * push * (t - opens > 0) * (t - opens < np.tile(windows, 4))
        )
        move = step * (pull + noise) / (1 + step * np.maximum((pull - nearby) / nudge, 0.0))
        x = x * np.exp(np.clip(move / x, -0.3, 0.3)) if log else np.maximum(x + move, 0.0 if positive else -math.inf)
        lower, upper = min(lower, float(x.min())), max(upper, float(x.max()))
    margin = 1e-3 * max(abs(start), 1e-3)
    if log:
        return lower * 0.999, upper * 1.001, True, True
    return (0.0 if positive and lower < 0.1 * upper else lower - margin), upper + margin, False, positive
