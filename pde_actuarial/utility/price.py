"""The indifference price under any utility: the root of V(wealth + P, with the policies) = V(wealth, without)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import Preference
from pde_actuarial.multistate.fields import chain_basis, starting_state
from pde_actuarial.multistate.lifetime import over_chain_lifetime
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.results.result import Result
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.equation import LINKED_JUMPS, wealth_problem
from pde_actuarial.utility.opportunity import check_market
from pde_actuarial.utility.policy import Policy
from pde_actuarial.utility.results import UtilityPrice
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.lifetime import over_lifetime, watching_table_end
from schemes.errors import UnsupportedError
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance

_ROUNDING = 2e-11  # of the wealth: the price is a difference of two wealths, and cannot be known more closely
_LOOSER = 100  # the investment needs two derivatives, and is held to this many times the tolerance


def _check(contract: Any, mortality: Any, market: Market, principle: str) -> None:
    check_market(market)
    if isinstance(contract, Claims):
        raise UnsupportedError("the wealth axis takes no Claims; Quadratic does")
    if not isinstance(contract, Contract):
        starting_state(contract, mortality)
    elif contract.surrender is not None:
        raise UnsupportedError("indifference_price takes no Contract.surrender")
    if (
        market.stock
        and market.stock.jumps
        and any("stock" in parameters(piece.amount, "an amount", STATE) for piece in contract._all_pieces())
    ):
        raise UnsupportedError(LINKED_JUMPS)
    if math.isinf(contract.term) and principle == "terminal":
        raise UnsupportedError(
            "principle='terminal' is the utility of wealth at the term, so it needs a finite one; "
            "for whole life use 'runoff' or 'runoff_invested'"
        )


def utility_price(
    contract: Any,
    mortality: Any,
    market: Market,
    preference: Preference,
    policies: int,
    principle: str,
    wealth: float,
    settings: Settings,
) -> Result:
    _check(contract, mortality, market, principle)
    single = isinstance(contract, Contract)

    def read(snapshot: Any) -> list[Any]:
        book = snapshot.insurer.book
        price = snapshot.value(regime := book.regime(book.policy.start, policies))
        return [price, snapshot.holding(regime, snapshot.point, wealth + price)]

    def sizes(found: Array) -> list[float]:
        return [max(abs(found[0]), _ROUNDING * abs(wealth) / settings.tol), _LOOSER * np.abs(found).max()]

    def value(model: Any) -> Result:
        bases = []

        def build(horizon: float) -> Problem:
            bases.append(basis := (Basis if single else chain_basis)(model, market, horizon, contract.age, False))
            book = Book(Policy.of(contract, model, basis), policies, twins=principle == "runoff_invested")
            return wealth_problem(book, basis, preference, wealth, principle != "terminal")[0]

        lifetime: Any = over_lifetime if single else over_chain_lifetime
        problem = lifetime(build, contract, model, market, settings.tol)
        return solve_to_tolerance(
            replace(problem, read=read, sizes=sizes),
            settings,
            lambda solution: UtilityPrice(
                solution, bases[0], preference, wealth, principle, policies=policies, contract=contract, mortality=model
            ),
        )._verified()

    return watching_table_end(value, contract, mortality, settings)
