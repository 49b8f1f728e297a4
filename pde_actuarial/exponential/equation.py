"""The equation for V, the price of each of n policies in state k, in today's money:

V_t + L V + α n (unhedged variance) V_x² / 2 + G / (α n) + payments + Σ λ (exp(α (payout + V^j − V')) − 1) / α = 0.

V' = n V_n − (n − 1) V_(n−1) is the price of the last policy, and α is the aversion to wealth in today's money.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from grids.counts import CountSpan
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.investor import Investor
from pde_actuarial.exponential.liability import Liability, liability, running
from pde_actuarial.exponential.tilt import Tilt, frozen_price, pace, refuse_unbounded, tilted
from pde_actuarial.models.factor import Factor
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.fields import chain_basis
from pde_actuarial.multistate.reserve import dated_terms
from pde_actuarial.valuations.basis import MOST_AXES, Basis
from pde_actuarial.valuations.payments import Payments
from schemes.errors import UnsupportedError
from schemes.extrapolated import Extrapolated
from schemes.field import ONE, STEP, ZERO, Field, Where, by_component, variable
from schemes.logarithmic import NOWHERE, Logarithmic, Transition
from schemes.problem import Event, Problem

POLICIES = "policies"
_MOST_FIRST_STEPS = 60


class Pool(NamedTuple):
    """What is priced. Without `investing`, the run-off principles leave out the gain from the stock."""

    contract: Any
    mortality: Any
    market: Market
    risk_aversion: float
    policies: int
    principle: str
    investing: bool = True


class Model(NamedTuple):
    """A pool up to one horizon. Its components are the liability's states, and then any `baselines` of theirs."""

    problem: Problem
    investor: Investor
    owed: Liability
    aversion: float
    baselines: dict[int, int]


def model(pool: Pool, horizon: float, tol: float) -> Model:
    contract, policies = pool.contract, pool.policies
    basis = (Basis if isinstance(contract, Contract) else chain_basis)(
        pool.mortality, pool.market, horizon, contract.age, False
    )
    investor = Investor(basis)
    owed = liability(contract, pool.mortality, basis, investor.discount)
    aversion = pool.risk_aversion / (float(investor.discount(t=horizon)) if pool.principle == "terminal" else 1.0)
    gain = investor.gain * running(contract) if pool.principle != "terminal" and pool.investing else ZERO

    inside = [field for move in owed.moves for field in (move.rate, move.payout)]
    names = frozenset().union(*(field.names for field in (*inside, *owed.amounts())))
    unhedged = {name: variance for name, variance in investor.unhedged_variances().items() if name in names}
    if "fund" in unhedged:
        refuse_unbounded(owed, horizon, basis.point)
    # With no risk that the lives share, and no gain that lasts until the last of them, prices add up.
    pooled = policies > 1 and bool(unhedged or not gain.is_zero)
    if pooled:
        _check_countable(owed, unhedged, len(names & basis.factors.keys()))

    if "intensity" in unhedged:
        owed = owed._replace(
            moves=[move._replace(rate=_off_the_floor(move.rate, basis.factors["intensity"])) for move in owed.moves]
        )
    streams, moves, baselines = _with_gain(
        owed, gain / (aversion * (variable(POLICIES) if pooled else ONE)), pool.principle
    )
    terms = [Logarithmic(aversion, moves, unhedged, baselines)] if moves or unhedged else []
    steps, early = pace(owed, horizon, aversion, basis.point, tol)
    terminal, events = dated_terms(streams, horizon)
    problem = basis.problem(
        names,
        components=len(streams),
        source=by_component([stream.rate for stream in streams]),
        terminal=terminal,
        events=events + _renewals(owed, len(streams)),
        terms=terms,
        steered=frozenset(unhedged),
        dates=frozenset(early).union(*(field.dates for field in (*inside, *unhedged.values()))),
        read=lambda snapshot: policies * snapshot.value(owed.start),
        steps=steps,
        grading=2.0 if basis.zoom else 1.0,
    )

    tilts = {
        span.name: tilted(span, problem.drift[span.name], owed, horizon, aversion, policies, basis.point)
        for span in problem.spans
        if span.name in unhedged
    }
    problem = _following(problem, tilts, policies)
    if pooled:
        # The gain until the last death varies with the count from the first few policies on.
        bend = max(tilt.bend for tilt in tilts.values()) if gain.is_zero else 1.0
        problem = replace(
            problem,
            spans=(CountSpan.up_to(POLICIES, policies, 1 / (bend + 1e-300)), *problem.spans),
            point={**problem.point, POLICIES: float(policies)},
        )
    signed = any(callable(piece.amount) or piece.amount < 0 for piece in contract._all_pieces())
    if signed or contract._pieces("premium") or not gain.is_zero:  # amounts may cancel
        problem = replace(
            problem, gross=policies * float(frozen_price(owed.mapped(abs), horizon, 1e-100, basis.point)[0])
        )
    return Model(problem, investor, owed, aversion, baselines)


