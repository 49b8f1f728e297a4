"""The law of the stock at later times, and guarantees on one that does not jump."""

import math
from typing import Any, NamedTuple

import numpy as np

from pde_actuarial.analytic.riccati import integral
from pde_actuarial.inputs.checks import instance, number, one_of
from pde_actuarial.levy.base import Jumps
from pde_actuarial.models.assets import asset_volatility, jumps_of, risk_premium
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError
from schemes.field import variable


class StockLaw(NamedTuple):
    """At a `term`, or an array of them, under the minimal martingale measure.

    `share` and `bond` are today's values of a share and of 1 then. `variance` and `tilt` are the integrals up to then
    of σ² and of the a in the Lévy measure (1 − az) ν.
    """

    term: Any
    share: Any
    bond: Any
    variance: Any
    tilt: Any
    jumps: Jumps | None

    def each(self) -> list["StockLaw"]:
        return [StockLaw(*[*row, self.jumps]) for row in np.column_stack(self[:-1]).tolist()]


def stock_law(market: Market, term: Any) -> StockLaw:
    stock, clock = market.stock, Clock(float(np.max(term, initial=0.0)))
    if stock is None:
        raise ValueError("the market has no stock: give Market(stock=...)")
    volatility = asset_volatility(stock, "stock", clock, variable("stock"))
    if isinstance(market.rate, RANDOM_RATES) or "stock" in volatility.names:
        raise UnsupportedError("this closed form needs a rate and a volatility that depend on time at most")
    rate, jumps = clock.field(market.rate, "Market.rate"), jumps_of(stock)
    return StockLaw(
        term,
        stock.price * np.exp(-integral(clock.field(stock.dividend, "Stock.dividend"), term)),
        np.exp(-integral(rate, term)),
        integral(volatility**2, term),
        integral(risk_premium(stock, clock, rate, "the minimal martingale measure"), term) if jumps else 0.0 * term,
        jumps,
    )


def option(market: Market, strike: float, term: float, kind: str) -> tuple[StockLaw, float]:
    """From an option's arguments, checked: the law at the term, and today's value of the strike."""
    instance(market, "market", Market)
    one_of(kind, "kind", ("put", "call"))
    (law,) = stock_law(market, np.array([number(term, "term", 0)])).each()
    return law, number(strike, "strike", above=0) * law.bond


def black_scholes(market: Market, strike: float, term: float, kind: str = "put") -> float:
    """The value of (strike − stock)⁺ at the term, which is a maturity guarantee, or of the `"call"`."""
    law, cash = option(market, strike, term, kind)
    if law.jumps:
        raise UnsupportedError("black_scholes needs a stock with no jumps; use fourier_price")
    sign, spread = 1 if kind == "call" else -1, math.sqrt(law.variance)
    if spread == 0:
        return max(sign * (law.share - cash), 0.0)
    upper = math.log(law.share / cash) / spread + spread / 2
    chances = [math.erfc(-sign * d / math.sqrt(2)) / 2 for d in (upper, upper - spread)]
    return sign * (law.share * chances[0] - cash * chances[1])
