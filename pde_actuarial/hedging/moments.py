"""The variance that bonds cannot hedge, from equations that are solved along with the reserve V.

With the forces μ_j of leaving, which pay D_j, their sum μ, the variance v of the mortality factor x, and a weight w:

    U_t + L U − (2r + μ) U + w Σ μ_j (D_j − V)² = 0      each life's own deaths and lapses
    S_t + L S − (2r + μ) S + w v V_x² = 0                each life's exposure to the factor
    C_t + L C − (2r + 2μ) C + w v V_x² = 0               that of each ordered pair of lives

For n policies the unsystematic variance is n U, and the systematic one n S + n (n − 1) C.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.hedging.portfolio import Portfolio
from pde_actuarial.valuations.basis import Basis
from schemes.field import COMPONENT, ONE, ZERO, Field, combine
from schemes.problem import Problem, Term, Transfer
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.stage import Stage
from schemes.tolerance import solve_to_tolerance

_SMALL_PART = 1e-3  # a part below this share of the whole variance is held to the tolerance of that share


class Variance(NamedTuple):
    total: float
    unsystematic: float
    systematic: float
    error: float


class Moments:
    """The equations for a portfolio. Their components follow the reserve's, and are divided by `unit`, an amount of
    money, so that all have like sizes.

    With no `weight` they hold under the pricing measure. With one, the rate keeps its real-world drift in them.
    """

    def __init__(self, portfolio: Portfolio, weight: Field | None = None) -> None:
        self.portfolio, self.weight, self.unit = portfolio, weight, portfolio.gross

    def problem(self, basis: Basis, spare: int = 0) -> Problem:
        """`spare` components, which stay zero, come between the reserve's and these."""
        reserve, factor = self.portfolio.thiele(basis), basis.factors.get("intensity")
        exits = [transfer for transfer in reserve.transfers if transfer.origin == 0 and not transfer.rate.is_zero]
        random = factor is not None and any(span.name == "intensity" for span in reserve.spans)
        own = combine(lambda k: 1.0 * (k < reserve.components), COMPONENT)
        drift = dict(reserve.drift)
        if self.weight is not None and "rate" in drift:
            real = self.portfolio.basis(basis.clock.horizon, pricing=False).factors["rate"].drift
            drift["rate"] = own * drift["rate"] + (1 - own) * real
        weight = (self.weight or ONE) / self.unit
        first = reserve.components + spare
        noise = factor.variance if factor and random else ZERO
        return replace(
            reserve,
            components=first + (3 if random else 1),
            drift=drift,
            discount=(2 - own) * reserve.discount,
            terminal=own * reserve.terminal,
            source=own * reserve.source,
            events=[
                replace(event, add=own * event.add, keep=ONE if event.keep is ONE else own * event.keep + (1 - own))
                for event in reserve.events
            ],
            terms=[_unhedged(first, exits, noise, weight)],
            dates=reserve.dates | weight.dates,
        )

    def parts(self, component: Callable[[int], Any], random: bool) -> tuple[Any, Any]:
        """The unsystematic and the systematic variance, given each component by its place from the end."""
        n = float(self.portfolio.policies)
        if not random:
            return n * self.unit * component(-1), 0.0
        return n * self.unit * component(-3), n * self.unit * (component(-2) + (n - 1) * component(-1))

    def read(self, snapshot: Snapshot) -> tuple[Any, Any]:
        count = snapshot.grid.shape[0]
        return self.parts(lambda k: snapshot.value(count + k), "intensity" in snapshot.grid.axes)

    def solve(self, settings: Settings) -> Variance:
        scale = self.portfolio.policies * self.unit

        def read(snapshot: Snapshot) -> list[float]:
            unsystematic, systematic = self.read(snapshot)
            return [(unsystematic + systematic) / scale, unsystematic / scale, systematic / scale]

        problem = replace(
            self.portfolio.problem(self.problem, settings.tol),
            read=read,
            gross=1e-3 * self.unit,
            sizes=lambda found: np.maximum(np.abs(found), _SMALL_PART * abs(found[0])),
        )
        return solve_to_tolerance(
            problem,
            replace(settings, atol=None),
            lambda solution: Variance._make(
                [scale * max(float(x), 0.0) for x in (*solution.readings, solution.errors[0])]
            ),
        )


def _unhedged(first: int, exits: Sequence[Transfer], noise: Field, weight: Field) -> Term:
    """Each substep adds the variance of its own outcomes, which stays bounded however large a force is."""

    def term(stage: Stage) -> Callable[[Array, int], None]:
        def sample(field: Field) -> Array:
            return stage.sample(field)[:, 0]

        step = stage.step.reshape((-1,) + (1,) * len(stage.grid.meshes))
        forces = [step * sample(exit.rate) for exit in exits]
        total = sum(forces, 0 * step) + 1e-300
        stays, weights = np.exp(-total), sample(weight)
        leaves = [force / total * -np.expm1(-total) for force in forces]
        against_staying = [weights * stays * chance for chance in leaves]
        between_exits = weights * leaves[0] * leaves[1] if len(exits) == 2 else None
        payouts = [(sample(exit.payout), [(into, sample(share)) for into, share in exit.into]) for exit in exits]
        shocks = None if noise.is_zero else weights * step * sample(noise)

        def advance(values: Array, k: int) -> None:
            reserve = values[0]
            paid = [sum((share[k] * values[into] for into, share in later), now[k]) for now, later in payouts]
            if shocks is not None:
                values[first + 1 :] += shocks[k] * stage.grid.derivative(reserve, "intensity") ** 2
                values[first + 2] *= stays[k]
            values[first:] *= stays[k]
            for chance, amount in zip(against_staying, paid, strict=True):
                values[first] += chance[k] * (amount - reserve) ** 2
            if between_exits is not None:
                values[first] += between_exits[k] * (paid[0] - paid[1]) ** 2

        return advance

    return term
