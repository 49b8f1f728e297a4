"""Whole life for a chain."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.intensities import base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.chain import MarkovChain, lives_of
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.multistate.fields import chain_basis, in_force, intensities, starting_state
from pde_actuarial.multistate.pace import transition_matrices
from pde_actuarial.valuations.lifetime import endless, long_rate
from schemes.cutoff import LONGEST_HORIZON
from schemes.problem import Problem


def over_chain_lifetime(
    build: Callable[[float], Problem], contract: MultiStateContract, chain: MarkovChain, market: Market, tol: float
) -> Problem:
    """The problem that `build` makes for a horizon: the term, or for whole life one that error control may move."""
    starting_state(contract, chain)
    if math.isfinite(contract.term):
        return build(float(contract.term))
    parts, states = contract._all_pieces(), in_force(contract, chain)
    # A year more than the tables' lets those who die at their very end pass through every state.
    end = min(
        max((piece.end for piece in parts), default=0.0),
        max((_years_in(state, chain, contract.age) for state in states), default=0.0),
    )
    if end < math.inf:
        return build(float(math.floor(end) + 1))
    return endless(build, partial(_time_to_fade, chain, states, market, contract.age), parts, tol)


def _years_in(state: str, chain: MarkovChain, age: float | None) -> float:
    """The time after which a table lets nobody stay in a state."""
    if age is None:
        return math.inf
    return min(
        (
            curve._years_left(age + life.older)
            for (origin, _), model in chain.intensities.items()
            if origin == state
            for life in lives_of(model)
            if isinstance(curve := base_curve(life.curve), AgeCurve)
        ),
        default=math.inf,
    )


def _time_to_fade(
    chain: MarkovChain, states: list[str], market: Market, age: float | None, start: float, depth: float
) -> float:
    """When the discounted chance of being in these states, from any of them at `start`, falls to exp(−depth)."""
    held = np.eye(len(states))
    for block in np.arange(math.floor(start), LONGEST_HORIZON * 0.8, 40.0):
        basis, years = chain_basis(chain, market, block + 40, age), block + np.arange(40) + 0.5
        rates = {pair: field(t=years, **basis.point) for pair, field in intensities(chain, basis).items()}
        interest = long_rate(market, Clock(math.inf, age))(t=years) + 0 * years
        for year, step in zip(years, transition_matrices(states, rates, 1.0, interest), strict=True):
            held = held @ step
            if held.sum(axis=1).max() < math.exp(-depth):
                return float(year + 0.5)
        if held.max() > 1e100:
            break
    return math.inf
