"""Error control: solve within the tolerance, moving the cut-offs outward until they do not matter."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from schemes.cutoff import enlarged
from schemes.errors import GridTooLargeError, NotFiniteError, ToleranceError
from schemes.fading import fading
from schemes.gathering import gathered
from schemes.ladder import excess, largest
from schemes.levels import Levels
from schemes.problem import Problem
from schemes.progress import Progress
from schemes.refinement import Refinement
from schemes.romberg import ROMBERG
from schemes.settings import Settings
from schemes.solution import Solution

_MOST_ENLARGEMENTS = 8

Presented = TypeVar("Presented")


def solve_to_tolerance(problem: Problem, settings: Settings, present: Callable[[Solution], Presented]) -> Presented:
    """Solve, and hand the solution to `present`. If the tolerance is missed, its result rides on the error."""
    if settings.times is not None:
        settings.check_times(problem)
    progress = Progress()
    try:
        with np.errstate(all="ignore"):  # a level that overflows is too coarse, which its readings show
            solution, shortfall = _solve(gathered(problem, settings.tol), settings, progress)
            if shortfall and settings.stepper(problem) is ROMBERG:  # it is not as smooth as it looked
                solution, shortfall = _solve(problem, replace(settings, scheme="extrapolated"), progress)
    finally:
        progress.close()
    result = present(solution)
    if shortfall:
        raise ToleranceError(
            f"tol={settings.tol:g} was not reached: {shortfall}. The best value is {solution.readings[0]:.10g} ± "
            f"{solution.errors[0]:.2g}, in this error's `result`; a looser tol or an atol may do",
            result,
        )
    return result


def _solve(problem: Problem, settings: Settings, progress: Progress) -> tuple[Solution, str]:
    levels = Levels(problem, settings, progress)
    if (dated := fading(problem, levels.stepper)) is not problem:
        levels = Levels(dated, settings, progress)
    search = Refinement(levels)
    moved: list[float] = []
    for attempt in range(_MOST_ENLARGEMENTS + 1):
        shortfall = search.refine()
        too_near = search.check_cut_offs()
        if not too_near or shortfall:
            break
        shortfall = f"the value still depends on where {' and '.join(too_near)} is cut off, and may be infinite"
        moved.append(largest(sum(search.cut_offs.values()) + 0 * search.value))
        if attempt == _MOST_ENLARGEMENTS or (attempt >= 3 and moved[-1] > 2 * moved[-2] > 4 * moved[-3]):
            break
        try:
            larger = Refinement(enlarged(search.levels, search.level, too_near), search)
        except (NotFiniteError, GridTooLargeError) as error:
            shortfall += f" (further out, {error})"
            break
        if not np.isfinite(larger.value).all():
            break
        search = larger
    solution = search.solution()
    if excess(solution.errors, search.target) <= 1:
        return solution, shortfall
    if search.settle() and excess(solution.errors, search.target) <= 1:
        return solution, ""
    if not shortfall:
        shortfall = "the nodes or steps that were fixed are too few" if search.levels.fixed else "rounding prevents it"
        if search.levels.fixed and not settings.insists and np.isfinite(solution.readings).all():
            shortfall = ""
    return solution, shortfall
