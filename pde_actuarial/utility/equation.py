"""The HJB equation of an insurer who invests, as a problem for the engine."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.models.intensities import BrownianIntensity
from pde_actuarial.models.preferences import Preference
from pde_actuarial.utility.book import Book, Policy
from pde_actuarial.utility.gauge import Gauge, gauge_of
from pde_actuarial.utility.hjb import WEALTH, Hamiltonian
from pde_actuarial.utility.opportunity import Opportunity, numeraire
from pde_actuarial.utility.reading import Reading
from pde_actuarial.valuations.basis import Basis
from schemes.errors import UnsupportedError
from schemes.extrapolated import Extrapolated
from schemes.field import COMPONENT, ZERO, Field, combine, variable
from schemes.march import march
from schemes.problem import Event, Problem
from schemes.snapshot import Snapshot

LINKED_JUMPS = "the wealth axis takes a benefit that depends on the stock, or jumps in the stock, but not both"
_DEVIATIONS = 5.0
# How near the axis first comes to the worst case, as a share of the surplus. A worst case that recedes lets wealth
# touch it, in a layer as thin as a time step. One that moves with the stock is not known so exactly.
_NEAREST, _NEAREST_WITH_STOCK = 1e-8, 0.03
_LEAST_SURPLUS = 0.03  # of the wealth: where the axis first expects the surplus over a dear worst case


def _per_component(weights: Any) -> Field:
    return combine(lambda component: np.asarray(weights, dtype=float)[component], COMPONENT)


def _span(gauge: Gauge, wealth: float, at_risk: float, depth: float, linked: bool) -> Span:
    """An axis that covers what the policies can do to wealth, and beyond that what the best investment does."""
    centre, scale = float(gauge.position(wealth)), max(abs(wealth), at_risk) or 1.0
    upper = float(gauge.position(wealth + at_risk))
    reach = depth * (_DEVIATIONS + depth / 2)
    if gauge.log:
        below, above = (abs(gauge.moved(centre, sign * reach) - centre) if reach else 0.0 for sign in (-1, 1))
        if above == math.inf:
            raise _unbounded("rises")
        if math.exp(lower := centre - min(below, 12.0) - 1) > 10 * at_risk:  # the worst case is out of reach
            return Span(WEALTH, lower, upper + above + 1, centre, 1.5, intervals=32)
        room = wealth - gauge.floor
        middle = (centre + math.log(max(room - at_risk, _LEAST_SURPLUS * room))) / 2
        lower = middle + math.log(_NEAREST_WITH_STOCK if linked else _NEAREST)
        return Span(WEALTH, lower, upper + above + 1, middle, 2.0, intervals=32 if linked else 56)
    if gauge.peak < math.inf:  # the distance from the peak is lognormal, on either side of it
        if depth and wealth < gauge.peak and gauge.moved(centre, -1.0) == -math.inf:
            raise _unbounded("falls")
        room = abs(gauge.peak - wealth) + at_risk or scale
        far = room * math.exp(reach + depth**2 + 0.5)
        return Span(WEALTH, gauge.peak - far, gauge.peak + far, centre, room, linear=(False, False), intervals=32)
    tolerance = min(centre - gauge.moved(centre, -1.0), gauge.moved(centre, 1.0) - centre)
    lower, margin = wealth - at_risk, tolerance if depth else min(tolerance, scale)
    below, above = (abs(gauge.moved(x, sign * reach) - x) if reach else 0.0 for x, sign in ((lower, -1), (upper, 1)))
    if not max(below, above) < 1e6 * margin:
        raise _unbounded("rises" if above >= below else "falls")
    return Span(
        WEALTH,
        lower - below - margin,
        upper + above + margin,
        centre,
        max(1.5 * margin, at_risk / 2),
        linear=(not gauge.curved,) * 2,
        intervals=32,
    )


def _unbounded(direction: str) -> ValueError:
    return ValueError(
        f"no investment is best: the utility is too near a straight line as wealth {direction}, so a larger "
        "position in the stock is always better. It must be strictly concave, or Stock.drift the short rate"
    )


def _payments(book: Book, money: Field, horizon: float) -> tuple[Field, list[Event]]:
    """What the sums on dates add to the frames and to the waiting benefits: at the horizon, and before it."""
    size, policy = book.size, book.policy
    components = 2 * size + len(policy.waiting)
    last, events = ZERO, []
    for paid, counts in zip(policy.payments, book.occupancy().T, strict=True):
        weights = _per_component(np.pad(counts, (size, len(policy.waiting))))
        added = {amount: weights * amount * money for amount in {amount for _, amount in paid.sums}}
        last = sum((added[amount] for time, amount in paid.sums if time >= horizon), last)
        events += [Event(time, added[amount]) for time, amount in paid.sums if time < horizon]
    waiting = sum(
        (
            _per_component(np.arange(components) == 2 * size + k) * amount * money
            for k, (_, amount) in enumerate(policy.waiting)
        ),
        ZERO,
    )
    if policy.waiting:
        kept = _per_component(np.arange(components) < 2 * size)
        events += [Event(float(time), waiting, kept) for time in policy.renewals]
    return last + waiting, events


def _check_risks(book: Book, opportunity: Opportunity, names: frozenset[str]) -> None:
    for name in ("fund", "intensity"):
        if any(name in amount.names for amount in book.policy.amounts()) or (name == "fund" and name in names):
            raise UnsupportedError(
                f"the wealth axis takes no amount that depends on a random {name}, which cannot be "
                "hedged; Exponential does"
            )
    if "stock" in names and opportunity.jumps is not None:
        raise UnsupportedError(LINKED_JUMPS)


def _kinked(gauge: Gauge, span: Span) -> bool:
    """Whether the utility's slope or curvature jumps, by more than rounding could explain, where it matters."""
    near = max(span.lower, span.centre - 3 * span.width), min(span.upper, span.centre + 3 * span.width)
    levels = gauge.level(np.array(find_breaks(gauge.level, *near))[:, None] + 1e-3 * span.width * np.arange(-2.0, 3.0))
    return bool((np.ptp(np.diff(levels, 2), axis=1) > 1e-5 * np.ptp(levels, axis=1)).any())


