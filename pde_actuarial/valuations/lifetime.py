"""The two open ends of a life: a term without end, and ages past the last of a table."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Piece
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve, check_curve, force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity, base_curve, with_base
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.results.result import Result
from schemes.cutoff import LONGEST_HORIZON
from schemes.field import Field, as_field
from schemes.problem import Problem
from schemes.settings import Settings

Valued = TypeVar("Valued", bound=Result)


class TableEndWarning(UserWarning):
    """The value depends, by more than the tolerance, on mortality past a table's last age."""


def over_lifetime(
    build: Callable[[float], Problem],
    contract: Contract,
    mortality: Intensity,
    market: Market,
    tol: float,
    further: Sequence[Piece] = (),
) -> Problem:
    """The problem that `build` makes for a horizon: the term, or for whole life one that error control may move.

    It lies beyond the start of every payment of the contract, and of any `further` ones.
    """
    if math.isfinite(contract.term):
        return build(float(contract.term))
    age, lapse, parts = contract.age, contract.lapse, [*contract._all_pieces(), *further]
    curve = base_curve(mortality)
    check_curve(curve, "mortality")
    if isinstance(curve, AgeCurve):
        left = curve._years_left(Clock(math.inf, age).issue_age(f"mortality, a {type(curve).__name__},"))
        if math.isfinite(left):
            return build(float(math.ceil(left - 1e-9)))
    if (last := max((piece.end for piece in parts), default=0.0)) < math.inf:
        return build(float(math.floor(last) + 1))
    clock = Clock(math.inf, age)
    decay = force(curve, "mortality", clock) * (0.5 if isinstance(mortality, RANDOM_INTENSITIES) else 1.0)
    decay += long_rate(market, clock) + (0.0 if callable(lapse) or isinstance(lapse, AgeCurve) else lapse)
    return endless(build, partial(_time_to_fade, decay, mortality), parts, tol)


def endless(
    build: Callable[[float], Problem], fades: Callable[[float, float], float], parts: Sequence[Piece], tol: float
) -> Problem:
    """A problem whose horizon error control may move.

    `fades(start, depth)` is when the discounted chance of staying in force from `start` has fallen to exp(−depth).
    """
    faded = fades(max(piece.start for piece in parts), 4 - math.log(tol))
    if math.isinf(faded):
        raise ValueError(
            f"term=math.inf needs mortality and interest that end the contract within {LONGEST_HORIZON:g} "
            "years, and these do not: its value may be infinite"
        )

    def up_to(horizon: float) -> Problem:
        return replace(build(float(math.ceil(horizon))), with_horizon=up_to)

    return up_to(max(faded / 0.85, 8.0))


def long_rate(market: Market, clock: Clock) -> Field:
    """The rate of interest, or a little less than a random one's mean."""
    if not isinstance(market.rate, RANDOM_RATES):
        return clock.field(market.rate, "Market.rate")
    drift, reversion = (field(t=50.0) for field in market.rate._affine._coefficients(clock)[:2])
    return as_field(0.8 * (drift / reversion if reversion > 0 else market.rate.initial))


def _time_to_fade(decay: Field, mortality: Intensity, start: float, depth: float) -> float:
    """When the integral of a rate of decay from `start` reaches `depth`."""
    for block in np.arange(start, LONGEST_HORIZON * 0.8, 40.0):
        years = block + np.arange(1.0, 41.0)
        fallen = np.cumsum(decay(t=years - 0.5) + np.zeros(40))
        if fallen.max() >= depth:
            return float(years[np.argmax(fallen >= depth)])
        depth -= fallen[-1]
        if (
            block > start + 80
            and isinstance(mortality, RANDOM_INTENSITIES)
            and base_curve(mortality) == getattr(mortality, "initial", None)
        ):
            return float(block)  # its drift is unknown here; error control goes on from this
    return math.inf


def _continued(mortality: Any, age: float, term: float) -> Any:
    """The model or the chain with its tables' last rates kept, or None if the term does not reach their ends."""
    if isinstance(mortality, MarkovChain):
        chain = mortality._with_curves(lambda curve, older: curve._continued(age + older, term))
        return None if chain == mortality else chain
    curve = base_curve(mortality)
    continued = curve._continued(age, term) if isinstance(curve, AgeCurve) else None
    return None if continued is None else with_base(mortality, continued)


def watching_table_end(value: Callable[[Any], Valued], contract: Any, mortality: Any, settings: Settings) -> Valued:
    """`value(mortality)`, with a warning if keeping a table's last rate would move it by more than the tolerance."""
    result = value(mortality)
    if contract.age is None or (continued := _continued(mortality, contract.age, contract.term)) is None:
        return result
    other = value(continued)
    moved = abs(other.value - result.value)
    if moved > max(settings.tol * abs(result.value), settings.atol or 0.0, result.error + other.error):
        warnings.warn(
            f"the contract runs past the table's last age, where q is taken to be 1; keeping the last q instead would "
            f"move the value by {moved:.3g}, more than tol. Extend the table or shorten the term",
            TableEndWarning,
            3,
        )
    return result
