"""What a time-stepping scheme provides, and the parts that the schemes share."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from grids.compiled import Array, Indices, share_out
from schemes.layout import LINES
from schemes.stage import Stage
from schemes.sweeps import prepare_sweep, sweep
from schemes.timeline import Timeline

STATE_ROWS = 7


class Substeps(NamedTuple):
    """A timeline as a stepper walks it. Step i ends after `ends[i]` substeps; `weight` and `flag` are its own.

    With `combined`, it makes several marches side by side. Each row weighs them into a solution, the best first.
    """

    late: Array
    early: Array
    step: Array
    weight: Array
    flag: Indices
    ends: Indices
    combined: Array | None = None

    def between(self, first: int, last: int) -> "Substeps":
        """Those of one stage, whose `ends` mean nothing."""
        run = slice(first, last)
        return Substeps(self.late[run], self.early[run], self.step[run], self.weight[run], self.flag[run], self.ends)


Advance = Callable[[Array, int, int], None]
"""Takes a state through the substeps first ≤ k < last of a stage. The state is (STATE_ROWS, nodes): row 0 holds the
values, row 1 a copy of them from the last stop, and the other rows start at zero and are the stepper's.
Marches that run side by side have their values in further rows."""


class Stepper(Protocol):
    """One whose substeps cost many sweeps says how many by an attribute `effort`, for the limit on work.

    One that is `precise` seldom has an error that matters. One that is `unsplit` reads none of a stage's tables.
    One that magnifies rounding less than the default does gives the share as `rounding`, and one that suits only
    short axes says so by `most_intervals`.
    """

    @property
    def name(self) -> str: ...

    @property
    def order(self) -> float: ...

    @property
    def columns(self) -> int:
        """The size of its extrapolation table, or 1."""

    def substeps(self, timeline: Timeline) -> Substeps: ...

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance: ...


def _sweep_lines(first: int, last: int, stage: Stage, values: Array, axis: int, k: int, step: float) -> None:
    geometry = stage.geometry
    sweep(
        first,
        last,
        values,
        axis,
        k,
        step,
        geometry.shape,
        geometry.bands,
        geometry.starts,
        stage.tables[LINES + axis],
        geometry.bands[axis, 2],
        geometry.block if first == 0 else np.empty(geometry.block.size),
    )


def solve_along(
    stage: Stage, values: Array, axis: int, k: int, step: float, ends: Array, refactorise: bool = True
) -> None:
    """Solve I − step · (the terms along one axis) in place, with the boundary values in row k of `ends`."""
    geometry = stage.geometry
    prepare_sweep(
        values,
        axis,
        k,
        step,
        refactorise,
        geometry.shape,
        geometry.bands,
        geometry.starts,
        stage.tables[LINES + axis],
        ends,
        geometry.bands[axis, 2],
    )
    share_out(
        _sweep_lines,
        values.size // stage.grid.shape[axis + 1],
        stage.factorised_nodes(axis),
        stage,
        values,
        axis,
        k,
        step,
    )


def plain_substeps(edges: Array, flag: Indices, ends: Indices) -> Substeps:
    """One substep from each edge to the next."""
    return Substeps(edges[:-1], edges[1:], edges[:-1] - edges[1:], np.zeros(flag.size), flag, ends)
