"""A bound that the solution must respect at all times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from schemes.field import Field, Where


@dataclass(frozen=True)
class Bound:
    """Component 0 stays above `level` if `sign` is 1, and below it if -1. An infinite level is no bound.

    Complementarity is solved exactly along `axis`. With no such axis nothing moves in space, and clipping is enough.
    """

    level: Field
    sign: float = 1.0
    axis: str | None = None

    def floor(self, where: Where) -> Array:
        """The lower bound on sign · V, for any component."""
        return np.where(where["component"] == 0, self.sign * self.level.evaluate(where), -np.inf)

    def clip(self, values: Any, where: Where) -> Array:
        return self.sign * np.maximum(self.sign * values, self.floor(where))

    def applied(self, value: Field) -> Field:
        """The field, brought within the bound."""
        return Field(
            lambda where: self.clip(value.evaluate(where), where), value.names | self.level.names | {"component"}
        )