def _following(problem: Problem, tilts: dict[str, Tilt], policies: int) -> Problem:
    """With the axes, and the first steps, that the tilt calls for."""
    steps = max((1 + int(math.sqrt(policies * tilt.bend) / 3) for tilt in tilts.values()), default=1)
    if "fund" in tilts and (sweep := int(policies * tilts["fund"].slope)) >= 5:
        # The tilt carries the benefit's corners across the grid, and high columns would magnify their ripples.
        problem, steps = replace(problem, stepper=Extrapolated(3)), max(steps, sweep)
    return replace(
        problem,
        spans=tuple(tilts[span.name].span if span.name in tilts else span for span in problem.spans),
        steps=max(problem.steps, min(steps, _MOST_FIRST_STEPS)),
    )


def _off_the_floor(rate: Field, factor: Factor) -> Field:
    """The rate half a step off the factor's floor, where the logarithm of a chance would be infinite."""
    floor = factor.limits[0]
    if factor.log or factor.lower > floor or factor.name not in rate.names:
        return rate

    def evaluate(where: Where) -> Any:
        if STEP not in where:
            return rate.evaluate(where)
        rise = factor.drift.evaluate({**where, factor.name: floor}) * (where[STEP][1] - where[STEP][0]) / 2
        return rate.evaluate({**where, factor.name: where[factor.name] + rise})

    return Field(evaluate, rate.names | {"t"}, rate.dates)


def _with_gain(owed: Liability, gain: Field, principle: str) -> tuple[list[Payments], list[Transition], dict[int, int]]:
    """The payments, moves and baselines of all components, where `gain` accrues while a policy is in force."""
    states = len(owed.payments)
    earned = [gain if state in owed.in_force else ZERO for state in range(states)]
    if principle != "runoff_invested" or gain.is_zero:
        return (
            [Payments(rate + earns, sums) for (rate, sums), earns in zip(owed.payments, earned, strict=True)],
            owed.moves,
            {},
        )
    # The price is then measured from that of a contract which pays nothing.
    idle = [
        Transition(move.rate, ZERO, move.origin + states, NOWHERE if move.into == NOWHERE else move.into + states)
        for move in owed.moves
    ]
    return (
        owed.payments + [Payments(earns, []) for earns in earned],
        owed.moves + idle,
        {state: state + states for state in range(states)},
    )


def _renewals(owed: Liability, components: int) -> list[Event]:
    """At each year's end the benefits that waited are paid, and those of the year before start to wait."""
    add = by_component([owed.payments[k].sums[0][1] if k in owed.waiting else ZERO for k in range(components)])
    keep = by_component([ZERO if k in owed.waiting else ONE for k in range(components)])
    return [Event(time, add, keep) for time in owed.renewals]


def _check_countable(owed: Liability, unhedged: dict[str, Field], axes: int) -> None:
    """The number of policies in force must be all that there is to know of a pool's past."""
    if len(owed.in_force) > 1:
        raise UnsupportedError(
            "several policies with more than one state in force are priced only where their prices add up: with fixed "
            "intensities, no untraded fund, and under a run-off principle no gain from the stock. Use policies=1"
        )
    for state in owed.waiting:
        for name in owed.payments[state].sums[0][1].names & unhedged.keys():
            raise UnsupportedError(
                f"a death benefit that waits and depends on the {name} is priced for one policy "
                "only: use policies=1, or death_paid='immediately'"
            )
    if axes >= MOST_AXES:
        raise UnsupportedError(
            f"several policies can be priced with at most {MOST_AXES - 1} random variables; "
            "make one of stock, fund and intensity fixed, or use policies=1"
        )
