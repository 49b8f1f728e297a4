"""The zero-coupon bond that is traded."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pde_actuarial.hedging.functional import Functional, dynamics
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.rates import RANDOM_RATES, Rate
from schemes.field import ZERO, as_field


class Bond:
    """Pays 1 at its maturity."""

    def __init__(self, rate: Rate, maturity: float) -> None:
        self.rate, self.maturity = rate, maturity

    @cached_property
    def _logarithm(self) -> Functional:
        if not isinstance(self.rate, RANDOM_RATES):
            growth = (-Clock(self.maturity).field(self.rate, "Market.rate"), ZERO, ZERO)
        else:
            growth = (ZERO, as_field(-1.0), ZERO)
        try:
            return Functional(dynamics(self.rate, self.maturity), growth, self.maturity)
        except OverflowError:
            raise ValueError(f"Market.rate gives a bond of maturity {self.maturity:g} no finite price") from None

    def price(self, t: float, rate: Any) -> tuple[Any, Any]:
        """Its price, and the derivative of that by the short rate."""
        if t >= self.maturity or math.isclose(t, self.maturity, rel_tol=1e-12):
            return 1.0, 0.0
        logarithm, slope = self._logarithm(t, rate)
        price = np.exp(logarithm)
        return price, price * slope
