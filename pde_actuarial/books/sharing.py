"""Reserves for many policies from a few solves, each with a bound on its error."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices
from pde_actuarial.books import curves
from pde_actuarial.books.policies import Policies
from pde_actuarial.books.polynomials import Panels, fitted, nodes
from pde_actuarial.books.present_values import present_values
from pde_actuarial.books.tasks import progress_bar, run_tasks
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import During
from pde_actuarial.models.intensities import Intensity, base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.reserve import reserve_problem
from schemes.settings import Settings

_AGES_AT_ONCE = 128
_ROWS_AT_ONCE = 20_000
_EARLIER = 0.85  # of an endless policy's horizon: what is paid after that bounds what is cut off


class Effort(NamedTuple):
    """The nodes in a panel and across a year of age, and the tolerance of the solves."""

    in_time: int
    in_age: int
    tol: float

    @classmethod
    def towards(cls, tol: float) -> "Effort":
        digits = min(-math.log10(tol), 12.5)
        return cls(max(round(digits - 2), 5), max(round(digits - 3), 4), 10**-digits)


class _Batch(NamedTuple):
    """Whole ages that one march carries, in order of falling reach, at each of some parts of a year past them."""

    rows: Indices
    curve: Indices
    ages: Array
    reaches: Indices
    panels: Panels
    parts: list[float]


class _Plan(NamedTuple):
    """The policies with `finite` terms, which of them were `cut` off, and which outlast a `closed` table."""

    finite: Policies
    cut: Any
    closed: Any
    batches: list[_Batch]


def shared_reserves(
    policies: Policies, mortality: Intensity, market: Market, effort: Effort, executor: Executor | None
) -> Array:
    """The rows: reserve, error and gross value. Where sharing does not work, the error is infinite."""
    out = np.zeros((3, policies.age.size))
    out[1] = math.inf
    plan: _Plan | None = _or_none(_plan, policies, mortality, market, effort)
    if plan is None:
        return out
    finite, cut, closed, batches = plan
    horizon = max(float(finite.term.max()), 1.0)
    tasks = [partial(_or_none, curves.bond_curve, market, horizon, effort.in_time + 2, effort.tol / 30)]
    survival = partial(_or_none, curves.survival_samples, mortality, market)
    tasks += [
        partial(survival, batch.ages, batch.reaches, batch.panels, part, effort.in_time, effort.tol)
        for batch in batches
        for part in batch.parts
    ]
    solved: Iterator[Any] = iter(run_tasks(tasks, executor, "shared solves"))
    bonds = next(solved)
    with progress_bar(policies.age.size, "reserves", "row") as bar, np.errstate(all="ignore"):
        for batch in batches:
            samples = [next(solved) for _ in batch.parts]
            if bonds is None or any(sample is None for sample in samples):
                continue
            lives = fitted(batch.panels, samples, effort.in_time, isinstance(base_curve(mortality), LifeTable))
            for first in range(0, batch.rows.size, _ROWS_AT_ONCE):
                rows = batch.rows[first : first + _ROWS_AT_ONCE]
                curve = batch.curve[first : first + _ROWS_AT_ONCE]
                out[:, rows] = present_values(finite.take(rows), closed[rows], lives, curve, bonds)
                if (endless := rows[cut[rows]]).size:
                    shorter = finite.take(endless)._replace(term=_EARLIER * finite.term[endless])
                    earlier = present_values(shorter, closed[endless], lives, curve[cut[rows]], bonds)
                    out[1, endless] += np.abs(out[2, endless] - earlier[2])
                bar.update(rows.size)
    out[1, ~np.isfinite(out).all(axis=0)] = math.inf
    return out


def _or_none(task: Callable[..., Any], *arguments: object) -> Any:
    """A shared solve looks a little beyond each policy, where a model may not hold. Its policies then go alone."""
    try:
        return task(*arguments)
    except (ValueError, ArithmeticError):
        return None


def _plan(policies: Policies, mortality: Intensity, market: Market, effort: Effort) -> _Plan:
    left = _years_left(policies, mortality)
    cut = np.isinf(policies.term) & np.isinf(left)
    terms = np.minimum(policies.term, left)
    terms[cut] = _horizons(policies.take(cut), mortality, market, effort.tol)
    closed = terms > left - 1e-9
    finite = policies._replace(term=terms, survival=np.where(closed, 0.0, policies.survival))
    parts, shared = np.round(policies.age % 1, 12), left > 1  # a life in a table's last year has no smooth curve
    distinct = np.unique(parts[shared])
    groups: list[tuple[Indices, float | None]] = [(np.flatnonzero(shared), None)]
    if distinct.size <= effort.in_age and 1 not in distinct:
        groups = [(np.flatnonzero(shared & (parts == part)), part) for part in distinct.tolist()]
    batches = [
        batch for rows, part in groups for batch in _batches(finite, left, rows, part, mortality, market, effort)
    ]
    return _Plan(finite, cut, closed, batches)


def _batches(
    finite: Policies,
    left: Array,
    rows: Indices,
    part: float | None,
    mortality: Intensity,
    market: Market,
    effort: Effort,
) -> Iterator[_Batch]:
    """For lives who are all this `part` of a year past a birthday, or with None for any."""
    age, terms = finite.age[rows], finite.term[rows]
    ages, which = np.unique(np.floor(age), return_inverse=True)
    in_last_year = ages[np.unique(which[terms > left[rows] - 1 + 1e-9])]
    closing = curves.closing_edges(mortality, market, in_last_year, effort.tol)
    panels = curves.life_panels(mortality, market, ages[which[terms.argmax()]], max(terms.max(), 1e-3), part, closing)
    reaches = np.zeros(ages.size, np.int64)
    np.maximum.at(reaches, which, panels.reach(terms, age % 1))
    order = np.argsort(-reaches, kind="stable")
    place = np.argsort(order)[which]
    parts = nodes(effort.in_age).tolist() if part is None else [part]
    together = _AGES_AT_ONCE if curves.shares_dynamics(mortality, market) else 1
    for first in range(0, ages.size, together):
        own = order[first : first + together]
        inside = (place >= first) & (place < first + together)
        yield _Batch(rows[inside], place[inside] - first, ages[own], reaches[own], panels, parts)


def _years_left(policies: Policies, mortality: Intensity) -> Array:
    """For each policy, until its table ends."""
    if not isinstance(table := base_curve(mortality), LifeTable):
        return np.full(policies.age.size, math.inf)
    ages, which = np.unique(np.floor(policies.age), return_inverse=True)
    return np.array([table._years_left(age) for age in ages])[which] - policies.age % 1


def _horizons(policies: Policies, mortality: Intensity, market: Market, tol: float) -> Array:
    """Where to cut off endless policies: where a single valuation would start, for each whole age."""
    ages, which = np.unique(np.floor(policies.age), return_inverse=True)
    horizons = np.zeros(ages.size)
    for k, age in enumerate(ages):
        annuity = Contract(math.inf, age, annuity=During(policies.deferment[which == k].max(), math.inf, 1.0))
        horizon = reserve_problem(annuity, mortality, market, Settings(tol))[0].horizon
        horizons[k] = max(horizon, (policies.deferment[which == k].max() + 2) / _EARLIER)
    return horizons[which]
