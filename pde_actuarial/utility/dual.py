"""The dual of the HJB equation, for a worst case that moves with the stock.

The axis is ξ = −log(marginal utility), and each regime has the two components of `schemes.conjugate`. The best
investment makes their equations linear: both are priced like a benefit. Only the policies' moves are not linear, and
they enforce the floor.

A node x stands for ξ = aversion · (x − origin) + offset. The first part makes x the log of the wealth that has this
marginal utility. The offset follows the stock, so that x is left with neither noise nor drift.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.hermite import Stencils
from grids.mesh import Span
from pde_actuarial.models.factor import path, sampled
from pde_actuarial.utility.axis import dual_span, kinked
from pde_actuarial.utility.book import per_component
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import (
    LATE,
    WEALTH,
    Advance,
    by_line,
    move_costs,
    move_rates,
    refuse_cycles,
    sampled_by_line,
)
from schemes.conjugate import switch_conjugates
from schemes.extrapolated import Extrapolated
from schemes.field import COMPONENT, ZERO, Field, as_field, combine, variable
from schemes.passive import march_passively
from schemes.problem import Problem
from schemes.snapshot import on_grid
from schemes.stage import Stage

_SEARCHED = 60.0  # how far from a node its wealth is sought, in logarithms


def _ratio(top: Any, bottom: Any) -> Any:
    return top / np.where(bottom > 0, bottom, math.inf)


@dataclass(frozen=True)
class Dual(Insurer):
    def completed(self, problem: Problem) -> Problem:
        book = self.book
        span = dual_span(self, self.aversion)
        random = "intensity" in self.factors
        last, events = book.sums(self.numeraire, self.horizon, both=True)
        flows = (share * paid.rate for share, paid in zip(book.shares(both=True), book.policy.payments, strict=True))
        growth = (self.opportunity.depth / self.aversion) ** 2 / 2  # of wealth, in logarithms
        problem = replace(
            self._with_remainder(problem),
            spans=(self._leaning(problem.spans[0]), *problem.spans[1:], span),
            terminal=last + self._utility(),
            source=sum(flows, ZERO) * self.numeraire,
            events=events,
            terms=[self.moves, self.mortality_risk] if random else [self.moves],
            steered=frozenset([WEALTH] if random else []),
            solver=march_passively,
            stepper=Extrapolated(5),
            steps=1 + int(growth),
        )
        if not (book.recedes or kinked(self.gauge, span)):
            return problem
        # Wealth has a corner where it levels off.
        return replace(
            problem, stepper=Extrapolated(3), steps=2 + problem.steps, grading=2.0, space_order=3, erratic=True
        )

    def _leaning(self, stock: Span) -> Span:
        """Wealth grows as a power of the stock, which moves the weight along that axis."""
        spread, power = self.factors["stock"].spread, self._shear / self.aversion
        lean = min(abs(power) * spread**2, 10 * spread)
        lower = stock.lower * math.exp(-lean * (power < 0))
        upper = stock.upper * math.exp(lean * (power > 0))
        return replace(stock, lower=lower, upper=upper, width=stock.width + lean)

    def _with_remainder(self, problem: Problem) -> Problem:
        """With what the offset leaves of the dynamics of ξ, if the stock's coefficients change."""
        sigma, per_unit = self.opportunity.volatility, self._invests / self.aversion
        if not self._sharpe.names | sigma.names:
            return problem
        noise = (self._sharpe - self._shear * sigma) * per_unit
        return replace(
            problem,
            drift={**problem.drift, WEALTH: (self._drift - self._drift_today) * per_unit},
            diffusion={**problem.diffusion, WEALTH: 0.5 * noise**2},
            covariance={("stock", WEALTH): self.factors["stock"].volatility * noise},
        )

    @cached_property
    def aversion(self) -> float:
        """The relative risk aversion about today's wealth."""
        return float(self.gauge.marginal(self.origin - 0.5) - self.gauge.marginal(self.origin + 0.5))

    @cached_property
    def _sharpe(self) -> Field:
        return combine(_ratio, self.opportunity.excess, self.opportunity.volatility)

    @cached_property
    def _shear(self) -> float:
        """How far ξ moves with the log of the stock, on average."""
        sharpe, noise = (
            sampled(field, self.horizon, stock=self.factors["stock"].start)
            for field in (self._sharpe, self.opportunity.volatility)
        )
        return float(sharpe @ noise / (noise @ noise))

    @cached_property
    def _drift(self) -> Field:
        """Of ξ, less the part that moves with the stock."""
        growth = self.factors["stock"].drift / variable("stock") - 0.5 * self.opportunity.volatility**2
        return -0.5 * self._sharpe**2 - self._shear * growth

    @cached_property
    def _drift_today(self) -> Field:
        """The same at today's stock price."""
        drift, start = self._drift, self.factors["stock"].start
        found = Field(lambda where: drift(t=where["t"], stock=start), ("t",), drift.dates)
        return found if "t" in drift.names else as_field(found(t=0.0))

    @cached_property
    def _offset(self) -> Field:
        shift = path(0.0, self._drift_today, "marginal utility", self.horizon)
        return shift + self._shear * combine(np.log, variable("stock") / self.factors["stock"].start)

    @cached_property
    def _invests(self) -> Field:
        """One for the components of a regime that invests. The others keep the utility's own, with no offset."""
        ones = np.zeros(self.book.components)
        ones[self.investing] = ones[self.book.size + self.investing] = 1.0
        return per_component(ones)

    def offsets(self, regimes: Indices, t: float, stock: Array) -> Array:
        """As (regime, stock price)."""
        return np.outer(self._invests(component=regimes), self._offset(t=t, stock=stock) + 0 * stock)

    def line(self, grid: Grid) -> tuple[Stencils, float]:
        """The axis as the kernels take it."""
        knots, first, second, start = Stencils.one_sided(grid.mesh(WEALTH))
        scale = self.aversion
        return Stencils(scale * (knots - self.origin), first / scale, second / scale**2, start), 1 / scale

    def _conjugate(self, xi: Any, component: Any) -> Any:
        """The two components of the utility itself."""
        gauge = self.gauge
        here = self.gauge.marginal(self.origin)
        today = self.gauge.level(np.array(self.origin))
        best, step = self.origin + xi / self.aversion, _SEARCHED
        while (step := step / 2) > 1e-10:
            best = best + np.where(self.gauge.marginal(best) + xi > here, step, -step)
        gain, xi = gauge.level(best) - today, xi - here - gauge.aversion * today
        if gauge.aversion and abs(self.aversion - 1) > 0.5:
            worth = -np.exp(xi - gauge.aversion * gain) / gauge.aversion
        else:  # counted from its bound, a utility that is nearly the logarithm would be mostly a constant
            worth = np.exp(xi) * (-np.expm1(-gauge.aversion * gain) / gauge.aversion if gauge.aversion else gain)
        size = self.book.size
        return np.where(component < 2 * size, gauge.wealth(best) - (component >= size) * worth, 0.0)

    def _utility(self) -> Field:
        """The components at the horizon, before any payment."""
        xi = self.aversion * (variable(WEALTH) - self.origin)
        found = combine(self._conjugate, xi + self._offset, COMPONENT)
        if self.runoff:
            return combine(np.where, self._invests, found, combine(self._conjugate, xi, COMPONENT))
        return found

    def moves(self, stage: Stage) -> Advance:
        """The term of the moves between regimes."""
        grid, policy, line = stage.grid, self.book.policy, self.line(stage.grid)
        rates = move_rates(stage, policy)
        costs = move_costs(stage, policy, self.numeraire, LATE)
        invests = self._invests(component=np.arange(self.book.size)[:, None])
        offsets = invests * sampled_by_line(stage, [self._offset], LATE).transpose(0, 2, 1)
        tilts = grid.cache.setdefault(Dual, np.zeros((len(self.switches), rates.shape[1], grid.shape[-1])))
        refuse_cycles(stage, self.book, self.numeraire)

        def advance(values: Array, k: int) -> None:
            lines = by_line(grid, values)
            switch_conjugates(lines, *line, offsets[k], self.switches, rates[k], costs(lines, k), tilts, stage.step[k])

        return advance

    def mortality_risk(self, stage: Stage) -> Advance:
        """The term variance · X_λ² / (2 X_ξ) of a random intensity in the equation of Φ, and its part in wealth X's."""
        grid, size, aversion = stage.grid, self.book.size, self.aversion
        variance = stage.sample(self.factors["intensity"].variance)
        cell = np.gradient(grid.coordinates["intensity"], axis=0)

        def advance(values: Array, k: int) -> None:
            wealths = values[:size]
            along = grid.derivative(wealths, WEALTH) / aversion
            across = grid.derivative(wealths, "intensity")
            # How ξ moves with the intensity. Where wealth has levelled off, the cells do not resolve that.
            ratio = _ratio(across, along)
            ratio /= 1 + np.square(np.square(np.square(ratio * cell / 4)))
            gain, mixed = variance[k] * ratio * across / 2, grid.derivative(along, "intensity")
            mixed[..., [0, -1]] = 0.0  # the ends have no curvature to keep it in check
            values[size : 2 * size] += stage.step[k] * gain
            wealths += stage.step[k] * (gain - variance[k] * ratio * mixed)
            stage.coefficients(WEALTH, k)[0, :size] += variance[k] * (ratio / aversion) ** 2 / 2

        return advance

    def holdings(self, grid: Grid, values: Array, t: float) -> Array:
        """They hedge the wealth that each node stands for."""
        where, wealths = on_grid(grid, min(t + 1e-9, self.horizon), averaged=False), values[: self.book.size]
        rest = _ratio(self._sharpe.evaluate(where), self.opportunity.volatility.evaluate(where)) - self._shear
        amounts = grid.coordinates["stock"] * grid.derivative(wealths, "stock")
        amounts += rest / self.aversion * grid.derivative(wealths, WEALTH)
        return amounts * self._invests.evaluate(where)[: self.book.size] / self.numeraire(t=t)
