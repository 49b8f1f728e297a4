"""Fixed forces of mortality, or of any other decrement."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import is_number, number
from pde_actuarial.inputs.functions import TIMES, check_coefficient
from pde_actuarial.models.clock import Clock
from schemes.field import Field, shared

CERTAIN = 1e30  # the force that stands for immediate death


class AgeCurve(ABC):
    """A force by age that knows its own shape."""

    @abstractmethod
    def _force(self, age: float) -> Field:
        """The force t years after this issue age."""

    def _years_left(self, age: float) -> float:
        """The time from this issue age after which nobody is alive."""
        return math.inf

    def _continued(self, age: float, term: float) -> "AgeCurve | None":
        """If the term runs past the curve's data, another way to go on, which shows how much that matters."""
        return None


Curve = float | Callable[..., Any] | AgeCurve


@dataclass(frozen=True)
class Makeham(AgeCurve):
    """The force of mortality a + b · c^age."""

    a: float
    b: float
    c: float

    def __post_init__(self) -> None:
        number(self.b, "Makeham.b", 0)
        number(self.c, "Makeham.c", above=0)
        number(self.a, "Makeham.a", -self.b if self.c >= 1 else 0)

    def __call__(self, age: Any) -> Any:
        return self.a + self.b * np.exp(np.minimum(math.log(self.c) * np.asarray(age), 60.0))

    def _force(self, age: float) -> Field:
        return Field(lambda where: self(age + where["t"]), ("t",))


def check_curve(curve: Any, label: str) -> None:
    if isinstance(curve, AgeCurve):
        return
    if not (callable(curve) or is_number(curve)):
        chain = "; a MarkovChain needs a MultiStateContract" * (type(curve).__name__ == "MarkovChain")
        raise TypeError(
            f"{label} must be a number or a function of t, age, a Makeham or a LifeTable, not {curve!r}{chain}"
        )
    check_coefficient(curve, label, TIMES, 0)


def force(curve: Curve, label: str, clock: Clock) -> Field:
    """Any curve as a field of time."""
    if isinstance(curve, AgeCurve):
        return shared(curve._force(clock.issue_age(f"{label}, a {type(curve).__name__},")))
    return clock.field(curve, label, 0)
