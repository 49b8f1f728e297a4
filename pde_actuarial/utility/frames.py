"""The frame from which each regime counts its wealth.

It is the cost of hedging the regime's own payments or, where the utility has a floor, of covering the worst case.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.hermite import Stencils
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import (
    EARLY,
    ENDLESS,
    LATE,
    WEALTH,
    Advance,
    by_line,
    move_costs,
    peak_rates,
    sampled_by_line,
)
from schemes.extrapolated import Extrapolated
from schemes.march import march
from schemes.problem import Problem
from schemes.stage import Stage
from schemes.switching import lift_frames
from schemes.timeline import Calendar

_SEARCH_STEPS = 400


def _flows(insurer: Insurer, stage: Stage) -> Array:
    """What is paid a year, as (substep, line, regime)."""
    book = insurer.book
    return sampled_by_line(stage, [paid.rate * insurer.numeraire for paid in book.policy.payments]) @ book.occupancy().T


def flowing(insurer: Insurer, stage: Stage) -> Advance:
    """The term of the frames where the utility has no floor."""
    flows, size = _flows(insurer, stage), insurer.book.size

    def advance(values: Array, k: int) -> None:
        by_line(stage.grid, values)[size : 2 * size] += stage.step[k] * flows[k].T[..., None]

    return advance


def lifting(insurer: Insurer, stage: Stage, carried: bool) -> Callable[[Array, int], Array]:
    """A function that takes the worst case back over a substep, and returns the income of `lift_frames`."""
    policy = insurer.book.policy
    flows = _flows(insurer, stage)
    stencils = Stencils.of(stage.grid.mesh(WEALTH))
    late, early = (move_costs(stage, policy, insurer.numeraire, share) for share in (LATE, EARLY))
    peaks, income = peak_rates(stage, policy), np.empty((insurer.book.size, flows.shape[1]))

    def lift(values: Array, k: int) -> Array:
        lines = by_line(stage.grid, values)
        costs = np.array([late(lines, k), early(lines, k)])
        if not lift_frames(
            lines, stencils, insurer.switches, peaks[k], costs, flows[k], stage.step[k], income, carried
        ):
            raise ValueError(ENDLESS)
        return income

    return lift


def turning_points(insurer: Insurer, problem: Problem) -> list[float]:
    """The times between dates at which the worst case begins or ceases to recede, by a march of the frames alone."""
    seen: list[Array] = []

    def watch(stage: Stage) -> Advance:
        lift = lifting(insurer, stage, carried=False)
        return lambda values, k: seen.append(lift(values, k)[:, 0].copy())

    problem = replace(problem, terms=[watch], steps=_SEARCH_STEPS, steered=frozenset())
    calendar = Calendar(problem)
    timeline = calendar.timeline(np.maximum(calendar.counts, 3), 1)
    grid = Grid([span.mesh(4, 2) for span in problem.spans], problem.components)
    with np.errstate(all="ignore"):
        march(problem, grid, timeline, Extrapolated(1), lambda done, total: None)
    if len(seen) < 3:
        return []
    income, edges, times = np.array(seen), timeline.edges, set()
    recedes = income * problem.horizon > 1e-6 * insurer.at_risk
    for k, regime in np.argwhere(recedes[1:-1] != recedes[:-2]) + [1, 0]:
        if k not in timeline.ends and k + 1 not in timeline.ends:
            # Where the income sets in at its full size, the step shows what share of it was left.
            share = 1 - min(income[k, regime] / income[k + 1, regime], 1.0) if recedes[k : k + 2, regime].all() else 0.0
            times.add(round(float(edges[k] + share * (edges[k + 1] - edges[k])), 6))
    return sorted(times)
