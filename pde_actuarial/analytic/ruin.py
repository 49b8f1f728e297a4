"""The least probability of ruin under a constant intensity: Theorems 4.1 and 4.2 of Cahyaningtias et al."""

import math

from pde_actuarial.inputs.checks import number
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.ruin.inputs import ruin_model
from pde_actuarial.ruin.model import RuinModel
from schemes.errors import UnsupportedError


def _constant(intensity: Intensity, market: Market, payout: float, stop_rate: float) -> RuinModel:
    model = ruin_model(intensity, market, payout, stop_rate)
    if model.span:
        raise UnsupportedError("the probability of ruin has a closed form only for a constant intensity")
    return model


def ruin_probability(intensity: Intensity, market: Market, *, wealth: float, payout: float, stop_rate: float) -> float:
    """(1 − ρ · wealth / payout)ⁿ with ρ = intensity + rate, and its exponential limit where ρ is 0."""
    model = _constant(intensity, market, payout, stop_rate)
    return math.exp(-model.decay * model.years(number(wealth, "wealth", 0)))


def ruin_investment(intensity: Intensity, market: Market, *, wealth: float, payout: float, stop_rate: float) -> float:
    """The amount in the stock that makes ruin least likely. It falls in a straight line to 0 at the safe level."""
    model = _constant(intensity, market, payout, stop_rate)
    return float(model.constant_amount(number(wealth, "wealth", 0)))
