"""The HJB equation on a wealth axis. Its terms are the policies' moves, the investment, and the risk of the factors.

Each regime of the book has two components: its level W, and the frame F from which its wealth is counted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.hermite import Stencils
from pde_actuarial.utility.axis import kinked, wealth_span
from pde_actuarial.utility.book import per_component
from pde_actuarial.utility.frames import flowing, lifting, turning_points
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import EARLY, LATE, WEALTH, Advance, by_line, move_costs, move_rates, sampled_by_line
from schemes.extrapolated import Extrapolated
from schemes.field import combine, variable
from schemes.passive import march_passively
from schemes.problem import Event, Problem, Term
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.staking import best_stakes
from schemes.switching import switch_regimes

_MILD = 1.99  # below this relative risk aversion, the value at a worst case that recedes is finite


@dataclass(frozen=True)
class Hamiltonian(Insurer):
    @cached_property
    def touches(self) -> bool:
        """Whether the utility is so mild that wealth comes down to a worst case that recedes.

        What that frees is then an income which holds wealth up, and must be swept together with the investment.
        """
        if not (self.gauge.log and self.book.recedes) or self._kinked:
            return False
        return bool(self.gauge.marginal(self.origin - 9) - self.gauge.marginal(self.origin - 8) < _MILD)

    @cached_property
    def _kinked(self) -> bool:
        return kinked(self.gauge, wealth_span(self, touches=False))

    def completed(self, problem: Problem) -> Problem:
        book, gauge, span = self.book, self.gauge, wealth_span(self, self.touches)
        last, events = book.sums(self.numeraire, self.horizon, both=False)
        levels = per_component(np.arange(book.components) < book.size) * combine(gauge.level, variable(WEALTH))
        problem = replace(
            problem,
            spans=(*problem.spans, span),
            terminal=last + levels,
            events=events,
            terms=self._terms(),
            steered=frozenset(problem.point),
        )
        if gauge.log and span.lower < math.log(self.at_risk or 1e-300):
            problem = self._near_floor(problem)
        # No more order is expected, or sought by extrapolation, than the solution has.
        if self._kinked:
            return replace(problem, orders=(2,), erratic=True, steps=4, grading=2.0, stepper=Extrapolated(2))
        if "stock" in self.factors:  # wealth and the stock share one noise, and their mixed derivative is explicit
            return replace(problem, stepper=Extrapolated(4))
        # Beside a great wealth, more columns would magnify rounding.
        if (gauge.log and book.recedes) or abs(self.wealth) > 1e4 * self.at_risk > 0:
            return replace(problem, stepper=problem.stepper or Extrapolated(5))
        return problem

    def _near_floor(self, problem: Problem) -> Problem:
        """With the steps that wealth needs if it can come near the worst case."""
        turns = turning_points(self, problem) if self.book.recedes else []
        if self.touches:
            # Each change in the worst case opens a layer beside it. An empty event starts afresh with short steps.
            turns += [date for cost in self.book.policy.costs() for date in cost.dates if 0 < date < self.horizon]
            events = [*problem.events, *map(Event, turns)]
            return replace(
                problem, events=events, steps=4, grading=3.0, stepper=Extrapolated(4), solver=march_passively
            )
        if self.wealth - self.gauge.floor < 1.5 * self.at_risk:  # the price may leave little, which matters at once
            turns += (self.horizon / 4.0 ** np.arange(1, 7)).tolist()
        return replace(problem, dates=problem.dates.union(turns))

    def _line(self, grid: Grid) -> tuple[Stencils, float, float]:
        return Stencils.of(grid.mesh(WEALTH)), float(self.gauge.log), float(self.gauge.aversion)

    def frames(self, stage: Stage) -> Advance:
        """The term of the frames, and of the income that a receding worst case frees."""
        if not self.gauge.log:
            return flowing(self, stage)
        lift = lifting(self, stage, carried=not self.touches)
        per_unit = np.exp(-stage.grid.mesh(WEALTH).nodes)

        def advance(values: Array, k: int) -> None:
            income = lift(values, k)
            if self.touches:
                by_line(stage.grid, stage.coefficients(WEALTH, k)[1])[: len(income)] += income[..., None] * per_unit

        return advance

    def moves(self, stage: Stage) -> Advance:
        """The term of the moves between regimes."""
        grid = stage.grid
        rates = move_rates(stage, self.book.policy)
        line = self._line(stage.grid)
        # Costs are taken at the time that the frames have reached: the sweep along the stock is still to come.
        costs = move_costs(stage, self.book.policy, self.numeraire, LATE if "stock" in grid.axes else EARLY)

        def advance(values: Array, k: int) -> None:
            lines = by_line(grid, values)
            switch_regimes(lines, self.book.size, *line, self.switches, rates[k], costs(lines, k), stage.step[k])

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
            sampled_by_line(stage, [field])[..., 0].copy() for field in (opportunity.excess, opportunity.volatility**2)
        )
        stakes = np.zeros((self.book.size, *grid.shape[1:]))
        line = self._line(grid)
        allowed = self._allowed(grid)

        def stake(levels: Array, k: int, cross: Array) -> Array:
            steering = stage.coefficients(WEALTH, k).reshape(2, grid.shape[0], -1, grid.shape[-1])
            best_stakes(
                by_line(grid, levels),
                self.investing,
                *line,
                gains[k],
                variances[k],
                by_line(grid, cross),
                *allowed,
                by_line(grid, stakes),
                steering,
                stage.step[k],
                self.touches,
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
        noise = stage.sample(self.factors["stock"].volatility)
        sigma = stage.sample(self.opportunity.volatility)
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

    def _terms(self) -> list[Term]:
        found: list[Term] = [self.hedging if "stock" in self.factors else self.investment]
        if self.book.policy.payments:
            # Beside the worst case the moves bend the level sharply until the income is swept, so they come last.
            found = [self.frames, *found, self.moves] if self.touches else [self.frames, self.moves, *found]
        return [*found, self.mortality_risk] if "intensity" in self.factors and self.gauge.aversion else found

    def holdings(self, grid: Grid, values: Array, t: float) -> Array:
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
            self.investing,
            *self._line(grid),
            excess[..., 0].flatten(),
            sigma[..., 0].flatten() ** 2,
            by_line(grid, cross),
            *self._allowed(grid),
            by_line(grid, stakes),
            np.zeros((2, *lines.shape)),
            0.0,
            self.touches,
        )
        return (stakes * self.gauge.unit(grid.mesh(WEALTH).nodes) + hedge) / self.numeraire(t=t)
