"""Time as one valuation sees it: years from now up to a horizon, and the insured's age."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import TIMES, bind, with_dates
from schemes.field import TIME, Field, as_field


@dataclass(frozen=True, eq=False)
class Clock(Mapping[str, Field]):
    """Maps "t" and "age" to their fields. With an infinite horizon, functions are not searched for dates."""

    horizon: float
    age: float | None = None
    frame: float = 2.5  # standard deviations of drift, beyond which an asset's axis moves with its forward price

    def __getitem__(self, name: str) -> Field:
        if name not in TIMES:
            raise KeyError(name)
        return TIME if name == "t" else TIME + self.issue_age("a function of age")

    def __contains__(self, name: object) -> bool:
        return name in TIMES

    def __iter__(self) -> Iterator[str]:
        return iter(TIMES)

    def __len__(self) -> int:
        return len(TIMES)

    def issue_age(self, needed_by: str) -> float:
        if self.age is None:
            raise ValueError(f"age is missing: {needed_by} needs the contract's age, as in Contract(term, age=65)")
        return float(self.age)

    def field(self, value: Any, label: str, least: float = -math.inf) -> Field:
        """A number, or a function of `t` and `age`."""
        if not callable(value):
            return as_field(number(value, label, least))
        return with_dates(bind(value, label, self, least), 0.0, self.horizon, {})
