"""Random short rates. Each has real-world dynamics, and pricing dynamics that default to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import Coefficient, check_coefficient
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.factor import Factor, affine_factor, sampled
from schemes.field import Field


@dataclass(frozen=True)
class AffineRate:
    """dr = (drift − reversion · r) dt + √(variance + variance_slope · r) dW.

    The drift and the reversion may depend on `t`, and so may the variance if it has no slope.
    """

    initial: float
    drift: Coefficient
    reversion: Coefficient
    variance: Coefficient = 0.0
    variance_slope: float = 0.0
    pricing_drift: Coefficient | None = None
    pricing_reversion: Coefficient | None = None

    def __post_init__(self) -> None:
        for name in ("drift", "reversion", "pricing_drift", "pricing_reversion"):
            if getattr(self, name) is not None or "pricing" not in name:
                check_coefficient(getattr(self, name), f"AffineRate.{name}", ("t",))
        if number(self.variance_slope, "AffineRate.variance_slope", 0):
            number(self.variance, "AffineRate.variance, where it has a slope,")
        else:
            check_coefficient(self.variance, "AffineRate.variance", ("t",), 0)
        number(self.initial, "AffineRate.initial", self._floor)

    @property
    def _floor(self) -> float:
        return 0.0 - float(self.variance) / self.variance_slope if self.variance_slope else -math.inf  # type: ignore

    @property
    def _affine(self) -> "AffineRate":
        return self

    def _coefficients(self, clock: Clock, pricing: bool = True) -> tuple[Field, Field, Field, Field]:
        """The drift, the reversion, the variance and its slope, under either measure."""
        drift = self.pricing_drift if pricing and self.pricing_drift is not None else self.drift
        reversion = self.pricing_reversion if pricing and self.pricing_reversion is not None else self.reversion
        return (
            clock.field(drift, "the rate's drift"),
            clock.field(reversion, "the rate's reversion"),
            clock.field(self.variance, "the rate's variance", -math.inf if self.variance_slope else 0),
            clock.field(self.variance_slope, "the rate's variance_slope"),
        )


@dataclass(frozen=True)
class _Reverting:
    initial: float
    mean: float
    reversion: float
    volatility: float
    pricing_mean: float = None  # type: ignore[assignment]

    def _check(self, least: float) -> None:
        name = type(self).__name__
        for part in ("initial", "mean") + ("pricing_mean",) * (self.pricing_mean is not None):
            number(getattr(self, part), f"{name}.{part}", least)
        number(self.reversion, f"{name}.reversion", 0)
        number(self.volatility, f"{name}.volatility", 0)

    def _with_variance(self, variance: float, slope: float) -> AffineRate:
        pricing_mean = self.mean if self.pricing_mean is None else self.pricing_mean
        return AffineRate(
            self.initial, self.reversion * self.mean, self.reversion, variance, slope, self.reversion * pricing_mean
        )


@dataclass(frozen=True)
class Vasicek(_Reverting):
    """dr = reversion · (mean − r) dt + volatility dW. Prices revert to `pricing_mean`, by default the mean."""

    def __post_init__(self) -> None:
        self._check(-math.inf)

    @cached_property
    def _affine(self) -> AffineRate:
        return self._with_variance(self.volatility**2, 0.0)


@dataclass(frozen=True)
class CIRRate(_Reverting):
    """dr = reversion · (mean − r) dt + volatility · √r dW. Prices revert to `pricing_mean`, by default the mean."""

    def __post_init__(self) -> None:
        self._check(0)

    @cached_property
    def _affine(self) -> AffineRate:
        return self._with_variance(0.0, self.volatility**2)


RANDOM_RATES = (Vasicek, CIRRate, AffineRate)
Rate = float | Callable[..., Any] | Vasicek | CIRRate | AffineRate


def rate_factor(rate: Rate, clock: Clock, pricing: bool = True) -> Factor | Field:
    """The short rate as a factor, or as a field of time where it is not random."""
    if not isinstance(rate, RANDOM_RATES):
        return clock.field(rate, "Market.rate")
    model = rate._affine
    drift, reversion, variance, slope = model._coefficients(clock, pricing)
    if model.variance_slope and sampled(drift - reversion * model._floor, clock.horizon).min() < -1e-15:
        raise ValueError(f"AffineRate.drift takes the rate below {model._floor:g}, where its variance is negative")
    return affine_factor(
        "rate", float(model.initial), clock.horizon, drift, reversion, variance, slope, model._floor, discounts=True
    )
