"""What the ways of finding the probability of ruin have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from pde_actuarial.results.result import Derivative
from pde_actuarial.ruin.model import WEALTH, RuinModel
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

Presented = TypeVar("Presented")


@dataclass(frozen=True)
class Method(ABC):
    """Solves for the probability at today's intensity. Its first axis is wealth, or a variable that rises with it."""

    model: RuinModel

    @abstractmethod
    def problem(self, wealth: float) -> Problem:
        """Laid out to be accurate up to this wealth."""

    @abstractmethod
    def read(self, snapshot: Snapshot, wealth: Any, derivative: Derivative | None = None) -> Array:
        """The probability, or one of its derivatives, below the safe level."""

    @abstractmethod
    def by_wealth(self, snapshot: Snapshot) -> tuple[Grid, Array, Array]:
        """A grid whose first axis is wealth, with the probability and the amount in the stock at its nodes."""

    def amount(self, snapshot: Snapshot, wealth: Any) -> Array:
        return self.model.amount(-self.read(snapshot, wealth, (WEALTH, 1)) / self.read(snapshot, wealth, (WEALTH, 2)))

    def bounded(self, values: Array) -> Array:
        """Without the overshoot that a discretisation may leave."""
        return np.clip(values, 0.0, 1.0)

    def solve(
        self,
        wealth: Any,
        read: Callable[[Snapshot, Any], Array],
        settings: Settings,
        present: Callable[[Solution], Presented],
        size: float = 0.0,
    ) -> Presented:
        """To the tolerance, relative to each reading or to `size`. From the safe level on, every reading is zero."""
        unsafe = np.asarray(wealth) < self.model.safe_level
        wealth = np.where(unsafe, wealth, 0.0)
        with np.errstate(all="ignore"):  # laying it out may take a rough solve
            problem = self.problem(float(wealth.max()))
        problem = replace(
            problem,
            sizes=lambda found: np.maximum(np.abs(found), size),
            read=lambda snapshot: np.where(unsafe, read(snapshot, wealth), 0.0),
        )
        return solve_to_tolerance(problem, settings, present)
