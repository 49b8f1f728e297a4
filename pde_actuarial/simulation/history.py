"""A result's solution at every step of a simulation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from pde_actuarial.hedging.mean_variance import MeanVariancePrice
from pde_actuarial.results.result import Result
from pde_actuarial.results.strategy import STRATEGY_NODES
from schemes.extrapolated import Extrapolated
from schemes.snapshot import Snapshot

Held = TypeVar("Held", bound=Result)


def at_many_times(result: Held, count: int) -> Held:
    """A copy that is cheap to read at so many times: steps that short need no high order."""
    solution, copy = result._solution, object.__new__(type(result))
    copy.__dict__.update({name: value for name, value in vars(result).items() if name != "_snapshots"})
    nodes = {name: size for name, size in solution.stats.nodes.items() if name in ("rate", "intensity")}
    copy._solution = replace(
        solution,
        settings=replace(
            solution.settings,
            steps=count + solution.stats.steps,
            scheme=None if solution.problem.stepper else Extrapolated(3),
            nodes=solution.settings.nodes or (nodes if len(solution.stats.nodes) > 1 else None),
        ),
    )
    if isinstance(copy, MeanVariancePrice):
        copy._tracking = at_many_times(copy._tracking, count)
    return copy


def history(result: Result, times: Sequence[float]) -> dict[float, Snapshot]:
    solution = at_many_times(result, len(times))._solution
    return dict(zip(times, solution.history(times, STRATEGY_NODES[len(solution.problem.spans)]), strict=True))
