"""The indifference price under the loss (wealth − target)².

With the policies sold for P, the least loss is p̃ (wealth + P − reserve − g)² + risk, where g is the target discounted
to today. Without them it is p̃ (wealth − g)². The price is the lesser P that makes the two equal.
"""

import math
from dataclasses import replace
from typing import Any

from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import Quadratic
from pde_actuarial.quadratic.hedge import QuadraticHedge, reading_sizes, readings
from pde_actuarial.quadratic.loss import loss_equations
from pde_actuarial.valuations.lifetime import watching_table_end
from schemes.errors import UnsupportedError
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance


class QuadraticPrice(QuadraticHedge):
    """The strategy's `wealth` is by default the insurer's with the price received."""

    preference: Quadratic
    principle = "terminal"


def quadratic_price(
    contract: Any,
    mortality: Intensity,
    market: Market,
    preference: Quadratic,
    policies: int,
    principle: str,
    wealth: float,
    settings: Settings,
) -> QuadraticPrice:
    if principle != "terminal":
        raise UnsupportedError(f"principle={principle!r} needs an Exponential preference; Quadratic takes 'terminal'")

    def price(model: Intensity) -> QuadraticPrice:
        loss = loss_equations(contract, model, market, policies, profit=preference.target)
        weight, goal = float(loss.targets.weight(t=0.0)), float(loss.targets.surplus(t=0.0))
        if (gap := goal - wealth) <= 0:
            raise ValueError(
                f"no price exists: wealth={wealth:g} already reaches Quadratic.target, which is worth "
                f"{goal:g} today, and from there on this preference takes more money to be worse"
            )

        def read(snapshot: Snapshot) -> list[float]:
            parts = loss.parts(snapshot)
            variance = parts.risk / weight
            value = parts.reserve + variance / (gap + math.sqrt(max(gap * gap - variance, 0.0)))
            return readings(loss, parts, value, wealth + value)

        def present(solution: Solution) -> QuadraticPrice:
            risk, error = solution.readings[3], solution.errors[3]
            if risk - error > weight * gap * gap:
                raise ValueError(
                    f"no price exists: the risk that cannot be hedged, {risk:.6g}, is more than the whole loss without "
                    f"the policies, {weight * gap * gap:.6g}. It takes wealth below "
                    f"{goal - math.sqrt(risk / weight):.6g}, or a higher Quadratic.target"
                )
            result = QuadraticPrice(solution, "indifference price", loss, contract, wealth, float(solution.readings[0]))
            result.preference, result.profit = preference, preference.target
            return result

        problem = replace(loss.problem, read=read, sizes=lambda found: reading_sizes(found, weight, 0.0, False))
        return solve_to_tolerance(problem, settings, present)

    return watching_table_end(price, contract, mortality, settings)
