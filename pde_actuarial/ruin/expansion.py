"""The probability of ruin to first order in the intensity's generator."""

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
from schemes.bellman import Bellman
from schemes.errors import UnsupportedError
from schemes.field import ZERO, combine, variable
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.unsplit import unsplit_problem

_MOST_GROWTH = 300.0  # in logarithms, well short of overflow


class Expansion(Method):
    """V⁰ + V¹, where V⁰ is for a constant intensity and V¹ solves the linear equation of its strategy with source L V⁰.

    The axis is the years that wealth lasts, in which that equation has constant coefficients.
    """

    def problem(self, wealth: float) -> Problem:
        model = self.model
        diffusion = model.reward / model.margin**2
        drift = -1 + 2 * model.reward / model.margin + model.growth * diffusion
        # How fast the far end loses its hold: the equation's growing solution against the source.
        power = 1 if model.diffusion.is_zero else 2
        fading = model.stop_rate / (diffusion * model.decay) + model.decay - power * max(model.growth, 0.0)
        if fading <= 0:
            raise UnsupportedError(
                "the first-order term is infinite here: near the safe level the probability bends "
                "too sharply in the intensity. Use method='primal' or 'dual'"
            )
        years = float(model.years(wealth))
        far = min(years + 30 / fading, max(_MOST_GROWTH / max(abs(model.growth), 1e-9), 1.5 * years))
        span = Span(WEALTH, 0.0, far, 0.0, max(1 / model.decay, years), cut=(False, True), linear=(False, False))
        return unsplit_problem(
            Bellman(
                Problem(
                    (replace(span, intervals=round(20 * span.length()) + 20),),
                    {WEALTH: years},
                    math.inf,
                    drift={WEALTH: ZERO + drift},
                    diffusion={WEALTH: ZERO + diffusion},
                    discount=ZERO + model.stop_rate,
                    source=combine(self._source, variable(WEALTH)),
                    boundaries={WEALTH: (Dirichlet(ZERO), Dirichlet(ZERO))},
                )
            )
        )

    def _source(self, years: Array) -> Array:
        """L V⁰ for V⁰ = exp(−decay · years), whose two factors both move with the intensity at a fixed wealth."""
        from scipy.special import hyp1f1

        model = self.model
        decay, exponent, today = model.decay, model.growth * years, {INTENSITY: model.intensity}
        gap = decay + model.margin - model.stop_rate - model.reward
        decay_1 = (decay - model.stop_rate) / gap
        decay_2 = 2 * decay_1 * (1 - decay_1) / gap
        years_1 = years**2 * hyp1f1(1, 3, exponent) / 2
        years_2 = years**3 * hyp1f1(2, 4, exponent) / 6 + years_1 * years * hyp1f1(1, 2, exponent)
        first = decay_1 * years + decay * years_1
        second = decay_2 * years + 2 * decay_1 * years_1 + decay * years_2
        return np.exp(-decay * years) * (
            model.diffusion.evaluate(today) * (first**2 - second) - model.drift.evaluate(today) * first
        )

    def read(self, snapshot: Snapshot, wealth: Any, derivative: Derivative | None = None) -> Array:
        model = self.model
        years = model.years(wealth)
        point = {WEALTH: np.minimum(years, snapshot.grid.meshes[0].nodes[-1])}
        leading = np.exp(-model.decay * years)
        if not derivative:
            return leading + snapshot.value(point=point)
        shortfall = model.payout - model.growth * wealth
        slope = snapshot.derivative(WEALTH, point=point) - model.decay * leading
        if derivative[1] == 1:
            return slope / shortfall
        return (
            snapshot.derivative(WEALTH, 2, point=point) + model.decay**2 * leading + model.growth * slope
        ) / shortfall**2

    def solve(self, wealth: Any, *arguments: Any, **keywords: Any) -> Any:
        if np.isinf(self.model.years(np.where(np.asarray(wealth) < self.model.safe_level, wealth, 0.0))).any():
            raise UnsupportedError(
                "the expansion is about today's intensity, and holds only for wealth below "
                f"payout / (intensity + rate) = {self.model.payout / self.model.growth:g}"
            )
        return super().solve(wealth, *arguments, **keywords)

    def by_wealth(self, snapshot: Snapshot) -> tuple[Grid, Array, Array]:
        model = self.model
        # Short of where the correction, which grows against the leading term, would swamp it.
        last = float(model.wealth(max(4 / model.decay, 1.05 * snapshot.point[WEALTH])))
        span = Span(WEALTH, 0.0, last, 0.0, model.payout / model.decay, cut=(False, False), linear=(False, False))
        grid = Grid([span.mesh(200, 4)])
        nodes = grid.meshes[0].nodes[None]
        return grid, self.read(snapshot, nodes), self.amount(snapshot, nodes)

    def bounded(self, values: Array) -> Array:
        """An expansion that leaves the range of a probability should show it."""
        return values
