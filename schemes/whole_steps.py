"""The default scheme, for a stepper that hands it some whole steps."""

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from schemes.extrapolated import Extrapolated
from schemes.problem import Problem
from schemes.stage import Stage
from schemes.stepper import Advance
from schemes.timeline import Calendar, Timeline

COLUMNS = 5


def whole_steps(problem: Problem, grid: Grid, late: Array, early: Array) -> Advance:
    """Takes a state through some of these steps, which follow one another."""
    stepper, edges = Extrapolated(COLUMNS), np.append(late, early[-1])
    inner = stepper.substeps(Timeline(Calendar(problem), edges, np.array([0, late.size]), COLUMNS, {}))
    through = stepper.bind(Stage(problem, grid, inner.late, inner.early, inner.step), inner.weight, inner.flag)

    def advance(state: Array, first: int, last: int) -> None:
        state[1] = state[0]
        through(state, int(inner.ends[first]), int(inner.ends[last]))

    return advance
