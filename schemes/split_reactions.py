"""Linear equations, each with its own coefficients and boundary conditions, joined by reactions f that may be stiff.

A substep of length h from V has three parts, and is extrapolated like any other:

    V* = V + h f(V*)          a first guess at what the reactions do
    W  = V* + h L W           each equation's own implicit step
    V⁺ = V + (W − V*) + h f(V⁺)

Because the guess comes first, the linear step meets its boundary conditions with the reactions in place. Because the
reactions come last, a stiff one ends on its equilibrium, with the small offset that the linear terms cause.

The splitting still leaves an error of the order of one over the reaction's rate, which shorter steps do not show until
they resolve that rate. Each further pass through the last two parts multiplies it by about h L, which makes it show.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.boundaries import Dirichlet
from grids.compiled import Array, Indices
from grids.grid import Grid
from schemes.extrapolated import Extrapolated
from schemes.field import STEP, ZERO, by_component
from schemes.problem import Problem
from schemes.reactions import Reactions
from schemes.stage import Stage
from schemes.stepper import STATE_ROWS, Advance
from schemes.substepping import one_by_one


@dataclass(frozen=True, eq=False)
class SplitReactions(Extrapolated):
    """`parts` are the linear equations, of one component each. Their discounts and sources join the reactions."""

    rises: bool = True
    parts: Sequence[Problem] = ()
    reactions: Reactions = Reactions(())
    passes: int = 1

    @property
    def effort(self) -> float:
        """Roughly what a substep costs, in substeps of the default scheme."""
        return 2 * (1 + self.passes) * (1 + len(self.parts))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, steps = stage.grid, stage.step
        if SplitReactions not in grid.cache:
            grid.cache[SplitReactions] = [Grid(grid.meshes) for _ in self.parts]
            for own in grid.cache[SplitReactions]:
                own.cache.update({key: value for key, value in grid.cache.items() if isinstance(key, str)})
        stages = [
            Stage(replace(part, discount=ZERO, source=ZERO), own, stage.late, stage.early, steps)
            for part, own in zip(self.parts, grid.cache[SplitReactions], strict=True)
        ]
        linear = [Extrapolated(1).bind(own, 0 * weight, 0 * flag) for own in stages]
        states = np.zeros((len(linear), STATE_ROWS, grid.size // len(linear)))
        moved = states[:, 0].reshape(grid.shape)
        # At the end of each substep, where a stiff reaction must balance; just inside it, in case that is a date.
        times = stage.early + np.minimum(1e-14 * max(1.0, stage.problem.horizon), 1e-3 * steps)
        shrink, income = (self._over_substeps(stage, times, name) for name in ("discount", "source"))
        shrink += 1
        pinned = self._pinned(grid)

        def substep(values: Array, k: int) -> Array | None:
            where, known = self.reactions.where(grid, times[k], values), values + income[k]
            found = self.reactions.implicit_step(known, values, steps[k], shrink[k], where)
            change: Array | float = 0.0
            for _ in range(self.passes):
                if found is None:
                    return None
                moved[...] = reacted = found - change
                for state, advance_part in zip(states, linear, strict=True):
                    advance_part(state, k, k + 1)
                change = moved - reacted
                found = self.reactions.implicit_step(known + change, moved, steps[k], shrink[k], where)
            for end in pinned if found is not None else ():
                found[end] = moved[end]  # type: ignore[index]
            return found

        def in_place(state: Array, k: int) -> None:
            values = state[0].reshape(grid.shape)
            found = None if math.isnan(state[0, 0]) else substep(values, k)
            values[...] = (
                math.nan if found is None else found
            )  # which tells error control that this level is too coarse

        return one_by_one(stage, weight, flag, in_place)

    def _over_substeps(self, stage: Stage, times: Array, name: str) -> Array:
        """The parts' discounts or sources, times the length of each substep."""
        column = (-1,) + (1,) * len(stage.grid.shape)
        where = {key: value for key, value in stage.where.items() if key != STEP} | {"t": times.reshape(column)}
        field = by_component([getattr(part, name) for part in self.parts])
        return stage.step.reshape(column) * field.evaluate(where) * np.ones((len(self.parts), *[1] * len(column[2:])))

    def _pinned(self, grid: Grid) -> list[tuple[Any, ...]]:
        """Where the values are given."""
        return [
            (k, *[slice(None)] * grid.axes[name], -end)
            for k, part in enumerate(self.parts)
            for name, ends in part.boundaries.items()
            for end in (0, 1)
            if isinstance(ends[end], Dirichlet)
        ]
