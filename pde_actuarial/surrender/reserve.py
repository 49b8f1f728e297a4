"""The reserve under optimal surrender: V ≥ surrender, and Thiele's equation holds wherever V is larger."""

from dataclasses import replace

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import instance
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.surrender.result import SurrenderReserve
from pde_actuarial.surrender.rights import surrender_pieces, surrender_rights
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.lifetime import over_lifetime
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.jumps import exponentiated
from schemes.obstacles import bounded, bounded_on_dates
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance

_FRAME = 10.0  # standard deviations of drift, beyond which an asset's axis moves with its forward price


def surrender_reserve(
    contract: Contract, mortality: Intensity, market: Market, policies: int, settings: Settings
) -> SurrenderReserve:
    instance(market, "market", Market)
    built, parts = {}, surrender_pieces(contract)

    def build(horizon: float) -> Problem:
        basis = Basis(mortality, market, horizon, contract.age)
        if any(not piece.dated for piece in parts):  # a boundary at all times stands nearly still in the price
            basis.clock = replace(basis.clock, frame=_FRAME)
        terms, rights = thiele_terms(contract, basis), surrender_rights(contract, basis)
        built[horizon] = basis.scales, rights
        problem = bounded_on_dates(basis.problem(rights.names, **terms), rights.dated.items())
        return bounded(problem, rights.any_time) if rights.any_time else exponentiated(problem)

    problem = over_lifetime(build, contract, mortality, market, settings.tol, parts)
    problem = replace(problem, read=lambda snapshot: policies * snapshot.value())
    return solve_to_tolerance(
        problem,
        settings,
        lambda solution: SurrenderReserve(
            solution, *built[solution.problem.horizon], policies, contract, mortality, market
        ),
    )
