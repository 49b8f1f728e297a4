"""What feeds the risk: the variance of exits and claims, and that which the hedge leaves."""

from collections.abc import Callable

import numpy as np

from grids.compiled import Array
from pde_actuarial.quadratic.exposure import Exposure
from schemes.field import ZERO, Field
from schemes.layout import FLOW
from schemes.problem import Transfer
from schemes.smoothed import smoothed
from schemes.stage import Stage


class RiskSource:
    """The `Term` that turns the reserve into the sources of U and C, which it adds to each substep's income."""

    def __init__(
        self, exposure: Exposure, weight: Field, exits: list[Transfer], leaving: Field, claims_variance: Field, own: int
    ) -> None:
        self.exposure, self.weight, self.exits, self.leaving, self.own = exposure, weight, exits, leaving, own
        self.known = sum((exit.rate * variance_within_cells(exit.payout) for exit in exits), claims_variance)

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        def sample(field: Field) -> Array:
            return stage.sample(field)[:, 0]

        grid = stage.grid
        incomes = stage.tables[FLOW][:, 1].reshape(-1, *grid.shape)
        steps = stage.step.reshape((-1,) + (1,) * len(grid.meshes))
        lengths = [
            sample(self.weight) * steps * _mean_survival(lives * steps * sample(self.leaving))
            for lives in range(1, grid.shape[0] - self.own + 1)
        ]
        residuals, known = self.exposure.residuals(stage), sample(self.known)
        exits = [
            (sample(exit.rate), sample(exit.payout), [(into, sample(share)) for into, share in exit.into])
            for exit in self.exits
        ]

        def advance(values: Array, k: int) -> None:
            residual = residuals(values[0], k)
            total = residual + known[k]
            for rate, payout, waiting in exits:
                at_risk = payout[k] + sum(share[k] * values[into] for into, share in waiting) - values[0]
                total = total + rate[k] * at_risk**2
            incomes[k, self.own] += lengths[0][k] * total
            if len(lengths) > 1:
                incomes[k, self.own + 1] += lengths[1][k] * residual

        return advance


def variance_within_cells(amount: Field) -> Field:
    """On a grid an amount is an average. This is the variance that averaging hides."""
    return smoothed(amount**2) - amount**2 if amount.names - {"t", "component"} else ZERO


def _mean_survival(hazard: Array) -> Array:
    hazard = hazard + 1e-300
    return -np.expm1(-hazard) / hazard
