"""Survival by age and time, and bond prices by time, as piecewise polynomials with bounds on their errors.

Mortality is independent of interest and a book's amounts are fixed, so these two curves are all that its reserves
need. Panels end wherever a curve may kink: at birthdays, and on the dates of the models' coefficients.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from grids.compiled import Array, Indices
from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity, base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.basis import Basis
from schemes.field import Field
from schemes.forward import discount_factors
from schemes.problem import Problem

_NEAR = 1e-9  # years
_PROBE = 0.381966  # a part of a year that tells a date in time from one in age
_LONGEST_PANEL = 2.0  # years
_SHRINK = 0.35  # from one panel to the next, towards a table's end


class Panels(NamedTuple):
    """For a life who is u of a year past a birthday, edge k is at the time `edges[k]` − `moving[k]` · u."""

    edges: Array
    moving: Array

    def at(self, u: float) -> Array:
        return self.edges - self.moving * u

    def reach(self, terms: Array, u: Array) -> Indices:
        """How many panels cover each life's term."""
        if self.moving.any():
            moving = np.flatnonzero(self.moving)
            return moving[np.searchsorted(self.edges[moving], terms + u - _NEAR)]
        return np.clip(np.searchsorted(self.edges, terms - _NEAR), 1, self.edges.size - 1)


class Curves(NamedTuple):
    """On a panel, curve c is Σ coefficients[c, panel, i, k] (2u − 1)^i s^k, where s runs from −1 to 1 across it."""

    edges: Array
    moving: Array
    coefficients: Array
    errors: Array  # by curve and panel


def nodes(count: int) -> Array:
    """Chebyshev's points within (0, 1)."""
    return (chebyshev.chebpts1(count) + 1) / 2


def _subdivided(dates: Sequence[float], horizon: float) -> Array:
    edges = [0.0]
    for date in sorted({*dates, horizon}):
        if edges[-1] + _NEAR < date <= horizon:
            edges += np.linspace(edges[-1], date, math.ceil((date - edges[-1]) / _LONGEST_PANEL) + 1)[1:].tolist()
    return np.array(edges)


def _is_whole(times: Array) -> Any:
    return np.abs(times - np.rint(times)) < _NEAR


def _life(mortality: Intensity, market: Market, age: float, horizon: float) -> tuple[Problem, Field, Array]:
    """The dynamics, the force, and their dates other than a table's own."""
    basis, curve = Basis(mortality, market, horizon, age), base_curve(mortality)
    hazard = basis.hazard
    problem = basis.problem(discount=hazard)
    dates = problem.all_dates - (curve._force(age).dates if isinstance(curve, LifeTable) else frozenset())
    return problem, hazard, np.array(sorted(date for date in dates if _NEAR < date < horizon - _NEAR))


def _closes_plainly(mortality: Intensity, market: Market) -> bool:
    """Whether survival in the year whose q is 1 is zero or a straight line, and not a power of the time left."""
    table = base_curve(mortality)
    assert isinstance(table, LifeTable)
    return table.fractional != "uniform" or (mortality is table and not market.mortality_risk)


def closing_edges(mortality: Intensity, market: Market, ages: Array, tol: float) -> Array:
    """In years past each whole age, the edges that shrink towards a table's end, until what is left is negligible."""
    table = base_curve(mortality)
    if not isinstance(table, LifeTable) or not ages.size or _closes_plainly(mortality, market):
        return np.empty(0)
    reaching = max(float(np.prod(1 - np.array(table._ahead(age)[:-1]))) for age in ages)
    count = math.ceil(math.log(10 * tol / max(reaching, 100 * tol)) / math.log(_SHRINK) / 2)
    return np.subtract.outer([table._years_left(age) for age in ages], _SHRINK ** np.arange(1.0, count + 1)).ravel()


def life_panels(
    mortality: Intensity, market: Market, age: float, horizon: float, part: float | None, closing: Array
) -> Panels:
    """For lives who are all this `part` of a year past a birthday, or with None for any."""
    dates = _life(mortality, market, age + _PROBE, horizon + 2)[2]
    by_age = _is_whole(dates + _PROBE)
    if not (by_age.any() or isinstance(base_curve(mortality), LifeTable)):
        edges = _subdivided(dates.tolist(), horizon)
        return Panels(edges, np.zeros(edges.size))
    birthdays, dates = np.union1d(np.arange(1.0, math.ceil(horizon) + 2), closing), dates[~by_age]
    if part is not None:
        edges = _subdivided([*(birthdays - part), *dates], birthdays[-1] - part)
        return Panels(edges, np.zeros(edges.size))
    # A date within a year would pass a birthday as u changes. The lives that meet one are not shared.
    fixed = np.unique(np.rint([0.0, *dates[_is_whole(dates) & (dates < birthdays[-1] - 0.5)]]))
    birthdays = birthdays[_is_whole(birthdays)] if fixed.size > 1 else birthdays
    edges, moving = np.append(fixed, birthdays), np.append(np.zeros(fixed.size), np.ones(birthdays.size))
    order = np.argsort(edges - moving / 2)
    return Panels(edges[order], moving[order])


def shares_dynamics(mortality: Intensity, market: Market) -> bool:
    """Whether the random factor moves in the same way at every age."""
    if not isinstance(mortality, RANDOM_INTENSITIES):
        return True
    risk = market.mortality_risk
    coefficients = [getattr(mortality, field.name) for field in fields(mortality) if field.name != "base"]
    coefficients += [risk.drift, risk.reversion] if risk else []
    return not any("age" in parameters(value, "mortality", STATE) for value in coefficients)


