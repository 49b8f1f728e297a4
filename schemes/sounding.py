"""Rough solves that find how long an axis must be, where the place of the answer on it is itself an unknown."""

from collections.abc import Callable

from schemes.errors import ConvergenceError
from schemes.snapshot import Snapshot


def sounded(
    solve: Callable[[float], Snapshot], place: Callable[[Snapshot], float], guess: float, spare: float, deepest: float
) -> tuple[float, Snapshot]:
    """A depth that is `spare` beyond the `place` found in the solution to that depth, and that solution.

    If a deeper solve does not settle, the one before it is returned: error control goes on from there if it must.
    """
    depth = min(guess + spare, deepest)
    rough = solve(depth)
    while depth < deepest and (needed := place(rough) + spare) > depth:
        try:
            rough = solve(min(needed, deepest))
        except ConvergenceError:
            break
        depth = min(needed, deepest)
    return depth, rough
