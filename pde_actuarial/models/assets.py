"""The stock and the fund as factors, under the minimal martingale measure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_actuarial.inputs.functions import bind, with_dates
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.extent import log_spread
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.factor import Factor, path, sampled
from pde_actuarial.models.jumping import jump_factor, warn_if_signed
from pde_actuarial.models.market import Fund, Market, Stock
from schemes.errors import UnsupportedError
from schemes.field import ONE, TIME, ZERO, Field, combine, variable
from schemes.jumps import JumpTerm

_MOST_REACH = 650  # of the log price, short of overflow
_DEVIATIONS = 6.5


def asset_volatility(asset: Stock | Fund, name: str, clock: Clock, price: Field) -> Field:
    """The asset's volatility, where `price` is the field that stands for it."""
    field = bind(asset.volatility, f"{type(asset).__name__}.volatility", {"t": TIME, name: price}, 0)
    return with_dates(field, 0.0, clock.horizon, {name: float(asset.price)})


def correlation(fund: Fund, clock: Clock) -> Field:
    field = clock.field(fund.correlation, "Fund.correlation")
    if field.constant is None and np.abs(sampled(field, clock.horizon)).max() > 1:
        raise ValueError("Fund.correlation must stay between -1 and 1")
    return field


def jumps_of(asset: Stock | Fund | None) -> Jumps | None:
    """The asset's Lévy measure, unless it has none or that has no mass."""
    jumps = getattr(asset, "jumps", None)
    return jumps if jumps is not None and any(jumps._support) else None


def total_variance(stock: Stock, clock: Clock, purpose: str) -> Field:
    """v = σ² + ∫z² ν(dz), which `purpose` needs."""
    variance = asset_volatility(stock, "stock", clock, variable("stock")) ** 2
    if jumps := jumps_of(stock):
        jumps._require_moment(2, purpose)
        variance += float(jumps.cumulant(2.0))
    return variance


def risk_premium(stock: Stock, clock: Clock, rate: Field, purpose: str) -> Field:
    """a = (μ − r) / v, the excess return per unit of variance."""
    excess = ZERO if stock.drift is None else clock.field(stock.drift, "Stock.drift") - rate
    if excess.is_zero:
        return ZERO
    variance = total_variance(stock, clock, purpose)
    if variance.names - {"t"}:
        raise UnsupportedError(f"with a local volatility, {purpose} needs Stock.drift left at the short rate")
    if not sampled(variance, clock.horizon).all():
        raise ValueError(f"{purpose} needs a Stock.volatility above 0 when Stock.drift is given")
    return excess / variance


def lognormal_factor(
    asset: Stock | Fund, name: str, clock: Clock, growth: Field, rate: Factor | None, tilt: Field = ZERO
) -> Factor | Field:
    """dS/S = growth dt + volatility dW, where the growth may hold a random `rate`; and any jumps, with their `tilt`."""
    jumps = jumps_of(asset) if clock.horizon else None
    horizon, start, x = clock.horizon, float(asset.price), variable(name)
    volatility = asset_volatility(asset, name, clock, x)
    point: Mapping[str, Any] = {name: start, **dict.fromkeys(growth.names - {"t", name}, 0.0)}
    mean = sampled(growth, horizon, **point).cumsum()
    mean *= horizon / mean.size
    variance = horizon / mean.size * sum(sampled(volatility**2, horizon, **point).tolist())
    if rate and rate.name in growth.names:
        mean, variance = mean + rate.area[0] * np.linspace(0, 1, mean.size), variance + rate.area[1] ** 2
    elif variance < 1e-22 and not jumps and growth.names <= {"t"} and name not in volatility.names:
        return start * combine(np.exp, path(0.0, growth, name, horizon))
    spread, scale = log_spread(jumps, horizon, variance) if jumps else max(math.sqrt(variance), 1e-11), ONE
    if abs(mean[-1]) > clock.frame * spread * (3 if jumps else 1):
        # Central differences cannot carry a kink far without diffusion, so the frame carries it. The
        # exponential of a jump term carries it much further.
        known = growth if growth.names <= {"t"} else ZERO + mean[-1] / horizon
        mean = mean * 0 if known is growth else mean - mean[-1] * np.linspace(0, 1, mean.size)
        scale, growth = combine(np.exp, path(0.0, known, name, horizon)), ZERO if known is growth else growth - known
        volatility = asset_volatility(asset, name, clock, scale * x)
    reach = _DEVIATIONS * spread + variance / 2
    drift = min(0.0, *mean.tolist()), max(0.0, *mean.tolist())
    if reach + drift[1] - drift[0] > _MOST_REACH:
        kind = type(asset).__name__
        raise ValueError(
            f"{kind}.volatility or its drift is too large for this term: the price would range over more than "
            f"exp({_MOST_REACH}). Rates and volatilities are fractions, so 20% is 0.2"
        )
    factor = Factor(
        name,
        start,
        growth * x,
        (volatility * x) ** 2,
        start * math.exp(drift[0] - reach),
        start * math.exp(drift[1] + reach),
        spread,
        log=True,
        scale=scale,
    )
    if not jumps:
        return factor
    term = JumpTerm(name, jumps.cumulant, 0.0, tilt, None if name in volatility.names else volatility**2, growth)
    return jump_factor(factor, jumps, horizon, variance, drift, term)


def stock_factor(market: Market, clock: Clock, rate: Field, random_rate: Factor | None) -> Factor | Field:
    stock, tilt = market.stock, ZERO
    assert stock
    if jumps := jumps_of(stock):
        tilt = risk_premium(stock, clock, rate, "the minimal martingale measure")
        if not tilt.is_zero:
            warn_if_signed(jumps, tilt, clock.horizon, rate=random_rate.start if random_rate else 0.0)
    growth = rate - clock.field(stock.dividend, "Stock.dividend")
    return lognormal_factor(stock, "stock", clock, growth, random_rate, tilt)


def fund_premium(market: Market, clock: Clock, rate: Field) -> Field:
    """The risk premium of the part of the fund that the stock spans."""
    fund, stock = market.fund, market.stock
    if not (fund and stock and stock.drift is not None and fund.correlation):
        return ZERO
    noise = asset_volatility(stock, "stock", clock, variable("stock"))
    own = asset_volatility(fund, "fund", clock, variable("fund"))
    if noise.names - {"t"} or own.names - {"t"}:
        raise UnsupportedError("a local volatility with a correlated fund needs Stock.drift left at the short rate")
    return correlation(fund, clock) * own * noise * risk_premium(stock, clock, rate, "Fund.correlation")


def fund_factor(market: Market, clock: Clock, rate: Field, random_rate: Factor | None) -> Factor | Field:
    """The fund gives up that premium."""
    fund = market.fund
    assert fund
    growth = rate if fund.drift is None else clock.field(fund.drift, "Fund.drift")
    return lognormal_factor(fund, "fund", clock, growth - fund_premium(market, clock, rate), random_rate)
