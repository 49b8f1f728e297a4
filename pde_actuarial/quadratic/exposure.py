"""How a reserve moves with the random factors: the part that the stock hedges, and the variance that is left."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from grids.convolution import Kernel
from grids.grid import Grid
from pde_actuarial.models.assets import asset_volatility, correlation, jumps_of
from pde_actuarial.models.jumping import JumpFactor
from pde_actuarial.valuations.basis import Basis
from schemes.field import ZERO
from schemes.jumps import JumpOperator, JumpTerm
from schemes.stage import Stage


class _Jumping(NamedTuple):
    """For one component on one grid: the kernels of ∫(ΔV − z V_y) ν and of ∫ΔV z ν."""

    operator: JumpOperator
    plain: Kernel
    weighted: Kernel

    def applied(self, kernel: Kernel, values: Array) -> Array:
        out = np.zeros(values.shape)
        self.operator.convolution.add(out, *kernel, values)
        return out


class Exposure:
    """For reserves on the axes `names`, of which the stock comes first.

    They may be `straight` in high prices, and `rough` before the dates of sums.
    `unspanned` is the share of a very fine detail's variance that the stock cannot hedge, where that is needed.
    """

    def __init__(self, basis: Basis, names: list[str], straight: bool, rough: bool) -> None:
        stock, fund = basis.market.stock, basis.market.fund
        self._fields = {name: basis.factors[name].volatility for name in names}
        self._jump_variance, self.unspanned, self._straight = 0.0, ZERO, straight
        self._term: JumpTerm | None = None
        if stock and {"stock", "fund"}.intersection(names):
            self._fields["volatility"] = asset_volatility(stock, "stock", basis.clock, basis["stock"])
            self._fields["correlation"] = correlation(fund, basis.clock) if fund and "fund" in names else ZERO
            if jumps := jumps_of(stock):
                self._jump_variance = float(jumps.cumulant(2.0))
        if "stock" in names and isinstance(factor := basis.factors["stock"], JumpFactor):
            self._term = replace(factor.term, tilt=ZERO, growth=ZERO, whole=True)
            if rough and factor.term.variance:
                self.unspanned = self._jump_variance / (factor.term.variance + self._jump_variance)

    def hedge(self, grid: Grid, reserve: Array, t: float) -> Array:
        """At every node, the amount in the stock that leaves the least variance."""
        given = {name: field(t=t, **grid.coordinates) for name, field in self._fields.items()}
        straight, bent = self._apart(grid, reserve)
        _, covariance, variance = self._moves(grid, bent, given)
        return straight + covariance / variance + np.zeros(reserve.shape)

    def residuals(self, stage: Stage) -> Callable[[Array, int], Any]:
        """A function of the reserve and the number of a substep: the yearly variance that this hedge leaves."""
        grid, unspanned = stage.grid, stage.sample(self.unspanned)[:, 0]
        tables = {name: stage.sample(field)[:, 0] for name, field in self._fields.items()}
        jumping = self._jumping(grid) if self._term else None
        flows = None
        if self._term and jumping and not self.unspanned.is_zero:
            flows = self._term.flows(stage, jumping.operator)

        def residual(reserve: Array, k: int) -> Any:
            given = {name: rows[k] for name, rows in tables.items()}
            bent = self._apart(grid, reserve)[1]
            noise, covariance, variance = self._moves(grid, bent, given)
            found = sum(part**2 for part in noise.values()) - covariance**2 / variance
            if {"stock", "fund"} <= noise.keys():
                found += 2 * given["correlation"] * noise["stock"] * noise["fund"]
            if jumping is None:
                return found
            square = bent**2
            of_jumps = jumping.applied(jumping.plain, square) - 2 * bent * jumping.applied(jumping.plain, bent)
            if flows is None:
                return found + of_jumps
            # Just before a kinked payoff the rate of variance is singular, but its sum over the substep is not.
            change = jumping.applied(flows[k], bent)
            summed = jumping.applied(flows[k], square) - change * (2 * bent + change)
            return found + of_jumps + unspanned[k] * (summed / stage.step[k] - of_jumps - noise["stock"] ** 2)

        return residual

    def _apart(self, grid: Grid, reserve: Array) -> tuple[Any, Array]:
        """A holding of stock, which is hedged exactly; and the rest, whose square has a flat far field."""
        if not (self._term and self._straight):
            return 0.0, reserve
        prices = grid.coordinates["stock"]
        straight = (reserve[-1] - reserve[-2]) / (prices[-1] - prices[-2]) * prices
        return straight, reserve - straight

    def _moves(self, grid: Grid, values: Array, given: Mapping[str, Any]) -> tuple[dict[str, Array], Any, Any]:
        """The loading on each factor's Brownian motion, the covariance with the stock's return, and its variance."""
        noise = {name: given[name] * grid.derivative(values, name) for name in grid.axes}
        if "volatility" not in given:
            return noise, 0.0, 1.0
        covariance = given["volatility"] * (noise.get("stock", 0.0) + given["correlation"] * noise.get("fund", 0.0))
        if self._term:
            jumping = self._jumping(grid)
            covariance = covariance + jumping.applied(jumping.weighted, values)
        return noise, covariance, given["volatility"] ** 2 + self._jump_variance + 1e-300

    def _jumping(self, grid: Grid) -> _Jumping:
        if self not in grid.cache:
            assert self._term
            operator, variance = self._term.operator(Grid(grid.meshes)), self._jump_variance
            grid.cache[self] = _Jumping(
                operator,
                operator.kernel(operator.symbol()),
                operator.kernel(operator.weighted + operator.convolution.powers * variance, variance),
            )
        return grid.cache[self]
