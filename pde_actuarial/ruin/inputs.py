"""The arguments of `ruin_probability`, checked and made into a model."""

import math
from dataclasses import replace
from typing import Any

from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import TIMES, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.factor import Factor
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, base_curve, intensity_factor
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from pde_actuarial.ruin.intensity_axis import INTENSITY, Dynamics
from pde_actuarial.ruin.model import RuinModel
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field
from schemes.settings import DEFAULT_TOL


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
