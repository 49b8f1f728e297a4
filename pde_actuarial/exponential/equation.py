"""The equation for V, the price of each of n policies in state k, in today's money:

V_t + L V + α n (unhedged variance) V_x² / 2 + G / (α n) + payments + Σ λ (exp(α (payout + V^j − V')) − 1) / α = 0.

V' = n V_n − (n − 1) V_(n−1) is the price of the last policy, and α is the aversion to wealth in today's money.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.investor import Investor
from pde_actuarial.exponential.layers import (
    Exposed,
    averaged_as_paid,
    exposures,
    straightening_power,
    wandering,
    with_layers,
)
from pde_actuarial.exponential.liability import Liability, liability, running
from pde_actuarial.exponential.negative import Negative
from pde_actuarial.exponential.pooling import Pooling
from pde_actuarial.exponential.tilt import refuse_unbounded
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.fields import chain_basis
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments
from pde_actuarial.valuations.shear import sheared
from pde_actuarial.valuations.thiele import dated_terms
from schemes.chart import Chart
from schemes.field import ONE, ZERO, Field, by_component
from schemes.guarded import Guarded
from schemes.logarithmic import NOWHERE, Transition
from schemes.problem import Event, Problem

_STILL_FRAME = 8.0  # deviations of drift


class Pool(NamedTuple):
    """What is priced. Without `investing`, the run-off principles leave out the gain from the stock."""

    contract: Any
    mortality: Any
    market: Market
    risk_aversion: float
    policies: int
    principle: str
    investing: bool = True
    negative: Negative = Negative.FREE
    start: float | None = None  # on the intensity's axis, in place of the model's own


class Model(NamedTuple):
    """A pool up to one horizon. Its components are the liability's states, and then any `baselines` of theirs."""

    problem: Problem
    investor: Investor
    owed: Liability
    aversion: float
    baselines: dict[int, int]


def model(pool: Pool, horizon: float, tol: float, still: bool = False) -> Model:
    """With `still`, the assets' axes move with their forward prices only if they must."""
    contract, policies = pool.contract, pool.policies
    basis = (Basis if isinstance(contract, Contract) else chain_basis)(
        pool.mortality, pool.market, horizon, contract.age, False
    )
    if still:
        basis.clock = replace(basis.clock, frame=_STILL_FRAME)
    if pool.start is not None:
        _start_from(pool.start, basis)
    investor = Investor(basis)
    owed = liability(contract, pool.mortality, basis, investor.discount)
    aversion = pool.risk_aversion / (float(investor.discount(t=horizon)) if pool.principle == "terminal" else 1.0)
    gain = investor.gain * running(contract) if pool.principle != "terminal" and pool.investing else ZERO

    inside = [field for move in owed.moves for field in (move.rate, move.payout)]
    names = frozenset().union(*(field.names for field in (*inside, *owed.amounts())))
    unhedged = {name: variance for name, variance in investor.unhedged_variances().items() if name in names}
    if "fund" in unhedged:
        refuse_unbounded(owed, horizon, basis.point)
    axes = len(names & basis.factors.keys())
    pooling = Pooling(contract, policies, owed, basis, aversion, unhedged, not gain.is_zero, axes, pool.negative)
    streams, moves, baselines = _with_gain(
        owed, gain if gain.is_zero else gain / (aversion * pooling.count), pool.principle
    )
    terminal, events = dated_terms(streams, horizon)
    problem = basis.problem(
        names,
        components=len(streams),
        source=by_component([stream.rate for stream in streams]),
        terminal=terminal,
        events=events + _renewals(owed, len(streams)) if owed.renewals else events,
        steered=frozenset(unhedged),
        dates=frozenset().union(*(field.dates for field in (*inside, *unhedged.values()))),
        read=lambda snapshot: policies * snapshot.value(owed.start),
        grading=2.0 if basis.zoom else 1.0,
    )

    on_fund = aversion * policies if "fund" in unhedged else 0.0
    exposed = exposures(owed, horizon, aversion, on_fund) if basis.zoom else []
    for each in wandering(problem, exposed, tol):
        if basis.scales[each.axis].names and not still:  # it may be the axis that moves
            return model(pool, horizon, tol, still=True)
        if len(each.amount.names) == 2:
            paid = averaged_as_paid(each, problem)
            moves = [move._replace(payout=paid) if move.payout is each.amount else move for move in moves]
    problem = pooling.complete(problem, moves, baselines, tol)
    if on_fund:
        # The squared gradient at a corner adds a term in t^(3/2), which milder grading would mix with the mesh's error.
        # With a stock axis too there are so few steps that the longest of them matters more.
        problem = problem.but(solver=Guarded("fund", on_fund), grading=2.0 if "stock" in problem.point else 3.0)
    if basis.zoom:
        problem = _resolving(problem, exposed, tol)
    return Model(problem, investor, owed, aversion, baselines)


def _start_from(start: float, basis: Basis) -> None:
    """Move the intensity's start, and stretch its range by as much."""
    basis["intensity"]  # makes the factor
    factor = basis.factors["intensity"]
    lower, upper = (
        end * start / factor.start if factor.log else end + start - factor.start for end in (factor.lower, factor.upper)
    )
    lower = max(min(lower, factor.lower), factor.limits[0])
    basis.factors["intensity"] = replace(factor, start=start, lower=lower, upper=max(upper, factor.upper))


def _resolving(problem: Problem, exposed: list[Exposed], tol: float) -> Problem:
    """On axes that suit the noise and the benefits' breaks, with nodes and steps for the layers that those start."""

    def finish(inner: Problem, chart: Chart) -> Problem:
        def pulled(move: Transition) -> Transition:
            return move._replace(
                rate=chart.pulled(move.rate), payout=chart.pulled(move.payout), forgone=chart.pulled(move.forgone)
            )

        terms: Any = inner.terms
        inner = replace(inner, terms=[replace(term, transitions=list(map(pulled, term.transitions))) for term in terms])
        along = [each for each in exposed if chart.diffuses or each.axis == "stock"]
        return with_layers(inner, [each._replace(amount=chart.pulled(each.amount)) for each in along], tol)

    flows = any(each.flows for each in exposed)
    shorn = sheared(problem, straightening_power(problem, exposed, tol), finish, flows)
    return with_layers(problem, exposed, tol) if shorn is problem else shorn


def _with_gain(owed: Liability, gain: Field, principle: str) -> tuple[list[Payments], list[Transition], dict[int, int]]:
    """The payments, moves and baselines of all components, where `gain` accrues while a policy is in force."""
    if gain.is_zero:
        return owed.payments, owed.moves, {}
    states = len(owed.payments)
    earned = [gain if state in owed.in_force else ZERO for state in range(states)]
    if principle != "runoff_invested":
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
