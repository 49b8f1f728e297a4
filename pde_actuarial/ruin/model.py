"""The annuity fund whose ruin is to be avoided: its inputs, checked, and what follows from a constant intensity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.mesh import Span
from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import TIMES, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.factor import Factor
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, base_curve, intensity_factor
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from pde_actuarial.ruin.intensity_axis import INTENSITY, Dynamics
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field
from schemes.settings import DEFAULT_TOL

WEALTH = "wealth"


@dataclass(frozen=True)
class RuinModel:
    """Wealth per survivor follows dx = ((λ + rate) x − payout + premium · amount) dt + volatility · amount · dW.

    λ is `intensity` today. If it moves, it has `dynamics`.
    """

    rate: float
    premium: float
    volatility: float
    payout: float
    stop_rate: float
    intensity: float
    dynamics: Dynamics | None = None

    @cached_property
    def span(self) -> Span | None:
        """The intensity's axis. Far above today's level ruin comes soon or never, and far below it comes soon."""

        def hazard(level: float) -> float:
            growth = level + self.rate
            return self.stop_rate + self.reward / 2 + max(growth * (level > self.intensity), -growth / 3, 0.0)

        scale = max(self.intensity, abs(self.growth), self.stop_rate)
        return self.dynamics.span(self.intensity, hazard, scale) if self.dynamics else None

    @property
    def drift(self) -> Field:
        return self.dynamics.drift if self.dynamics else ZERO

    @property
    def diffusion(self) -> Field:
        return self.dynamics.diffusion if self.dynamics else ZERO

    @property
    def reward(self) -> float:
        """Half the squared Sharpe ratio."""
        return (self.premium / self.volatility) ** 2 / 2

    @property
    def growth(self) -> float:
        """What wealth per survivor earns today without the stock."""
        return self.intensity + self.rate

    @property
    def safe_level(self) -> float:
        """The wealth whose earnings cover the payout for ever, however low the intensity falls."""
        least = self.rate + (self.span.limits[0] if self.span else self.intensity)
        return self.payout / least if least > 0 else math.inf

    @property
    def decay(self) -> float:
        """Were the intensity constant, the probability would be exp(−decay · `years`)."""
        return self.growth + self.margin

    @property
    def margin(self) -> float:
        """`decay` less `growth`: the positive root of d² − (stop_rate + reward − growth) d − reward · growth."""
        middle = self.stop_rate + self.reward - self.growth
        root = math.sqrt(max(middle**2 + 4 * self.reward * self.growth, 0.0))
        return (middle + root) / 2 if middle >= 0 else 2 * self.reward * self.growth / (root - middle)

    def years(self, wealth: Any) -> Any:
        """How long wealth lasts without the stock, at today's intensity."""
        if self.growth == 0:
            return np.asarray(wealth) / self.payout
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(self.growth * np.asarray(wealth) / self.payout, 1.0)) / self.growth

    def wealth(self, years: Any) -> Any:
        """The inverse of `years`."""
        return self.payout * (-np.expm1(-self.growth * years) / self.growth if self.growth else years)

    def amount(self, tolerance: Any) -> Any:
        """The best amount in the stock, from −V_x / V_xx."""
        return self.premium / self.volatility**2 * tolerance

    def constant_amount(self, wealth: Any) -> Any:
        """The best amount were the intensity constant. It falls in a straight line to 0 at the safe level."""
        return self.amount(np.maximum(self.payout - self.growth * wealth, 0.0) / self.margin)

    def spans(self, first: Span) -> tuple[Span, ...]:
        return (first, self.span) if self.span else (first,)

    def point(self, first: Any) -> dict[str, Any]:
        return {WEALTH: first, INTENSITY: self.intensity} if self.span else {WEALTH: first}

    def reaching(self, probability: float) -> "RuinModel":
        """With an axis long enough for so small a probability, which comes from paths that go far."""
        if not self.dynamics:
            return self
        further = -math.log(min(max(probability, 1e-9), 1.0))
        return replace(self, dynamics=replace(self.dynamics, fading=self.dynamics.fading + 1.5 * further))

    def starting_at(self, intensity: float) -> "RuinModel":
        if not self.span or intensity == self.intensity:
            return self
        number(intensity, INTENSITY, *self.span.limits, above=0 if self.span.log else None)
        return replace(self, intensity=intensity)


