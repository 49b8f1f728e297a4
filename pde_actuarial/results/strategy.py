"""Results that come with a rule for investing."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import number
from pde_actuarial.results.result import Result, common_shape
from schemes.snapshot import Snapshot

STRATEGY_STATE = ("stock", "fund", "rate", "intensity", "wealth", "policies", "state")
STRATEGY_NODES = (0, 201, 49, 0)  # the least, by the number of axes, so that interpolation is close


def check_all(values: Any, label: str, least: float = -math.inf, **bounds: Any) -> None:
    """As `number`, for a number or an array of them."""
    found = np.asarray(values)
    if found.dtype.kind not in "fiubO":
        raise TypeError(f"{label} must be a number or an array of them, not {values!r}")
    if found.size:
        number(float(found.min()), label, least, **bounds)
        number(float(found.max()), label, least, **bounds)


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
        if unknown := state.keys() - set(STRATEGY_STATE):
            raise ValueError(f"unknown variable {min(unknown)!r}; a strategy may depend on {', '.join(STRATEGY_STATE)}")
        check_all(state.get("policies", 0), "policies", 0)
        check_all(state.get("wealth", 0), "wealth", infinite=True)
        shape = common_shape(state)
        self._locate(t := number(t, "t"), state)
        amount = rule(t, state) + np.zeros(shape)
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
        return self._solution.history(times, STRATEGY_NODES[len(self._solution.problem.spans)])

    def _snapshot(self, t: float) -> Snapshot:
        while (found := self._snapshots.get(t)) is None:  # another thread may prepare other times meanwhile
            self._prepare([t])
        return found
