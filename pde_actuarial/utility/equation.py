"""The HJB equation of an insurer who invests, or its dual, as a problem for the engine."""

from dataclasses import replace
from typing import Any

from pde_actuarial.models.intensities import BrownianIntensity
from pde_actuarial.models.preferences import Preference
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.dual import Dual
from pde_actuarial.utility.dual_prices import DualPrices
from pde_actuarial.utility.gauge import gauge_of
from pde_actuarial.utility.hjb import Hamiltonian
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import WEALTH
from pde_actuarial.utility.opportunity import Opportunity, numeraire
from pde_actuarial.utility.snapshots import ExpectedUtility, Prices, WealthSnapshot
from pde_actuarial.valuations.basis import Basis
from schemes.errors import UnsupportedError
from schemes.march import march
from schemes.problem import Problem
from schemes.snapshot import Snapshot

LINKED_JUMPS = "the wealth axis takes a benefit that depends on the stock, or jumps in the stock, but not both"


def _check_risks(book: Book, opportunity: Opportunity, names: frozenset[str]) -> None:
    for name in ("fund", "intensity"):
        if any(name in amount.names for amount in book.policy.amounts()) or (name == "fund" and name in names):
            raise UnsupportedError(
                f"the wealth axis takes no amount that depends on a random {name}, which cannot be "
                "hedged; Exponential does"
            )
    if "stock" in names and opportunity.jumps is not None:
        raise UnsupportedError(LINKED_JUMPS)


def wealth_problem(
    book: Book, basis: Basis, preference: Preference, wealth: float, runoff: bool
) -> tuple[Problem, Insurer]:
    """The problem, whose snapshots read prices or, with no policies, expected utilities; and whose problem it is."""
    policy = book.policy
    opportunity = Opportunity.of(basis)
    money = numeraire(basis, not runoff)
    fields = [
        *policy.amounts(),
        *(move.intensity for move in policy.moves),
        opportunity.excess,
        opportunity.volatility,
        money,
    ]
    names = frozenset().union(*(field.names for field in fields))
    _check_risks(book, opportunity, names)
    wealth = wealth * float(money(t=0.0))
    at_risk = book.policies * policy.at_risk(basis, money)
    gauge = gauge_of(preference, wealth, at_risk)
    if gauge.log and "intensity" in names and isinstance(basis.mortality, BrownianIntensity):
        raise UnsupportedError(
            "a BrownianIntensity can turn negative, and so has no worst case for a utility with a floor"
        )
    problem = basis.problem(
        names,
        components=book.components,
        dates=frozenset().union(*(field.dates for field in fields)),
        gross=at_risk or None,
    )
    kind: type[Insurer] = Hamiltonian
    snapshot_kind: type[WealthSnapshot] = Prices if book.policies else ExpectedUtility
    if book.policies and gauge.log and "stock" in names:
        kind, snapshot_kind = Dual, DualPrices
    factors = {name: basis.factors[name] for name in problem.point}
    insurer = kind(book, gauge, opportunity, money, factors, problem.horizon, runoff, wealth, at_risk)
    problem = insurer.completed(replace(problem, point={**problem.point, WEALTH: insurer.origin}))

    def solver(*arguments: Any) -> list[Snapshot]:
        return [snapshot_kind.of(snapshot, insurer) for snapshot in (problem.solver or march)(*arguments)]

    # For the limit on work: the terms cost more than a sweep, and the jumps much more.
    solver.effort = 6 if opportunity.jumps else 2  # type: ignore[attr-defined]
    return replace(problem, solver=solver), insurer
