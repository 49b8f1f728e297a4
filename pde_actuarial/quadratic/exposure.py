"""How a reserve moves with the random factors: the part that the stock hedges, and the variance that is left."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from pde_actuarial.models.assets import asset_volatility, correlation, jumps_of
from pde_actuarial.models.jumping import JumpFactor
from pde_actuarial.valuations.basis import Basis
from schemes.field import ZERO


class Split(NamedTuple):
    hedge: Any  # the amount in the stock that leaves the least variance
    residual: Any  # that variance, a year


class Exposure:
    """For reserves on the axes `names`."""

    def __init__(self, basis: Basis, names: list[str]) -> None:
        stock, fund = basis.market.stock, basis.market.fund
        self.fields = {name: basis.factors[name].volatility for name in names}
        self.jump_variance, self.term = 0.0, None
        if stock and {"stock", "fund"}.intersection(names):
            self.fields["volatility"] = asset_volatility(stock, "stock", basis.clock, basis["stock"])
            self.fields["correlation"] = correlation(fund, basis.clock) if fund and "fund" in names else ZERO
            if jumps := jumps_of(stock):
                self.jump_variance = float(jumps.cumulant(2.0))
        if "stock" in names and isinstance(factor := basis.factors["stock"], JumpFactor):
            self.term = factor.term

    def split(self, grid: Grid, reserve: Array, given: Mapping[str, Any], residual: bool = True) -> Split:
        """`reserve` is one component on the grid, and `given` holds each of `fields` there."""
        straight, covariance, variance = 0.0, 0.0, 0.0
        if self.term:
            # What is straight in the price is hedged exactly. Without it the reserve's square has a straight far field.
            prices = grid.coordinates["stock"]
            straight = (reserve[-1] - reserve[-2]) / (prices[-1] - prices[-2]) * prices
            reserve = reserve - straight
            covariance, variance = self._jump_moments(grid, reserve, residual)
        noise = {name: given[name] * grid.derivative(reserve, name) for name in grid.axes}
        variance = variance + sum(part**2 for part in noise.values()) if residual else 0.0
        if "volatility" not in self.fields:
            return Split(0.0, variance)
        volatility, on_stock = given["volatility"], noise.get("stock", 0.0)
        if "fund" in noise:
            spanned = given["correlation"] * noise["fund"]
            variance, on_stock = variance + 2 * on_stock * spanned, on_stock + spanned
        covariance = covariance + volatility * on_stock
        hedge = covariance / (volatility**2 + self.jump_variance + 1e-300)
        return Split(hedge + straight, variance - hedge * covariance)

    def _jump_moments(self, grid: Grid, values: Array, residual: bool) -> tuple[Array, Any]:
        """∫ΔV z ν and ∫(ΔV)² ν. The second is J(V²) − 2V · JV, where J is the jump term."""
        assert self.term
        if self not in grid.cache:
            operator = self.term.operator(Grid(grid.meshes))
            grid.cache[self] = (operator.convolution.add, operator.kernel(operator.symbol()), operator.kernel(
                operator.weighted + operator.convolution.powers * self.jump_variance, self.jump_variance))
        add, plain, weighted = grid.cache[self]
        covariance, variance = np.zeros(values.shape), np.zeros(values.shape)
        add(covariance, *weighted, values)
        if residual:
            add(variance, *plain, values)
            variance *= -2 * values
            add(variance, *plain, values**2)
        return covariance, variance

    def hedge(self, grid: Grid, reserve: Array, t: float) -> Array:
        """The amount in the stock at every node."""
        given = {name: field(t=t, **grid.coordinates) for name, field in self.fields.items()}
        found = self.split(grid, reserve, given, residual=False).hedge
        return found + np.zeros(reserve.shape)
