"""The annuity fund whose ruin is to be avoided, and what follows from a constant intensity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.mesh import Span
from pde_actuarial.inputs.checks import number
from pde_actuarial.ruin.intensity_axis import INTENSITY, Dynamics
from schemes.field import ZERO, Field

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
