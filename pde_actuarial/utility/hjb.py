"""The terms of the HJB equation that are not linear: the policies' moves, the investment, and the risk of the factors.

Each regime of the book has two components: its level W, and the frame F from which its wealth is counted. The frame is
the cost of hedging the regime's own payments or, where the utility has a floor, of covering the worst case.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from pde_actuarial.models.factor import Factor
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.gauge import Gauge
from pde_actuarial.utility.opportunity import Opportunity
from schemes.field import ZERO, Field
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.staking import best_stakes
from schemes.switching import switch_regimes

WEALTH = "wealth"
Advance = Callable[[Array, int], None]


def by_line(grid: Grid, values: Array) -> Array:
    """A view as (component, line, node), where lines run along wealth."""
    return values.reshape(values.shape[0], -1, grid.shape[-1])


def _table(stage: Stage, fields: Sequence[Field], early: bool = False) -> Array:
    """Fields that do not depend on wealth, as (substep, *other axes, field), in the middle of substeps or `early`."""
    where = stage.where
    if early:
        where = {**where, "t": (stage.early + 1e-9 * stage.step).reshape(where["t"].shape)}
    out = np.empty((stage.step.size, 1, *stage.grid.shape[1:-1], 1, len(fields)))
    for k, field in enumerate(fields):
        out[..., k] = field.evaluate(where)
    return out[:, 0, ..., 0, :]


def _rows(table: Array) -> Array:
    return np.ascontiguousarray(table).reshape(table.shape[0], -1, table.shape[-1])


@dataclass(frozen=True)
class Hamiltonian:
    """With `runoff`, investment stops when the last policy ends."""

    book: Book
    gauge: Gauge
    opportunity: Opportunity
    numeraire: Field
    factors: Sequence[Factor]
    horizon: float
    runoff: bool

    @cached_property
    def _switches(self) -> Indices:
        return self.book.switches()

    @cached_property
    def _investing(self) -> Indices:
        regimes = np.arange(self.book.size)
        return regimes[regimes % len(self.book.regimes) > 0] if self.runoff else regimes

    def _line(self, grid: Grid) -> tuple[Any, ...]:
        mesh = grid.mesh(WEALTH)
        return mesh.nodes, mesh.first, mesh.second, mesh.start, float(self.gauge.log), float(self.gauge.aversion)

    def moves(self, stage: Stage) -> Advance:
        """The term of the payments and of the moves between regimes."""
        policy, grid, size = self.book.policy, stage.grid, self.book.size
        rates = peaks = _table(stage, [move.intensity for move in policy.moves] or [ZERO])
        if "intensity" in grid.axes:  # it can reach any of its values in any time
            peaks = np.broadcast_to(rates.max(axis=1 + grid.axes["intensity"], keepdims=True), rates.shape)
        rates, peaks, line = _rows(rates), _rows(peaks), self._line(grid)
        # A frame that follows a cost must meet it where the substep ends, or extrapolation loses an order.
        costs = _rows(_table(stage, [*(move.payment * self.numeraire for move in policy.moves), ZERO], early=True))
        flows = _rows(_table(stage, [paid.rate * self.numeraire for paid in policy.payments]) @ self.book.occupancy().T)
        shares = _rows(_table(stage, [share for share, _ in policy.waiting], early=True)) if policy.waiting else None

        def advance(values: Array, k: int) -> None:
            lines = by_line(grid, values)
            if shares is not None:
                costs[k, :, 0] = (shares[k] * lines[2 * size :, :, 0].T).sum(axis=1)
            if not switch_regimes(lines, size, *line, self._switches, rates[k], peaks[k], costs[k], flows[k], stage.step[k]):
                raise ValueError("the price is infinite: a transition that pays a sum can be made any number of times, "
                                 "so no wealth is sure to stay within the utility's domain")

        return advance

    def _allowed(self, grid: Grid) -> tuple[Array, Array]:
        """The jumps, and the bounds on the stake at each node."""
        if WEALTH not in grid.cache:
            nodes = grid.mesh(WEALTH).nodes
            # Far more than any stake that the axis has room for, and growing as it is refined.
            most = 30 * np.gradient(nodes) * nodes.size**1.5 / math.sqrt(self.horizon or 1.0)
            limits = self.opportunity.limits(self.gauge)
            grid.cache[WEALTH] = (self.opportunity.jump_rule(nodes.size),
                                  np.array([np.maximum(-most, limits[0]), np.minimum(most, limits[1])]))
        return grid.cache[WEALTH]

    def _cross(self, grid: Grid, levels: Array, covariance: Array) -> Array:
        """What a unit stake gains from the stock's effect on marginal utility."""
        slope = grid.derivative(levels, WEALTH)
        return covariance * (grid.derivative(slope, "stock") - self.gauge.aversion * slope * grid.derivative(levels, "stock"))

    def investment(self, stage: Stage) -> Advance:
        """The term of the best investment and of the factors' risk. Its linear part is left to the implicit sweeps."""
        grid, size, aversion = stage.grid, self.book.size, self.gauge.aversion
        excess, volatility = self.opportunity.excess, self.opportunity.volatility
        gains, variances = (_rows(_table(stage, [field]))[..., 0].copy() for field in (excess, volatility**2))
        noises = {factor.name: stage.sample(factor.volatility) for factor in self.factors}
        stakes, cross = np.zeros((2, size, *grid.shape[1:]))
        line, allowed, flat = self._line(grid), self._allowed(grid), (by_line(grid, stakes), by_line(grid, cross))
        if "stock" in noises:
            sigma = stage.sample(volatility)
            sharpe = np.where(sigma > 0, stage.sample(excess) / sigma, 0.0)

        def advance(values: Array, k: int) -> None:
            levels, step, steering = values[:size], stage.step[k], stage.coefficients(WEALTH, k)
            slopes = {name: grid.derivative(levels, name) for name in noises}
            if "stock" in noises:
                along, cross[...] = grid.derivative(levels, WEALTH), self._cross(grid, levels, sigma[k] * noises["stock"][k])
            best_stakes(by_line(grid, levels), self._investing, *line, gains[k], variances[k], flat[1], *allowed, flat[0],
                        steering.reshape(2, grid.shape[0], -1, grid.shape[-1]), step)
            for name, slope in slopes.items():
                noise, drift = noises[name][k], stage.coefficients(name, k)[1, :size]
                tilt = aversion * noise**2 * slope
                levels += step / 2 * tilt * slope
                drift -= tilt
                if name == "stock":  # the axis has the drift of the pricing measure, which the frames need
                    shared = aversion * stakes * sigma[k] * noise
                    levels += 2 * step * shared * along * slope
                    drift += sharpe[k] * noise - shared * along
                    steering[1, :size] -= shared * slope

        return advance

    def holdings(self, grid: Grid, values: Array, t: float) -> Array:
        """The amount in the stock at every node of every regime, in the money of time t."""
        size, shape = self.book.size, grid.shape[1:]
        where = on_grid(grid, min(t + 1e-9, self.horizon), averaged=False)  # on the coming side of a date
        excess, sigma = (field.evaluate(where) + np.zeros(shape) for field in (self.opportunity.excess, self.opportunity.volatility))
        levels, (stakes, cross, hedge) = values[:size].copy(), np.zeros((3, size, *shape))
        for factor in self.factors:
            if factor.name == "stock":
                cross = self._cross(grid, levels, sigma * factor.volatility.evaluate(where))
                hedge = grid.coordinates["stock"] * grid.derivative(values[size : 2 * size], "stock")
        lines = by_line(grid, levels)
        best_stakes(lines, self._investing, *self._line(grid), excess[..., 0].flatten(), sigma[..., 0].flatten() ** 2,
                    by_line(grid, cross), *self._allowed(grid), by_line(grid, stakes), np.empty((2, *lines.shape)), 0.0)
        return (stakes * self.gauge.unit(grid.mesh(WEALTH).nodes) + hedge) / self.numeraire(t=t)
