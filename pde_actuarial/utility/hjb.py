"""The terms of the HJB equation that are not linear: the policies' moves, the investment, and the risk of the factors.

Each regime of the book has two components: its level W, and the frame F from which its wealth is counted. The frame is
the cost of hedging the regime's own payments or, where the utility has a floor, of covering the worst case.
"""

import math
from collections.abc import Callable, Mapping, Sequence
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
from schemes.problem import Term
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.staking import best_stakes
from schemes.switching import switch_regimes

WEALTH = "wealth"
Advance = Callable[[Array, int], None]


def by_line(grid: Grid, values: Array) -> Array:
    """A view as (component, line, node), where lines run along wealth."""
    return values.reshape(values.shape[0], -1, grid.shape[-1])


def _table(stage: Stage, fields: Sequence[Field], share: float = 0.5) -> Array:
    """Fields that do not depend on wealth, as (substep, *other axes, field), a share of the way into substeps."""
    where = {**stage.where, "t": (stage.early + share * stage.step).reshape(stage.where["t"].shape)}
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
    factors: Mapping[str, Factor]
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
        # Costs are taken at the time that the frames have reached: the sweep along the stock is still to come.
        when = 1 - 1e-9 if "stock" in grid.axes else 1e-9
        costs = _rows(_table(stage, [*(move.payment * self.numeraire for move in policy.moves), ZERO], when))
        flows = _rows(_table(stage, [paid.rate * self.numeraire for paid in policy.payments]) @ self.book.occupancy().T)
        shares = _rows(_table(stage, [share for share, _ in policy.waiting], when)) if policy.waiting else None

        def advance(values: Array, k: int) -> None:
            lines = by_line(grid, values)
            if shares is not None:
                costs[k, :, 0] = (shares[k] * lines[2 * size :, :, 0].T).sum(axis=1)
            if not switch_regimes(
                lines, size, *line, self._switches, rates[k], peaks[k], costs[k], flows[k], stage.step[k]
            ):
                raise ValueError(
                    "the price is infinite: a transition that pays a sum can be made any number of times, "
                    "so no wealth is sure to stay within the utility's domain"
                )

        return advance

    def _allowed(self, grid: Grid) -> tuple[Array, Array]:
        """The jumps, and the bounds on the stake at each node."""
        if WEALTH not in grid.cache:
            nodes = grid.mesh(WEALTH).nodes
            # Far more than any stake that the axis has room for, and growing as it is refined.
            most = 30 * np.gradient(nodes) * nodes.size**1.5 / math.sqrt(self.horizon or 1.0)
            limits = self.opportunity.limits(self.gauge)
            grid.cache[WEALTH] = (
                self.opportunity.jump_rule(nodes.size),
                np.array([np.maximum(-most, limits[0]), np.minimum(most, limits[1])]),
            )
        return grid.cache[WEALTH]

    def _cross(self, grid: Grid, along: Array, across: Array, covariance: Array) -> Array:
        """What a unit stake gains from the stock's effect on marginal utility, given the slopes by wealth and stock."""
        mixed = grid.derivative(along, "stock")
        mixed[:, [0, -1]] = mixed[..., [0, -1]] = 0.0  # the ends have no curvature to keep it in check
        return covariance * (mixed - self.gauge.aversion * along * across)

    def _staking(self, stage: Stage) -> Callable[[Array, int, Array], Array]:
        """A function that invests the levels over a substep, given the cross term, and returns the stakes."""
        grid, opportunity = stage.grid, self.opportunity
        gains, variances = (
            _rows(_table(stage, [field]))[..., 0].copy() for field in (opportunity.excess, opportunity.volatility**2)
        )
        stakes, line, allowed = np.zeros((self.book.size, *grid.shape[1:])), self._line(grid), self._allowed(grid)

        def stake(levels: Array, k: int, cross: Array) -> Array:
            steering = stage.coefficients(WEALTH, k).reshape(2, grid.shape[0], -1, grid.shape[-1])
            best_stakes(
                by_line(grid, levels),
                self._investing,
                *line,
                gains[k],
                variances[k],
                by_line(grid, cross),
                *allowed,
                by_line(grid, stakes),
                steering,
                stage.step[k],
            )
            return stakes

        return stake

    def investment(self, stage: Stage) -> Advance:
        """The term of the best investment, where nothing depends on the stock's price."""
        stake, cross = self._staking(stage), np.zeros((self.book.size, *stage.grid.shape[1:]))

        def advance(values: Array, k: int) -> None:
            stake(values[: self.book.size], k, cross)

        return advance

    def hedging(self, stage: Stage) -> Advance:
        """The same where the stock has an axis. That has the drift of the pricing measure, which the frames need."""
        grid, size, aversion, stake = stage.grid, self.book.size, self.gauge.aversion, self._staking(stage)
        noise, sigma = stage.sample(self.factors["stock"].volatility), stage.sample(self.opportunity.volatility)
        premium = noise * np.where(sigma > 0, stage.sample(self.opportunity.excess) / sigma, 0.0)
        # A slope steeper than the cells resolve, or at an end, is left to the pricing measure, as if it were hedged.
        steepest = 1 / (abs(aversion) * np.gradient(grid.coordinates["stock"], axis=0))
        steepest[[0, -1]] = 0.0

        def advance(values: Array, k: int) -> None:
            levels, covariance = values[:size], sigma[k] * noise[k]
            along, bend = grid.derivative(levels, WEALTH), grid.derivative(levels, WEALTH, 2)
            across = np.clip(grid.derivative(levels, "stock"), -steepest, steepest)
            shared = aversion * covariance * stake(levels, k, self._cross(grid, along, across, covariance))
            tilt = aversion * noise[k] ** 2 * across
            drift = (premium[k] - tilt - shared * along) * (np.abs(across) < steepest)
            stage.coefficients("stock", k)[1, :size] += drift
            # The sweep along wealth takes the largest stake at any stock price: one that varies with it is unstable.
            own = stage.coefficients(WEALTH, k)[:, :size]
            largest = own[:1].argmax(axis=2, keepdims=True)
            even = np.take_along_axis(np.stack((own[0], own[1] - shared * across)), largest, axis=2)
            levels += stage.step[k] * (
                (premium[k] - tilt / 2 - drift) * across + (own[0] - even[0]) * bend + (own[1] - even[1]) * along
            )
            own[...] = even

        return advance

    def mortality_risk(self, stage: Stage) -> Advance:
        """The term −aversion · variance · W_λ² / 2 of a random intensity."""
        size, scale = self.book.size, self.gauge.aversion * stage.sample(self.factors["intensity"].variance)

        def advance(values: Array, k: int) -> None:
            slope = stage.grid.derivative(values[:size], "intensity")
            values[:size] += stage.step[k] / 2 * scale[k] * slope**2
            stage.coefficients("intensity", k)[1, :size] -= scale[k] * slope

        return advance

    def terms(self) -> list[Term]:
        found: list[Term] = [self.moves] if self.book.policy.payments else []
        found.append(self.hedging if "stock" in self.factors else self.investment)
        return [*found, self.mortality_risk] if "intensity" in self.factors and self.gauge.aversion else found

    def holdings(self, grid: Grid, values: Array, t: float) -> Array:
        """The amount in the stock at every node of every regime, in the money of time t."""
        size, shape = self.book.size, grid.shape[1:]
        where = on_grid(grid, min(t + 1e-9, self.horizon), averaged=False)  # on the coming side of a date
        excess, sigma = (
            field.evaluate(where) + np.zeros(shape) for field in (self.opportunity.excess, self.opportunity.volatility)
        )
        levels, (stakes, cross, hedge) = values[:size].copy(), np.zeros((3, size, *shape))
        if stock := self.factors.get("stock"):
            cross = self._cross(
                grid,
                grid.derivative(levels, WEALTH),
                grid.derivative(levels, "stock"),
                sigma * stock.volatility.evaluate(where),
            )
            hedge = grid.coordinates["stock"] * grid.derivative(values[size : 2 * size], "stock")
        lines = by_line(grid, levels)
        best_stakes(
            lines,
            self._investing,
            *self._line(grid),
            excess[..., 0].flatten(),
            sigma[..., 0].flatten() ** 2,
            by_line(grid, cross),
            *self._allowed(grid),
            by_line(grid, stakes),
            np.empty((2, *lines.shape)),
            0.0,
        )
        return (stakes * self.gauge.unit(grid.mesh(WEALTH).nodes) + hedge) / self.numeraire(t=t)
