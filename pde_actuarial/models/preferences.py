"""The insurer's attitude to risk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import parameters


@dataclass(frozen=True)
class Exponential:
    """The utility −exp(−risk_aversion · wealth)."""

    risk_aversion: float

    def __post_init__(self) -> None:
        number(self.risk_aversion, "Exponential.risk_aversion", above=0)


@dataclass(frozen=True)
class Quadratic:
    """The loss (wealth − target)²."""

    target: float

    def __post_init__(self) -> None:
        number(self.target, "Quadratic.target")


@dataclass(frozen=True)
class Power:
    """The utility wealth^(1 − risk_aversion) / (1 − risk_aversion) of positive wealth; at 1, its logarithm."""

    risk_aversion: float

    def __post_init__(self) -> None:
        number(self.risk_aversion, "Power.risk_aversion", above=0)


@dataclass(frozen=True)
class Utility:
    """Any increasing and concave function of `wealth`."""

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not parameters(self.function, "Utility.function", ("wealth",)):
            raise TypeError(f"Utility.function must be a function of wealth, not {self.function!r}")


Preference = Exponential | Quadratic | Power | Utility
PRINCIPLES = ("terminal", "runoff", "runoff_invested")
