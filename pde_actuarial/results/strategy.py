"""Results that come with a rule for investing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import number
from pde_actuarial.results.result import Result
from schemes.snapshot import Snapshot

STRATEGY_STATE = ("stock", "fund", "rate", "intensity", "wealth", "policies", "state")
_LEAST_NODES = (0, 201, 49, 0)  # by the number of axes, so that interpolation is close


class Hedged(Result, ABC):
    """`investment` is the amount held in the stock now, and `wealth` the insurer's before any price is received."""

    investment: float
    wealth: float = 0.0

    def strategy(self, t: float = 0.0, **state: Any) -> Any:
        """The amount to hold in the stock at a time and a state. Arrays broadcast; what is left out is as today.

        It is interpolated on the final grid, so it is less accurate away from today's state.
        """
        return self._checked(self._rule, t, state)

    def _checked(self, rule: Callable[[float, Mapping[str, Any]], Any], t: float, state: Mapping[str, Any]) -> Any:
        for name in state.keys() - set(STRATEGY_STATE):
            raise ValueError(f"unknown variable {name!r}; a strategy may depend on {', '.join(STRATEGY_STATE)}")
        if np.any(np.less(state.get("policies", 0), 0)):
            raise ValueError(f"policies must not be negative: it is {np.min(state['policies']):g}")
        self._locate(t := number(t, "t"), state)
        amount = rule(t, state) + np.zeros(np.broadcast_shapes(*map(np.shape, state.values())))
        return amount if amount.ndim else float(amount)

    @abstractmethod
    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        """The strategy, unchecked. It ignores variables that do not matter, and clips to the solved range."""

    @cached_property
    def _snapshots(self) -> dict[float, Snapshot]:
        return {}

    def _prepare(self, times: Sequence[float]) -> None:
        """Hold the solution at these times, and no others, from one march."""
        self.__dict__["_snapshots"] = dict(zip(times, self._history(times), strict=True))

    def _history(self, times: Sequence[float]) -> list[Snapshot]:
        return self._solution.history(times, _LEAST_NODES[len(self._solution.problem.spans)])

    def _snapshot(self, t: float) -> Snapshot:
        while (found := self._snapshots.get(t)) is None:  # another thread may prepare other times meanwhile
            self._prepare([t])
        return found
