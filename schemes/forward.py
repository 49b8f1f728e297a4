"""E[exp(−∫ rate dt)] at every maturity from one march, for many rates on one factor.

A backward march gives one maturity at every state. Its transpose gives every maturity at one state: it starts from
the weights that read a value at the point, and carries them forward. Each step is Crank-Nicolson between two exact
half-steps of discounting. That is symmetric, so marches with 1, 2, 3, ... substeps extrapolate in even powers.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from schemes.errors import GridTooLargeError, ToleranceError
from schemes.field import STEP, ZERO, Field, Steps
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

_MOST_NODES = 120  # the step matrices are dense
_SUBSTEPS = (2, 3, 4, 6, 8)
_CHUNK = 1_000_000  # numbers in the largest array
_ROUNDING = 1e-15  # in each step


def discount_factors(
    problem: Problem, rates: Sequence[Field], times: Array, reaches: Indices, tol: float
) -> tuple[Array, Array]:
    """The factors and their errors, as (rate, time), under the drift and diffusion of a problem with at most one axis.

    `times` start at 0 and hold every date of the fields. Rate k is followed for `reaches[k]` steps, and what comes
    after that means nothing. The errors aim at `tol` times 1 − factor, and are larger where that is out of reach.
    """

    def solver(problem: Problem, grid: Grid, *unused: Any) -> list[Snapshot]:
        if grid.size > _MOST_NODES:
            raise GridTooLargeError(f"a forward march takes at most {_MOST_NODES} nodes")
        return [Snapshot(grid, 0.0, 1 - _march(problem, grid, rates, times, reaches, 1), problem.point)]

    rounding = _ROUNDING * (np.arange(times.size) + 4)

    def sizes(lost: Array) -> Array:
        least = np.maximum(100 * rounding / tol, 1e-3)
        return np.maximum(np.abs(lost).reshape(-1, times.size), least).reshape(lost.shape)

    # Error control sees a stationary problem, and so refines space alone. One substep is enough to judge that.
    spatial = replace(problem, horizon=math.inf, solver=solver, read=lambda snapshot: snapshot.smooth, sizes=sizes)
    solution = _best(spatial, tol)
    plain = 1 - solution.snapshot.smooth
    row, counts, in_space = [plain], [1], solution.errors.reshape(plain.shape)
    for substeps in _SUBSTEPS:
        finer = [_march(solution.problem, solution.snapshot.grid, rates, times, reaches, substeps)]
        for earlier, count in zip(row, reversed(counts), strict=True):
            finer.append(finer[-1] + (finer[-1] - earlier) / ((substeps / count) ** 2 - 1))
        in_time = 2 * np.abs(finer[-1] - finer[-2]) + np.abs(finer[-1] - row[-1]) / 4
        row, counts = finer, [*counts, substeps]
        if (in_time <= np.maximum(tol * sizes(1 - plain), in_space / 10)).all():
            break
    factors = 1 - solution.readings.reshape(plain.shape) + (row[-1] - plain)
    errors = in_space + in_time + rounding * np.abs(plain)
    return factors, np.where(np.isfinite(factors + errors), errors, math.inf)


def _best(problem: Problem, tol: float) -> Solution:
    """To this tolerance, or to the tightest that the limit on nodes allows."""
    try:
        return solve_to_tolerance(problem, Settings(tol, atol=0.0), lambda solution: solution)
    except ToleranceError as error:
        return error.result
    except GridTooLargeError:
        if tol > 1e-6:
            raise
        return _best(problem, 30 * tol)


def _march(
    problem: Problem, grid: Grid, rates: Sequence[Field], times: Array, reaches: Indices, substeps: int
) -> Array:
    edges = np.interp(np.arange((times.size - 1) * substeps + 1) / substeps, np.arange(times.size), times)
    ends, size = reaches * substeps, grid.size
    start = [float(grid.interpolate(unit, problem.point)) for unit in np.eye(size)] if grid.meshes else [1.0]
    weights, totals = np.tile(start, (len(rates), 1)), np.ones((edges.size, len(rates)))
    length = max(_CHUNK // (size * max(size, len(rates))), 1)
    known: dict[float, Array] = {}
    with np.errstate(all="ignore"):
        for first in range(0, edges.size - 1, length):
            early = edges[:-1][first : first + length, None]
            late = edges[1:][first : first + length, None]
            weights = weights[: np.flatnonzero(ends > first).max(initial=0) + 1]
            half = np.zeros((early.size, len(weights), size))
            for k, rate in enumerate(rates[: len(weights)]):
                own = slice(ends[k] - first)
                if ends[k] > first:
                    half[own, k] = rate.evaluate(_where(grid, early[own], late[own]))
            half *= (early - late)[:, :, None] / 2
            np.exp(half, out=half)
            if grid.meshes:
                for decay, step in zip(half, _steps(problem, grid, early, late, known), strict=True):
                    decay *= (weights * decay) @ step
                    weights = decay
            else:
                half = weights * np.cumprod(half * half, axis=0)
                weights = half[-1]
            reached = slice(first + 1, first + 1 + early.size)
            totals[reached] = totals[first]
            totals[reached, : len(weights)] = half @ np.ones(size)
    return np.ascontiguousarray(totals[::substeps].T)


def _where(grid: Grid, early: Array, late: Array) -> dict[str, Any]:
    steps = Steps(early, late)
    return {"t": steps.middle, STEP: steps, "component": 0, **grid.coordinates}


def _steps(problem: Problem, grid: Grid, early: Array, late: Array, known: dict[float, Array]) -> Iterable[Array]:
    """The matrix of each step. With constant dynamics only its length matters, so `known` ones serve again."""
    if any("t" in field.names for field in (*problem.drift.values(), *problem.diffusion.values())):
        return _step_matrices(problem, grid, early, late)
    lengths = (late - early).ravel().round(12).tolist()
    if len(known) * grid.size**2 > 4 * _CHUNK:
        known.clear()
    if new := {length: k for k, length in enumerate(lengths) if length not in known}:
        rows = list(new.values())
        known.update(zip(new, _step_matrices(problem, grid, early[rows], late[rows]), strict=True))
    return [known[length] for length in lengths]


def _step_matrices(problem: Problem, grid: Grid, early: Array, late: Array) -> Array:
    (name,), identity, where = grid.axes, np.eye(grid.size), _where(grid, early, late)
    generator = np.zeros((early.size, grid.size, grid.size))
    for order, coefficients in ((1, problem.drift), (2, problem.diffusion)):
        values = np.broadcast_to(coefficients.get(name, ZERO).evaluate(where), generator.shape[:2])
        generator += (values * (late - early) / 2)[:, :, None] * grid.derivative(identity, name, order).T
    return 2 * np.linalg.inv(identity - generator) - identity
