"""The stock as an investment: what it pays above the short rate, its risks, and the positions that can be held."""

import math
from dataclasses import dataclass

import numpy as np

from grids.compiled import Array
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.exposure import best_exposure
from pde_actuarial.models.assets import asset_volatility
from pde_actuarial.models.factor import path, sampled
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from pde_actuarial.utility.gauge import Gauge
from pde_actuarial.valuations.basis import Basis
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field, combine, variable


def numeraire(basis: Basis, terminal: bool) -> Field:
    """What one unit of money at time t is in the money that utility is of: that of the horizon, or today's."""
    interest = path(0.0, basis["rate"], "interest", basis.clock.horizon)
    return combine(np.exp, (float(interest(t=basis.clock.horizon)) if terminal else 0.0) - interest)


def check_market(market: Market) -> None:
    if isinstance(market.rate, RANDOM_RATES):
        raise UnsupportedError(
            "the wealth axis needs a Market.rate that is a number or a function of t, not a random one"
        )


@dataclass(frozen=True)
class Opportunity:
    """`depth` is the deviation of the log of marginal utility at the horizon, roughly: the Sharpe ratio times √T."""

    excess: Field = ZERO
    volatility: Field = ZERO
    jumps: Jumps | None = None
    depth: float = 0.0

    @classmethod
    def of(cls, basis: Basis) -> "Opportunity":
        stock, clock = basis.market.stock, basis.clock
        if stock is None:
            return cls()
        jumps = stock.jumps if stock.jumps is not None and stock.jumps._support != (0, 0) else None
        volatility = asset_volatility(stock, "stock", clock, variable("stock"))
        if "stock" in volatility.names:
            if jumps is not None:
                raise UnsupportedError(
                    "the wealth axis takes a Stock.volatility that depends on the stock, or jumps, but not both"
                )
            volatility = asset_volatility(stock, "stock", clock, basis["stock"])
        excess = ZERO if stock.drift is None else clock.field(stock.drift, "Stock.drift") - basis["rate"]
        gains, noise = (sampled(field, clock.horizon, stock=float(stock.price)) for field in (excess, volatility))
        # A short position counts too, since some utilities allow one.
        rates = best_exposure(gains, noise**2, jumps)[1] - (gains < 0) * bool(jumps) * gains**2 / (2 * noise**2 + 0.02)
        return cls(excess, volatility, jumps, math.sqrt(max(-2 * clock.horizon * float(np.mean(rates)), 0.0)))

    def jump_rule(self, nodes: int) -> Array:
        """Relative jumps and their rates. They grow in number with the wealth axis, so error control sees both."""
        if self.jumps is None:
            return np.empty((2, 0))
        sizes, rates = self.jumps._short_rule(2 + nodes // 6)
        return np.array([np.maximum(np.expm1(sizes), 1e-15 - 1), rates])

    def limits(self, gauge: Gauge) -> tuple[float, float]:
        """The stakes beyond which a jump could leave the utility's domain, or make the expected utility infinite."""
        if self.jumps is None:
            return -math.inf, math.inf
        down, up = (math.expm1(min(end, 700.0)) for end in self.jumps._support)
        if gauge.log:
            least = 0.0 if up > 1e300 else -1 / up if up else -math.inf
            return least, (-1 / down if down else math.inf)
        return (0.0 if gauge.steep and up > 1e300 else -math.inf), math.inf