def ruin_model(intensity: Any, market: Market, payout: float, stop_rate: float, tol: float = DEFAULT_TOL) -> RuinModel:
    instance(market, "market", Market)
    stock = market.stock
    if stock is None:
        raise ValueError("the probability of ruin needs a stock to invest in, as in Market(rate, stock=Stock(...))")
    if stock.jumps is not None:
        raise UnsupportedError("the probability of ruin is not supported for a stock with jumps")
    for label, value in (
        ("Market.rate", market.rate),
        ("Stock.drift", stock.drift),
        ("Stock.volatility", stock.volatility),
    ):
        if callable(value) or isinstance(value, RANDOM_RATES):
            raise UnsupportedError(
                f"the probability of ruin needs a constant {label}, since its equation is stationary"
            )
    rate = number(market.rate, "Market.rate")
    premium = 0.0 if stock.drift is None else number(stock.drift, "Stock.drift") - rate
    if premium == 0:
        raise UnsupportedError(
            "the probability of ruin needs a Stock.drift other than Market.rate: with no risk "
            "premium the best may be a bet of unlimited size, which no strategy attains"
        )
    model = RuinModel(
        rate,
        premium,
        number(stock.volatility, "Stock.volatility", above=0),
        number(payout, "payout", above=0),
        number(stop_rate, "stop_rate", 0),
        0.0,
    )
    model = _with_intensity(model, intensity, tol)
    if model.stop_rate == 0 and model.growth + model.reward <= 0:
        raise UnsupportedError("ruin is certain: with a stop_rate of 0, the stock cannot make up for the negative rate")
    return model


def _with_intensity(model: RuinModel, intensity: Any, tol: float) -> RuinModel:
    base = base_curve(intensity)
    parts = vars(intensity).values() if isinstance(intensity, RANDOM_INTENSITIES) else ()
    if (
        callable(base)
        or isinstance(base, AgeCurve)
        or any(set(parameters(part, "intensity", (*TIMES, INTENSITY))) & set(TIMES) for part in parts)
    ):
        raise UnsupportedError(
            "the probability of ruin needs an intensity that does not depend on t or age, since its "
            "equation is stationary: a number, or a random intensity with constant coefficients"
        )
    model = replace(model, intensity=number(base, "intensity", 0))
    if not isinstance(intensity, RANDOM_INTENSITIES):
        return model
    clock = Clock(1.0)  # the factor gives the dynamics, and not the range
    factor = intensity_factor(intensity, clock)
    if isinstance(factor, Field):
        if factor.constant is not None:
            return model
        # A path without noise still needs an axis, and only a trace of noise gets it a factor.
        factor = intensity_factor(replace(intensity, volatility=1e-9), clock)
        assert isinstance(factor, Factor)
        factor = replace(factor, variance=ZERO)
    scale = float(factor.scale(t=0.0))
    if scale == 0:
        return model
    if model.stop_rate == 0:
        raise UnsupportedError("with a random intensity the probability of ruin needs a stop_rate above 0")

    def of_intensity(field: Field) -> Field:
        return Field(lambda where: field.evaluate({INTENSITY: where[INTENSITY] / scale}), (INTENSITY,))

    drift = ZERO if factor.drift.is_zero else scale * of_intensity(factor.drift)
    diffusion = ZERO if factor.variance.is_zero else scale**2 / 2 * of_intensity(factor.variance)
    floor = 0.0 if factor.log else scale * factor.limits[0]
    return replace(model, dynamics=Dynamics(drift, diffusion, factor.log, floor, 3 - math.log(tol)))
