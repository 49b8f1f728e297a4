"""K(t, r), the second moment of the pricing density from t to the horizon.

With the market price of risk θ, K = E[exp ∫θ² ds] where the rate drifts at twice its pricing drift less its real one.
"""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.hedging.functional import Functional, dynamics
from pde_actuarial.models.factor import sampled
from pde_actuarial.models.rates import Rate
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field

_INFINITE = "the pricing density has an infinite variance, so the market offers gains without bound and no price exists"
_TERMS = 24


class PricingDensity:
    """Of any Gaussian rate, and of a square-root rate whose measures differ in the drift or in the reversion alone."""

    def __init__(self, rate: Rate, horizon: float) -> None:
        real, pricing = dynamics(rate, horizon, pricing=False), dynamics(rate, horizon)
        self.horizon, self._variance, self._slope = horizon, real[2], real[3].constant or 0.0
        self._floor = -(real[2].constant or 0.0) / self._slope if self._slope else 0.0
        # The real drift exceeds the pricing drift by level + tilt · (r − floor).
        self._tilt = self._vanishing(pricing[1] - real[1])
        self._level = self._vanishing(real[0] - pricing[0] + self._tilt * self._floor)
        self.trivial = not horizon or (self._level.is_zero and self._tilt.is_zero)
        if self.trivial:
            return
        doubled = (2 * pricing[0] - real[0], 2 * pricing[1] - real[1], real[2], real[3])
        if self._slope and not self._level.is_zero:
            self._logarithm: Any = self._inverse_rate(*doubled[:2])
            return
        try:
            self._logarithm = Functional(doubled, self._squared_price_of_risk(), horizon)
        except OverflowError:
            raise ValueError(f"Market.rate: {_INFINITE}") from None

    def _vanishing(self, field: Field) -> Field:
        """ZERO itself, if that is what the field amounts to."""
        edges = np.array([0.0, *sorted(date for date in field.dates if 0 < date < self.horizon), self.horizon])
        largest = max(np.abs(sampled(field, self.horizon)).max(), np.abs(field(t=(edges[1:] + edges[:-1]) / 2)).max())
        return ZERO if largest < 1e-16 else field

    def _squared_price_of_risk(self) -> tuple[Field, Field, Field]:
        """θ² as a polynomial in the rate."""
        level, tilt = self._level, self._tilt
        if self._slope:
            return tilt**2 * (-self._floor / self._slope), tilt**2 / self._slope, ZERO
        if not sampled(self._variance, self.horizon).all():
            raise ValueError("Market.rate has no volatility, so its pricing dynamics must be its real ones")
        return level**2 / self._variance, 2 * level * tilt / self._variance, tilt**2 / self._variance

    def _inverse_rate(self, drift: Field, reversion: Field) -> "_InverseRate":
        if not self._tilt.is_zero or None in (drift.constant, reversion.constant, self._level.constant):
            raise UnsupportedError(
                "mean_variance_price takes a square-root rate whose pricing dynamics differ from its real ones either "
                "in the reversion alone or, with constant coefficients, in the drift alone"
            )
        pull = reversion(t=0.0)
        return _InverseRate(
            drift(t=0.0) - pull * self._floor, pull, self._slope, self._level(t=0.0), self._floor, self.horizon
        )

    def logarithm(self, t: Any, rate: Any) -> Any:
        """log K."""
        return 0.0 if self.trivial else self._logarithm(t, rate)[0]

    def field(self) -> Field:
        """log K over time and the rate's axis."""
        if self.trivial:
            return ZERO
        dates = self._level.dates | self._tilt.dates | self._variance.dates
        if not self._slope and self._tilt.is_zero:
            return Field(lambda where: self.logarithm(where["t"], 0.0), ("t",), dates)
        return Field(lambda where: self.logarithm(where["t"], where["rate"]), ("t", "rate"), dates)

    def exposure(self, t: float, rate: Any) -> Any:
        """The derivative by the rate of the efficient portfolio, for each unit that wealth is short of its target."""
        if self.trivial:
            return 0.0
        above = np.maximum(rate - self._floor, 1e-12) if self._slope else rate
        variance = self._slope * above if self._slope else self._variance(t=t)
        return (self._level(t=t) + self._tilt(t=t) * above) / variance - self._logarithm(t, rate)[1]


class _InverseRate:
    """log E[exp ∫ premium² / (slope · x) ds] for dx = (drift − reversion · x) dt + √(slope · x) dW, x = r − floor.

    It is a confluent hypergeometric function, and is finite only if x keeps well away from zero.
    """

    def __init__(
        self, drift: float, reversion: float, slope: float, premium: float, floor: float, horizon: float
    ) -> None:
        self.reversion, self.slope, self.floor, self.horizon = reversion, slope, floor, horizon
        shape, pull = 2 * drift / slope - 1, 8 * (premium / slope) ** 2
        if shape <= 0 or shape**2 < pull:
            raise ValueError(f"Market.rate comes too near its floor for so distant a pricing mean: {_INFINITE}")
        root = math.sqrt(shape**2 - pull)
        self.power, self.order = -pull / (2 * (shape + root)), root + 1

    def __call__(self, t: Any, rate: Any) -> tuple[Any, Any]:
        """The logarithm, and its derivative by the rate."""
        from scipy.special import exprel

        left, x = np.maximum(self.horizon - t, 1e-12), np.maximum(rate - self.floor, 1e-12)
        z = np.maximum(2 * x / (self.slope * left * exprel(np.minimum(self.reversion * left, 600.0))), 1e-300)
        logarithm, slope = _log_kummer(self.power, self.order, np.asarray(z))
        return logarithm, slope / x


def _log_kummer(a: float, b: float, z: Array) -> tuple[Array, Array]:
    """log(z^a M(a, b, −z) Γ(b − a) / Γ(b)), which tends to 0 as z grows, and its derivative by log z."""
    from scipy.special import gammaln, hyp1f1

    logarithm, slope = np.empty(z.shape), np.empty(z.shape)
    far = z > max(60.0, 4 * (abs(a) + 1) * (b + abs(a)))  # where SciPy is slow or fails, and the series in 1/z is quick
    n = np.arange(1, _TERMS + 1)
    terms = np.cumprod((a + n - 1) * (a - b + n) / (n * z[far][:, None]), axis=1)
    logarithm[far], slope[far] = np.log1p(terms.sum(axis=1)), -(terms @ n) / (1 + terms.sum(axis=1))
    near = z[~far]
    kummer = hyp1f1(a, b, -near)
    logarithm[~far] = a * np.log(near) + gammaln(b - a) - gammaln(b) + np.log(kummer)
    slope[~far] = a * hyp1f1(a + 1, b, -near) / kummer
    return logarithm, slope