def _times(edges: Array, count: int) -> Array:
    """Each panel's start and nodes, and the last one's end."""
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.append(0.0, nodes(count)), edges[-1])


def survival_samples(
    mortality: Intensity,
    market: Market,
    ages: Array,
    reaches: Indices,
    panels: Panels,
    u: float,
    count: int,
    tol: float,
) -> tuple[Array, Array]:
    """Survival and its error at `count` nodes in each panel, for whole `ages` plus u, in order of falling reach."""
    edges = panels.at(u)[: reaches[0] + 1]
    lives = [_life(mortality, market, age + u, edges[reach]) for age, reach in zip(ages, reaches, strict=True)]
    table = base_curve(mortality)
    closed = np.array(
        [
            isinstance(table, LifeTable) and edges[reach] > table._years_left(age + u) - _NEAR
            for age, reach in zip(ages, reaches, strict=True)
        ]
    )
    steps = (reaches - closed) * (count + 1)
    values, errors = discount_factors(lives[0][0], [hazard for _, hazard, _ in lives], _times(edges, count), steps, tol)
    for k in np.flatnonzero(closed).tolist():
        # The force is unbounded in a table's very last panel, which is filled in and not solved.
        assert isinstance(table, LifeTable)
        last, alive = slice(steps[k] + 1, steps[k] + count + 2), values[k, steps[k]]
        values[k, last] = alive * np.append(1 - nodes(count), 0.0) * (table.fractional == "uniform")
        errors[k, last] = errors[k, steps[k]] + (0.0 if _closes_plainly(mortality, market) else abs(alive))
    for k, (_, _, dates) in enumerate(lives):
        for date in dates[np.abs(dates[:, None] - edges).min(axis=1) > _NEAR][:1]:
            # Nothing is known from the panel before a date that is no edge: it may lie there for a nearby age.
            errors[k, max(np.searchsorted(edges, date) - 2, 0) * (count + 1) :] = math.inf
    return values, errors


def fitted(panels: Panels, samples: Sequence[tuple[Array, Array]], count: int, drops: bool = False) -> Curves:
    """Curves through the samples at each node in u. With `drops`, one may fall to 0 at the very start of a panel."""
    values, errors = (np.stack(part, axis=1) for part in zip(*samples, strict=True))  # (curve, u, time)

    def by_panel(array: Array) -> Array:
        """As (curve, panel, u, point), with both ends among the points."""
        windows = np.lib.stride_tricks.sliding_window_view(array, count + 2, axis=2)
        return windows[:, :, :: count + 1].transpose(0, 2, 1, 3)

    values, errors = by_panel(np.nan_to_num(values, posinf=0.0, neginf=0.0)), by_panel(errors)
    (to_series, to_powers, lebesgue), (across, powers_across, lebesgue_across) = _maps(count), _maps(len(samples))
    # Less its first value, so that rounding is relative to the change across a panel.
    level = values[:, :, :1, 1:2]
    values = values - level
    series = values[..., 1:-1] @ to_series.T
    # The ends are not fitted, and are where a polynomial through these nodes is at its worst.
    missed = np.abs(series.sum(axis=-1) - values[..., -1])
    if not drops:
        missed = np.maximum(missed, np.abs(series @ (-1.0) ** np.arange(count) - values[..., 0]))
    bounds = lebesgue * errors.max(axis=-1) + 2 * missed + _tail(np.abs(series))
    bounds = lebesgue_across * bounds.max(axis=-1)
    series = across @ series
    if len(samples) > 1:
        bounds += 4 * _tail(np.abs(series).sum(axis=-1))
    series[:, :, :1, :1] += level
    reach = series.shape[1] + 1
    return Curves(panels.edges[:reach], panels.moving[:reach], powers_across @ series @ to_powers.T, bounds)


def _tail(sizes: Array) -> Array:
    """The last of a series' coefficients, or what the two before foretell if it is small by luck."""
    ratio = np.minimum(sizes[..., -2] / (sizes[..., -3] + 1e-300), 1.0)
    return np.maximum(sizes[..., -1], ratio * sizes[..., -2])


def _maps(count: int) -> tuple[Array, Array, float]:
    """From values at the nodes to a Chebyshev series, from that to powers, and by how much errors may grow."""
    to_powers = np.zeros((count, count))
    for degree in range(count):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly([0] * degree + [1])
    to_series: Any = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    return to_series, to_powers, 1 + 2 / math.pi * math.log(count)


def bond_curve(market: Market, horizon: float, count: int, tol: float) -> Curves:
    basis = Basis(0.0, market, horizon, None)
    problem = basis.problem(discount=basis["rate"])
    edges = _subdivided(list(problem.all_dates), horizon)
    times = _times(edges, count)
    samples = discount_factors(problem, [problem.discount], times, np.array([times.size - 1]), tol)
    return fitted(Panels(edges, np.zeros(edges.size)), [samples], count)


def or_none(task: Callable[..., object], *arguments: object) -> object:
    """A shared solve looks a little beyond each policy, where a model may not hold. Its policies then go alone."""
    try:
        return task(*arguments)
    except (ValueError, ArithmeticError):
        return None
