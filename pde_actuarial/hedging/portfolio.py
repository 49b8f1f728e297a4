"""A number of like policies with fixed amounts, and Thiele's equation for one of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import instance
from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.factor import Factor
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.lifetime import over_lifetime
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.errors import UnsupportedError
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance


@dataclass(frozen=True)
class Portfolio:
    contract: Contract
    mortality: Intensity
    market: Market
    policies: int

    def __post_init__(self) -> None:
        if isinstance(self.contract, MultiStateContract | Claims):
            raise UnsupportedError(f"hedging with bonds takes a Contract, not a {type(self.contract).__name__}")
        instance(self.contract, "contract", Contract)
        instance(self.market, "market", Market)
        if self.contract.surrender is not None:
            raise UnsupportedError("hedging with bonds takes no Contract.surrender")
        for piece in self.contract._all_pieces():
            if piece.state:
                raise UnsupportedError(f"hedging with bonds needs fixed amounts, but one depends on {piece.state[0]}")
        lapse = () if isinstance(self.contract.lapse, AgeCurve) else parameters(self.contract.lapse, "lapse", STATE)
        if assets := {"stock", "fund"}.intersection(lapse):
            raise UnsupportedError(f"hedging with bonds needs a Contract.lapse that does not depend on {min(assets)}")

    def basis(self, horizon: float, pricing: bool = True) -> Basis:
        """Its axes cover the paths of both measures, since a hedge is priced under one and run under the other."""
        basis, other = (
            Basis(self.mortality, self.market, horizon, self.contract.age, measure)
            for measure in (pricing, not pricing)
        )
        for name in ("rate", "intensity"):
            basis[name], other[name]  # asking for a variable makes its factor
            if name in basis.factors and name in other.factors:
                basis.factors[name] = _covering(basis.factors[name], other.factors[name])
        return basis

    def problem(self, build: Callable[[Basis], Problem], tol: float) -> Problem:
        """What `build` makes of a basis, over the term or the lifetime."""
        return over_lifetime(
            lambda horizon: build(self.basis(horizon)), self.contract, self.mortality, self.market, tol
        )

    def thiele(self, basis: Basis, **more: Any) -> Problem:
        """Component 0 is the reserve of one policy, and component 1, if any, the value of a death benefit of 1 that
        waits to be paid."""
        return basis.problem(**thiele_terms(self.contract, basis), **more)

    @cached_property
    def end(self) -> float:
        """The term, or for whole life a year by which nothing is left to pay, whatever the tolerance asked for."""
        term = self.contract.term
        return float(term) if math.isfinite(term) else self.problem(self.thiele, 1e-8).horizon

    @cached_property
    def gross(self) -> float:
        """Roughly what one policy would be worth if no amounts cancelled, or 1 if that is nothing."""
        absolute = self.problem(self.thiele, 1e-2).absolute()
        found = solve_to_tolerance(replace(absolute, with_horizon=None), Settings(0.1), lambda s: float(s.readings[0]))
        return found if 0 < found < math.inf else 1.0


def _covering(factor: Factor, other: Factor) -> Factor:
    return replace(factor, lower=min(factor.lower, other.lower), upper=max(factor.upper, other.upper))
