"""The HJB equation of the least probability of ruin, by policy iteration."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grids.boundaries import Dirichlet
from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Span
from pde_actuarial.results.result import Derivative
from pde_actuarial.ruin.intensity_axis import INTENSITY
from pde_actuarial.ruin.method import Method
from pde_actuarial.ruin.model import WEALTH
from schemes.bellman import Bellman, Choice, derivative_name
from schemes.field import ONE, ZERO, Field, combine, variable
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.stationary import Settled, Stationary
from schemes.unsplit import unsplit_problem

_STAKE = "stake"
_LARGEST_STAKE = 10.0  # under a constant intensity the best is below 1
_EFFORT = 40  # of a solve on two axes, set so that a tolerance out of reach is refused within seconds
_X = variable(WEALTH)


class Primal(Method):
    """stop_rate · V = ((λ + r) x − payout) V_x + L V + min over π of ((μ − r) π V_x + σ² π² V_xx / 2), and V(0) = 1."""

    def problem(self, wealth: float) -> Problem:
        model = self.model
        amount = variable(_STAKE) * self._unit()
        growth = model.rate + (variable(INTENSITY) if model.span else ZERO + model.intensity)
        linear = Problem(
            model.spans(self._span(wealth)),
            model.point(wealth),
            math.inf,
            drift={WEALTH: growth * _X - model.payout + model.premium * amount, INTENSITY: model.drift},
            diffusion={WEALTH: (model.volatility * amount) ** 2 / 2, INTENSITY: model.diffusion},
            discount=ZERO + model.stop_rate,
            boundaries={WEALTH: (Dirichlet(ONE), Dirichlet(ZERO))},
        )
        best = model.amount(-variable(derivative_name(WEALTH)) / variable(derivative_name(WEALTH, WEALTH)))
        shortfall = combine(abs, model.payout - min(model.growth, 0.0) * _X)
        guess = combine(lambda stake: np.minimum(stake, 1.0), model.amount(shortfall / model.margin) / self._unit())
        bellman = Bellman(linear, Choice(_STAKE, 0.0, _LARGEST_STAKE, -1.0, guess, best / self._unit()))
        problem = unsplit_problem(bellman)
        if not model.span:
            return problem
        problem = replace(problem, solver=Stationary(bellman, effort=_EFFORT))
        return replace(problem, space_order=1.5, erratic=True) if self._has_front(model.span) else problem

    def _has_front(self, span: Span) -> bool:
        """Whether the probability all but vanishes beyond a curve across the grid, which costs the order.

        It does so where the intensity drifts further than its noise spreads it, and the probability falls to zero as
        a low power of the distance to the safe level.
        """
        model, where = self.model, {INTENSITY: self.model.intensity}
        width = span.width * (model.intensity if span.log else 1.0)
        drifts = abs(model.drift.evaluate(where)) * width > 3 * model.diffusion.evaluate(where)
        return bool(drifts) and model.decay < 4 * (model.growth + width)

    def _unit(self) -> Field:
        """The amount that is a stake of 1. It grows with wealth, so that the control can have fixed bounds."""
        model = self.model
        return 2 / model.premium * (model.payout + (abs(model.growth) + model.stop_rate + model.reward) * _X)

    def _span(self, wealth: float) -> Span:
        model = self.model
        centre, width = 0.0, float(np.clip(wealth, model.payout / model.decay, 12 * model.payout / model.decay))
        if model.decay < 4 * model.growth:
            # The probability is a low power of the distance to today's safe level, so the nodes close in on that.
            centre = model.payout / model.growth
            if model.span:
                spread = model.span.width * (model.intensity if model.span.log else 1.0)
                width = centre * float(np.clip(spread / model.growth, 0.01, 0.7))
            else:
                width = centre * max(min(1e-9 ** (model.growth / model.decay), 0.1 * (1 - wealth / centre)), 1e-10)
        upper = min(self._far(max(wealth, 1e-3 * width)), model.safe_level)
        span = Span(
            WEALTH,
            0.0,
            upper,
            centre,
            width,
            cut=(False, upper < model.safe_level),
            linear=(False, False),
            limits=(0.0, model.safe_level),
        )
        return replace(span, intervals=round(14 * span.length()) + 20)

    def _far(self, wealth: float) -> float:
        """A wealth beyond which ruin would hardly matter even at the lowest intensity."""
        model = self.model
        if model.span and model.dynamics:
            least = model.rate + model.span.lower
            if least < -model.stop_rate:  # no wealth is safe, and the probability falls only by a power of it
                reach = _tail_reach(-least / model.stop_rate, model.dynamics.fading)
                return max(wealth, model.payout / model.decay) * math.exp(reach)
            if least > model.decay / 100:
                return max(2 * model.payout / least, 4 * wealth)
            return 100 * max(model.payout / model.decay, wealth)
        years = min(float(model.years(wealth)) + 32 / model.decay, 60 / max(-model.growth, 1e-9))
        far = max(float(model.wealth(years)), 2 * wealth)
        return model.safe_level if model.safe_level < 10 * far else far

    def read(self, snapshot: Snapshot, wealth: Any, derivative: Derivative | None = None) -> Array:
        point = self.model.point(wealth)
        return snapshot.derivative(*derivative, point=point) if derivative else snapshot.value(point=point)

    def by_wealth(self, snapshot: Snapshot) -> tuple[Grid, Array, Array]:
        assert isinstance(snapshot, Settled)
        grid, values = snapshot.grid, snapshot.smooth
        with np.errstate(all="ignore"):
            sharp = self.model.amount(-grid.derivative(values, WEALTH) / grid.derivative(values, WEALTH, 2))
        chosen = snapshot.control * self._unit().evaluate(grid.coordinates)
        chosen[:, 0], chosen[:, -1] = sharp[:, 0], chosen[:, -2] * grid.meshes[0].span.cut[1]  # no choice at the ends
        # Wide stencils are the more accurate, but fail where the probability all but vanishes.
        return grid, values, np.where(np.abs(sharp - chosen) <= 0.1 * np.abs(chosen), sharp, chosen)


def _tail_reach(fall: float, fading: float) -> float:
    """The log of the wealth that matters, where growth falls to −`fall` · stop_rate with a chance of exp(−`fading`).

    After a deep fall the probability is so low a power of wealth that trimming the axis would not show what is cut
    off. So the reach is then that of a tight tolerance, however loose the one asked for.
    """
    tight = max(fading, 12.0)
    deep = fall * (tight / fading) ** (2 / 3) * tight / 14
    return max(float(np.clip(fall / 8, 0.6, 2.0)) * fading, min(deep, 120.0))
