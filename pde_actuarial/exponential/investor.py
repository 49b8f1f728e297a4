"""The insurer as an investor: what it holds in the stock with no contract, and which risks the stock can hedge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_actuarial.inputs.functions import parameters
from pde_actuarial.levy.exposure import exposure_fields
from pde_actuarial.models.assets import asset_volatility, correlation
from pde_actuarial.models.factor import path, sampled
from pde_actuarial.valuations.basis import Basis
from schemes.errors import UnsupportedError
from schemes.field import ONE, ZERO, Field, as_field, combine, variable


class Investor:
    """`exposure` is κ̂ and `gain` is G(κ̂), from `excess` = μ − r and `variance` = σ². All are fields of time."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.rate, stock, clock = basis, basis["rate"], basis.market.stock, basis.clock
        if "rate" in basis.factors:
            raise UnsupportedError(
                "an Exponential price needs a short rate that is not random: under a random one "
                "the price depends on wealth. Give Market.rate as a number or a function of t"
            )
        self.discount = combine(np.exp, path(0.0, -self.rate, "rate", clock.horizon))
        self.excess = self.variance = self.exposure = self.gain = ZERO
        if stock is None or stock.drift is None:
            return
        self.excess = clock.field(stock.drift, "Stock.drift") - self.rate
        if not (self.excess.constant or sampled(self.excess, clock.horizon).any()):
            return
        if "stock" in parameters(stock.volatility, "Stock.volatility", ("t", "stock")):
            raise UnsupportedError("an Exponential price under a local volatility takes no Stock.drift")
        self.variance = clock.field(stock.volatility, "Stock.volatility", 0) ** 2
        self.exposure, self.gain = exposure_fields(self.excess, self.variance, stock.jumps, clock.horizon)

    def unhedged_variances(self) -> dict[str, Field]:
        """For each random variable in use, the part of its variance that trading the stock cannot remove."""
        factors, stock = self.basis.factors, self.basis.market.stock
        if (
            stock
            and stock.jumps is not None
            and ("stock" in factors or ("fund" in factors and not self._spanned().is_zero))
        ):
            raise UnsupportedError(
                "an Exponential price takes no amount on a stock with jumps, or on a fund that is correlated with one"
            )
        found = {
            name: factors[name].variance * (ONE if name == "intensity" else 1 - self._spanned() ** 2)
            for name in ("fund", "intensity")
            if name in factors
        }
        return {name: variance for name, variance in found.items() if not variance.is_zero}

    def _spanned(self) -> Field:
        """The fund's correlation with noise that can be traded."""
        stock, fund, clock = self.basis.market.stock, self.basis.market.fund, self.basis.clock
        if stock is None or fund is None:
            return ZERO
        noise = asset_volatility(stock, "stock", clock, as_field(stock.price))
        return correlation(fund, clock) * combine(lambda volatility: 1.0 * (volatility > 0), noise)

    def fund_beta(self, t: float, prices: Mapping[str, Any]) -> Any:
        """The amount in the stock that best follows one unit of money in the fund."""
        stock, fund, clock = self.basis.market.stock, self.basis.market.fund, self.basis.clock
        if stock is None or fund is None or not (spanned := self._spanned()(t=t)):
            return 0.0
        volatility = {
            name: asset_volatility(asset, name, clock, variable(name))(t=t, **{name: prices.get(name, asset.price)})
            for name, asset in (("stock", stock), ("fund", fund))
        }
        return spanned * volatility["fund"] / volatility["stock"]
