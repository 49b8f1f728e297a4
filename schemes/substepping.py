"""The loop of an extrapolated stepper whose substeps are not one compiled call."""

from collections.abc import Callable

from grids.compiled import Array, Indices
from schemes.stage import Stage
from schemes.stepper import Advance
from schemes.sweeps import extrapolate


def one_by_one(
    stage: Stage,
    weight: Array,
    flag: Indices,
    substep: Callable[[Array, int], None],
    close: Callable[[Array, float, bool], None] = extrapolate,
) -> Advance:
    """Each substep is the problem's terms and then `substep(state, k)`. `close` ends each column of a step."""
    terms, weights = [term(stage) for term in stage.problem.terms], weight.tolist()

    def advance(state: Array, first: int, last: int) -> None:
        values = state[0].reshape(stage.grid.shape)
        for k in range(first, last):
            for term in terms:
                term(values, k)
            substep(state, k)
            if weights[k]:
                close(state, weights[k], bool(flag[k]))

    return advance
