"""Survival by age and time, and bond prices by time, from a few forward marches.

Mortality is independent of interest and a book's amounts are fixed, so these two curves are all that its reserves
need. Panels end wherever a curve may kink: at birthdays, and on the dates of the models' coefficients.
"""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from pde_actuarial.books.polynomials import NEAR, Curves, Panels, fitted, nodes
from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity, base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.basis import Basis
from schemes.field import Field
from schemes.forward import discount_factors
from schemes.problem import Problem

_PROBE = 0.381966  # a part of a year that tells a date in time from one in age
_LONGEST_PANEL = 2.0  # years
_SHRINK = 0.35  # from one panel to the next, towards a table's end


def _subdivided(dates: Sequence[float], horizon: float) -> Array:
    edges = [0.0]
    for date in sorted({*dates, horizon}):
        if edges[-1] + NEAR < date <= horizon:
            edges += np.linspace(edges[-1], date, math.ceil((date - edges[-1]) / _LONGEST_PANEL) + 1)[1:].tolist()
    return np.array(edges)


def _is_whole(times: Array) -> Any:
    return np.abs(times - np.rint(times)) < NEAR


def _life(mortality: Intensity, market: Market, age: float, horizon: float) -> tuple[Problem, Field, Array]:
    """The dynamics, the force, and their dates other than a table's own."""
    basis, curve = Basis(mortality, market, horizon, age), base_curve(mortality)
    hazard = basis.hazard
    problem = basis.problem(discount=hazard)
    dates = problem.all_dates - (curve._force(age).dates if isinstance(curve, LifeTable) else frozenset())
    return problem, hazard, np.array(sorted(date for date in dates if NEAR < date < horizon - NEAR))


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
    edges = np.append(fixed, birthdays)
    moving = np.append(np.zeros(fixed.size), np.ones(birthdays.size))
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
            isinstance(table, LifeTable) and edges[reach] > table._years_left(age + u) - NEAR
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
        for date in dates[np.abs(dates[:, None] - edges).min(axis=1) > NEAR][:1]:
            # Nothing is known from the panel before a date that is no edge: it may lie there for a nearby age.
            errors[k, max(np.searchsorted(edges, date) - 2, 0) * (count + 1) :] = math.inf
    return values, errors


def bond_curve(market: Market, horizon: float, count: int, tol: float) -> Curves:
    basis = Basis(0.0, market, horizon, None)
    problem = basis.problem(discount=basis["rate"])
    edges = _subdivided(list(problem.all_dates), horizon)
    times = _times(edges, count)
    samples = discount_factors(problem, [problem.discount], times, np.array([times.size - 1]), tol)
    return fitted(Panels(edges, np.zeros(edges.size)), [samples], count)
