"""The two mean-variance principles of Dahl and Møller, section 8."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

PRINCIPLES = ("variance", "standard_deviation")


@dataclass(frozen=True)
class Principle:
    """Utility is the mean less `loading` times the variance, or times the standard deviation."""

    name: str
    loading: float

    def margin(self, variance: Any, log_moment: Any) -> Any:
        """What the price adds to the reserve: (8.4) and (8.5)."""
        if self.name == "variance":
            return self.loading * variance
        return np.sqrt(np.maximum(self.loading**2 - np.expm1(log_moment), 0.0) * np.maximum(variance, 0.0))

    def gain_sought(self, margin: float, log_moment: float) -> float:
        """The discounted gain that the optimal strategy steers towards: the multiplier in (8.6) and (8.7)."""
        scale = 2 * self.loading if self.name == "variance" else self.loading**2 - math.expm1(log_moment)
        if scale <= 0:
            raise ValueError(f"loading={self.loading:g} gives a price, but no optimal strategy; raise it")
        return float(np.exp(log_moment)) * (1.0 if self.name == "variance" else margin) / scale
