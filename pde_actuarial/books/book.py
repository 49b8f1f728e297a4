"""The reserves of a book of policies."""

import contextlib
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.books.points import check_points
from pde_actuarial.books.policies import Policies
from pde_actuarial.books.reading import load_points
from pde_actuarial.books.sharing import Effort, shared_reserves
from pde_actuarial.books.tasks import as_executor, run_tasks
from pde_actuarial.inputs.checks import instance
from pde_actuarial.models.curves import check_curve
from pde_actuarial.models.intensities import Intensity, base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.tables.life_table import LifeTable
from pde_actuarial.valuations.reserve import reserve, reserve_problem
from schemes.errors import ToleranceError
from schemes.settings import DEFAULT_TOL, Settings
from schemes.tolerance import solve_to_tolerance

if TYPE_CHECKING:
    import pandas

_CANCELLED = 1e-3  # as for one reserve: below this share of its gross amounts, the tolerance is relative to those
# For each round of shared solves: their share of the tolerance, and how many policies are as quick to value alone.
_ROUNDS = ((1e-3, 8), (1e-5, 100))
_WITHIN_REACH = 100  # times the tolerance: what another round can mend
_ALONE_AT_ONCE = 16


def value_book(
    points: Any,
    mortality: Intensity | Mapping[Any, Intensity],
    market: Market,
    executor: Any = None,
    *,
    tol: float = DEFAULT_TOL,
    atol: float | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "pandas.DataFrame":
    """The rows of a DataFrame, CSV or Excel file in their order, each with its `reserve` and absolute `error`.

    The columns are `age`, `term`, and the amounts `premium`, `annuity`, `death` and `survival`; optionally `id`, `sex`,
    `policies`, `deferment` (of the annuity), `premium_term` and `frequency` (instalments a year, in advance).
    `mortality` may be a mapping by sex. `executor` is a `concurrent.futures` executor or a Dask client.
    `sheet`, `decimal` and `encoding` settle what a file leaves in doubt.
    """
    settings, executor = Settings(tol, atol), as_executor(executor)
    instance(market, "market", Market)
    for model in mortality.values() if isinstance(mortality, Mapping) else [mortality]:
        check_curve(base_curve(model), "mortality")
    frame, policies, counts, groups = check_points(load_points(points, sheet, decimal, encoding), mortality)
    found = np.zeros((3, len(frame)))
    for model, rows in groups:
        rows = rows[counts[rows] > 0]
        if rows.size:
            found[:, rows] = _reserves(policies.take(rows), counts[rows], model, market, settings, executor)
    frame = frame.assign(reserve=found[0] * counts, error=found[1] * counts)
    if (missed := np.flatnonzero(found[2])).size:
        raise ToleranceError(
            f"tol={tol:g} was not reached for {missed.size:,} of the rows, first at position "
            f"{missed[0]}. The best values and their errors are in this error's `result`; a looser "
            "tol or an atol may do",
            frame,
        )
    return frame


def _reserves(
    policies: Policies,
    counts: Array,
    mortality: Intensity,
    market: Market,
    settings: Settings,
    executor: Executor | None,
) -> Array:
    """For one policy of each row: the reserve, its error, and whether that misses the tolerance.

    Rows whose bound is a little too large go round again with more effort, and any still left are valued alone.
    """
    found, excess = np.zeros((3, counts.size)), np.full(counts.size, math.inf)  # of each error over its tolerance
    rows = np.arange(counts.size)
    for margin, few in _ROUNDS:
        if rows.size > few:
            value, error, gross = shared_reserves(
                policies.take(rows), mortality, market, Effort.towards(margin * settings.tol), executor
            )
            floor = settings.tol * _CANCELLED * gross if settings.atol is None else settings.atol / counts[rows]
            found[:2, rows] = value, error
            with np.errstate(all="ignore"):
                excess[rows] = error / (np.maximum(settings.tol * np.abs(value), floor) + 1e-300)
            rows = np.flatnonzero((excess > 1) & (excess < _WITHIN_REACH))
    left = np.flatnonzero(~(excess <= 1))
    distinct, which = np.unique(np.column_stack([*policies.take(left), counts[left]]), axis=0, return_inverse=True)
    tasks = [
        partial(_alone, distinct[first : first + _ALONE_AT_ONCE], mortality, market, settings)
        for first in range(0, len(distinct), _ALONE_AT_ONCE)
    ]
    if tasks:
        found[:, left] = np.concatenate(run_tasks(tasks, executor, "single solves"))[which.ravel()].T
    _warn_past_table(policies, found[0], mortality, market, settings.tol)
    return found


def _alone(rows: Array, mortality: Intensity, market: Market, settings: Settings) -> Array:
    policies, found = Policies(*rows.T[:-1]), []
    for row, count in enumerate(rows[:, -1]):
        own = Settings(settings.tol, settings.atol and settings.atol / count)
        problem, _ = reserve_problem(policies.contract(row), mortality, market, own)
        try:
            solution, missed = solve_to_tolerance(problem, own, lambda solution: solution), False
        except ToleranceError as error:
            solution, missed = error.result, True
        found.append((solution.readings[0], solution.errors[0], missed))
    return np.array(found)


def _warn_past_table(policies: Policies, reserves: Array, mortality: Intensity, market: Market, tol: float) -> None:
    """Value the policy that has most at stake past the table's last age, which warns if that matters."""
    if not isinstance(table := base_curve(mortality), LifeTable):
        return
    ages, which = np.unique(np.floor(policies.age), return_inverse=True)
    ahead = [np.array(table._ahead(age)[:-1]) for age in ages]
    reaching = np.array(
        [np.prod(1 - q) * (table._continued(age, math.inf) is not None) for age, q in zip(ages, ahead, strict=True)]
    )[which]
    beyond = np.clip(policies.term + policies.age % 1 - np.array([q.size for q in ahead])[which] - 1e-9, 0.0, 2.0)
    amounts = np.abs(policies.annuity) + np.abs(policies.premium) + np.abs(policies.death) + np.abs(policies.survival)
    stake = reaching * beyond * amounts / (np.abs(reserves) + _CANCELLED * amounts + 1e-300)
    if stake.max() > tol / 100:
        with contextlib.suppress(ToleranceError):
            reserve(policies.contract(int(stake.argmax())), mortality, market, tol=tol)
