"""Extrapolation of whole marches, in place of that within each step.

No march ever sees an extrapolated value, so each is as stable as the implicit Euler method. That suits terms which
shift the solution by several cells in a step. It also removes the error of first order that splitting makes at a free
boundary, which extrapolation within a step cannot.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from grids.grid import Grid
from schemes.extrapolated import Extrapolated
from schemes.march import march
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.stepper import Stepper
from schemes.timeline import Timeline


def march_passively(
    problem: Problem, grid: Grid, timeline: Timeline, stepper: Stepper, progress: Callable[[int, int], None]
) -> list[Snapshot]:
    """As `march`. Column j is a march of its own, with j times the steps."""

    def column(j: int) -> list[Snapshot]:
        return march(
            problem, grid, timeline.calendar.timeline(j * np.diff(timeline.ends), 1), Extrapolated(1), progress
        )

    first, columns = column(1), range(1, timeline.columns + 1)
    totals = [snapshot.smooth.copy() for snapshot in first]
    for j in columns[1:]:
        weight = math.prod(j / (j - i) for i in columns if i != j)
        # Changes are summed, not values, so that a steady solution stays exact.
        for total, finer, coarsest in zip(totals, column(j), first, strict=True):
            total += weight * (finer.smooth - coarsest.smooth)
    return [replace(snapshot, smooth=total) for snapshot, total in zip(first, totals, strict=True)]