def _tuned(problem: Problem, gauge: Gauge, policy: Policy) -> Problem:
    """With no more order expected, or sought by extrapolation, than the solution has."""
    span, linked = problem.spans[-1], "stock" in problem.point
    # With one kind of payment and none on a move, the worst case is simply that the policy stays in force.
    recedes = gauge.log and (
        any(not cost.is_zero for cost in policy.costs()) or sum(not amount.is_zero for amount in policy.amounts()) > 1
    )
    if _kinked(gauge, span):
        problem = replace(problem, orders=(2,), erratic=True, steps=4, grading=2.0, stepper=Extrapolated(2))
    elif linked and recedes:
        problem = replace(problem, space_order=2, erratic=True, steps=4, stepper=Extrapolated(3))
    elif linked or recedes:  # wealth and the stock share one noise, and their mixed derivative is explicit
        problem = replace(problem, stepper=Extrapolated(4 if linked else 5))
    return problem


def wealth_problem(
    book: Book, basis: Basis, preference: Preference, wealth: float, runoff: bool, reading: type[Reading]
) -> tuple[Problem, Hamiltonian]:
    """The problem, whose snapshots are of the kind `reading`, and its terms."""
    policy, horizon = book.policy, basis.clock.horizon
    opportunity, money = Opportunity.of(basis), numeraire(basis, not runoff)
    fields = [
        *policy.amounts(),
        *(move.intensity for move in policy.moves),
        opportunity.excess,
        opportunity.volatility,
        money,
    ]
    names = frozenset().union(*(field.names for field in fields))
    _check_risks(book, opportunity, names)
    wealth, at_risk = wealth * float(money(t=0.0)), book.policies * policy.at_risk(basis, money)
    gauge = gauge_of(preference, wealth, at_risk)
    if gauge.log and "intensity" in names and isinstance(basis.mortality, BrownianIntensity):
        raise UnsupportedError(
            "a BrownianIntensity can turn negative, and so has no worst case for a utility with a floor"
        )
    span = _span(gauge, wealth, at_risk, opportunity.depth, "stock" in names)

    last, events = _payments(book, money, horizon)
    components = 2 * book.size + len(policy.waiting)
    terminal = last + _per_component(np.arange(components) < book.size) * combine(gauge.level, variable(WEALTH))
    problem = basis.problem(
        names,
        terminal=terminal,
        events=events,
        components=components,
        dates=frozenset().union(*(field.dates for field in fields)),
    )
    terms = Hamiltonian(
        book, gauge, opportunity, money, {name: basis.factors[name] for name in problem.point}, horizon, runoff
    )

    def solver(*arguments: Any) -> list[Snapshot]:
        return [reading.of(snapshot, terms) for snapshot in march(*arguments)]

    if gauge.log and wealth - gauge.floor < 1.5 * at_risk:  # the price may leave little over, which matters at once
        problem = replace(problem, dates=problem.dates.union(horizon / 4.0 ** np.arange(1, 7)))
    return _tuned(
        replace(
            problem,
            spans=(*problem.spans, span),
            point={**problem.point, WEALTH: float(gauge.position(wealth))},
            terms=terms.terms(),
            solver=solver,
            steered=frozenset((*problem.point, WEALTH)),
            gross=at_risk or None,
            stepper=Extrapolated(5) if abs(wealth) > 1e4 * at_risk > 0 else None,  # more columns would magnify rounding
        ),
        gauge,
        policy,
    ), terms
