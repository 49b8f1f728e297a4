"""A bound on the solution of an equation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pde_actuarial.equations.linear import Scope
from pde_actuarial.inputs.checks import is_number, number, one_of
from pde_actuarial.inputs.functions import Coefficient, bind
from schemes.gathering import gathered_at_end
from schemes.obstacles import bounded, bounded_on_dates
from schemes.problem import Problem


@dataclass(frozen=True)
class Obstacle:
    """The solution stays above `value` (`side="lower"`) or below it (`"upper"`): at all times, or only on `dates`.

    `value` is a number, or a function of `t` and the axes.
    """

    value: Coefficient
    side: str = "lower"
    dates: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if is_number(self.value):
            number(self.value, "Obstacle.value")
        elif not callable(self.value):
            raise TypeError(f"an obstacle must be a number or a function of t and the axes, not {self.value!r}")
        one_of(self.side, "Obstacle.side", ("lower", "upper"))
        if self.dates is not None:
            dates = {number(date, "each of Obstacle.dates", 0) for date in np.ravel(self.dates).tolist()}
            object.__setattr__(self, "dates", tuple(sorted(dates)))

    @property
    def _sign(self) -> float:
        return 1.0 if self.side == "lower" else -1.0

    def _dates_up_to(self, horizon: float) -> list[float]:
        """One that holds at all times has the horizon as its date."""
        dates = [horizon] if self.dates is None else self.dates
        return [number(date, "each of Obstacle.dates", 0, horizon) for date in dates]


def as_obstacle(given: Obstacle | Coefficient) -> Obstacle:
    """A plain number or function is a lower bound at all times."""
    return given if isinstance(given, Obstacle) else Obstacle(given)


def with_obstacle(problem: Problem, scope: Scope) -> Problem:
    """The problem with its equation's obstacle, for a finite horizon and no control."""
    obstacle = as_obstacle(scope.equation.obstacle)
    if obstacle.dates is None:
        problem = problem.but(spans=tuple(gathered_at_end(span, problem) for span in problem.spans))
        return bounded(problem, scope.field(obstacle.value, "Equation.obstacle"), obstacle._sign)
    level = bind(obstacle.value, "Equation.obstacle", scope.variables)
    return bounded_on_dates(problem, [(date, level) for date in obstacle._dates_up_to(problem.horizon)], obstacle._sign)
