"""The least probability that an annuity fund is ruined before it stops operating."""

from contextlib import suppress
from dataclasses import replace
from typing import Unpack

from pde_actuarial.inputs.checks import number, one_of
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.ruin.dual import Dual, LinearDual
from pde_actuarial.ruin.expansion import Expansion
from pde_actuarial.ruin.inputs import ruin_model
from pde_actuarial.ruin.method import Method
from pde_actuarial.ruin.primal import Primal
from pde_actuarial.ruin.result import RuinResult
from schemes.errors import ConvergenceError
from schemes.settings import Options, Settings

_NEGLIGIBLE = 1e-11  # the default atol

METHODS: dict[str, type[Method]] = {
    "primal": Primal,
    "dual": Dual,
    "expansion": Expansion,
    "dual_without_cross_term": LinearDual,
}


def ruin_probability(
    intensity: Intensity,
    market: Market,
    *,
    wealth: float,
    payout: float,
    stop_rate: float,
    method: str | None = None,
    **options: Unpack[Options],
) -> RuinResult:
    """The least probability, over all ways to invest, that wealth runs out before a time with hazard `stop_rate`.

    A large cohort receives `payout` a year per survivor, and `wealth` is per survivor. The `method` is one of:

    - "primal": the HJB equation, by policy iteration.
    - "dual": the free-boundary equation of the concave dual, transformed back. The result has a `dual_surface`.
    - "expansion": first order in the intensity's drift and variance, about a constant intensity.
    - "dual_without_cross_term": equation (5.4) of Cahyaningtias et al. It leaves out the term −w_λy² / w_yy of the
      dual equation, and so is **not** the probability of ruin: longevity risk may even move it the wrong way.

    By default it is the primal for a constant intensity. For a random one it is the dual, which needs fewer nodes,
    and the primal if its iteration does not settle.

    For the expansion and (5.4), `error` is that of solving their own equation, not their distance from the truth.
    """
    settings = Settings.of(options)
    if settings.atol is None:
        settings = replace(settings, atol=min(settings.tol, _NEGLIGIBLE))
    if method is not None:
        one_of(method, "method", tuple(METHODS))
    model = ruin_model(intensity, market, payout, stop_rate, settings.tol)
    wealth = number(wealth, "wealth", 0)

    def by(name: str) -> RuinResult:
        solver = METHODS[name](model)
        return solver.solve(
            wealth,
            solver.read,
            settings,
            lambda solution: RuinResult(solution, solver, name, wealth, intensity, market),
        )

    if method is None and model.span:
        with suppress(ConvergenceError):
            return by("dual")
    return by(method or "primal")
