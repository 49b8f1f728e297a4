"""The holders who surrender on each path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.results.result import Result
from pde_actuarial.simulation.history import history
from pde_actuarial.simulation.strategies import Moment
from pde_actuarial.surrender.result import SurrenderReserve


def surrendering(result: Result, times: Array) -> Callable[[Moment], Any] | None:
    """Takes out of the book those whose best choice is to surrender now, and returns what they are paid."""
    if not isinstance(result, SurrenderReserve):
        return None
    rights, snapshots = result._rights, history(result, times.tolist())

    def surrender(now: Moment) -> Any:
        point, amount = result._locate(now.t, now.state, clip=True), np.array(-np.inf)
        unclipped = {name: now.state[name] / (result._scale(name, now.t) or 1.0) for name in point}
        # A window may also be used just before it closes.
        for t, value in ((now.t, rights.at(now.t)), (max(now.t - 1e-9, 0.0), rights.any_time)):
            if value is not None:
                offered = value.evaluate({**point, "t": t})
                rounding = 1e-12 * abs(np.nan_to_num(offered, neginf=0.0))
                leaves = snapshots[now.t].value(0, point) <= offered + rounding
                amount = np.where(leaves, np.maximum(amount, value.evaluate({**unclipped, "t": t})), amount)
        leaving = now.book.counts[0] * np.isfinite(amount)
        now.book.counts[0] -= leaving
        return leaving * np.nan_to_num(amount, neginf=0.0)

    return surrender
