"""The equations of the least quadratic loss.

The reserve R of one policy solves its own equation under the minimal martingale measure. What no hedge removes from n
policies is n U + n (n − 1) C, and under the real-world measure, with ρ the residual variance of R and λ the
rate of exit,

    U_t + L U − λ U + p̃ (ρ + λ (benefit − R)²) = 0,        C_t + L C − 2λ C + p̃ ρ = 0.

Claims end no policy, and add p̃ λ E[payment²] to the first equation.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import instance
from pde_actuarial.inputs.functions import STATE, Coefficient, parameters
from pde_actuarial.models.assets import fund_premium, risk_premium, total_variance
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.claims import Claims, payment_rate
from pde_actuarial.quadratic.exposure import Exposure
from pde_actuarial.quadratic.ranges import growth_power, make_room
from pde_actuarial.quadratic.risk_source import RiskSource, variance_within_cells
from pde_actuarial.quadratic.targets import Targets, targets
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.errors import UnsupportedError
from schemes.field import COMPONENT, ONE, ZERO, Field, combine, variable
from schemes.jumps import JumpTerm, exponentiated
from schemes.problem import Problem
from schemes.snapshot import Snapshot

_PURPOSE = "quadratic hedging"


class Parts(NamedTuple):
    """For all the policies, today."""

    reserve: float
    hedge: float
    risk: float


@dataclass(frozen=True, eq=False)
class Loss:
    """`premium` is a = (μ − r) / v. The component `own` is U, and C follows it if there are several policies."""

    problem: Problem
    reserve_problem: Problem
    basis: Basis
    exposure: Exposure
    targets: Targets
    premium: Field
    own: int
    policies: int

    def parts(self, snapshot: Snapshot) -> Parts:
        n, grid = self.policies, snapshot.grid
        risk = n * snapshot.value(self.own) + (n * (n - 1.0) * snapshot.value(self.own + 1) if n > 1 else 0.0)
        hedge = grid.interpolate(self.exposure.hedge(grid, snapshot.smooth[0], snapshot.time), snapshot.point)
        return Parts(n * float(snapshot.value()), n * float(hedge), max(float(risk), 0.0))


def loss_equations(
    contract: Contract | Claims,
    intensity: Intensity,
    market: Market,
    policies: int,
    running_weight: float = 0.0,
    profit: Coefficient = 0.0,
) -> Loss:
    _check(contract, market)
    basis = Basis(intensity, market, contract.term, contract.age)
    clock, rate, stock = basis.clock, basis["rate"], market.stock
    if rate.names - {"t"}:
        raise UnsupportedError(
            f"{_PURPOSE} needs a short rate that is not random; risk_minimizing_hedge takes one that is"
        )
    premium = excess = ZERO
    if stock:
        variance = total_variance(stock, clock, _PURPOSE)
        premium = risk_premium(stock, clock, rate, _PURPOSE)
        excess = premium * variance
        basis["stock"]  # warns of a signed measure, also where no amount depends on the stock
    goals = targets(rate, premium * excess, running_weight, clock.field(profit, "profit"), clock.horizon)

    if isinstance(contract, Claims):
        alone = basis.problem(discount=rate, source=payment_rate(contract, basis))
        claims_variance = payment_rate(contract, basis, 2)
    else:
        alone, claims_variance = basis.problem(**thiele_terms(contract, basis)), ZERO
    excesses = {"stock": excess, "fund": fund_premium(market, clock, rate) if "fund" in alone.point else ZERO}
    growths = {name: growth_power(alone, basis.factors[name]) for name in excesses if name in alone.point}
    for name, growth in growths.items():
        make_room(basis, basis.factors[name], excesses[name], 2 * growth)
    # A local volatility decides how well the stock hedges a fund, so it needs an axis.
    local = stock and "fund" in alone.point and "stock" in parameters(stock.volatility, "Stock.volatility", STATE)
    factors = basis.problem([*alone.point, *["stock"] * bool(local)])
    exposure = Exposure(basis, list(factors.point), straight=growths.get("stock", 0.0) <= 1, rough=_ends_rough(alone))
    problem = _with_risk(
        _real_world(factors, alone.components, excesses),
        alone,
        exposure,
        goals.weight,
        claims_variance,
        min(policies, 2),
    )
    alone = replace(
        alone,
        spans=factors.spans,
        point=factors.point,
        drift=factors.drift,
        diffusion=factors.diffusion,
        covariance=factors.covariance,
        terms=factors.terms,
        grading=problem.grading,
    )
    return Loss(
        exponentiated(problem), exponentiated(alone), basis, exposure, goals, premium, alone.components, policies
    )


def _from(first: int) -> Field:
    """One in the components from the first on."""
    return combine(lambda component: 1.0 * (component >= first), COMPONENT)


def _real_world(factors: Problem, own: int, excesses: dict[str, Field]) -> Problem:
    """The factors, with the assets' excess returns and their own jumps in the components from `own` on."""
    real = _from(own)
    drift = {name: field + real * excesses.get(name, ZERO) * variable(name) for name, field in factors.drift.items()}
    terms = [
        replace(term, tilt=(1 - real) * term.tilt, growth=(term.growth or ZERO) + real * excesses["stock"], fed=True)
        for term in factors.terms
        if isinstance(term, JumpTerm)
    ]
    return replace(factors, drift=drift, terms=terms)


def _with_risk(
    factors: Problem, alone: Problem, exposure: Exposure, weight: Field, claims_variance: Field, count: int
) -> Problem:
    """The reserve's equation `alone`, followed by `count` more: U, and perhaps C."""
    own, exits = alone.components, [exit for exit in alone.transfers if not exit.rate.is_zero]
    real, leaving = _from(own), sum((exit.rate for exit in exits), ZERO)

    @cache
    def paid(amount: Field) -> Field:
        """Detail that is too fine for the grid turns into variance at once, before the date of payment."""
        if amount.names - {"t", "stock"}:
            return (1 - real) * amount
        return (1 - real) * amount + real * weight * exposure.unspanned * variance_within_cells(amount)

    # It varies by component even where it is zero, so that the table of incomes has a place for every node.
    discount = combine(
        lambda k, rate, force: np.where(k < own, rate, (k + 1 - own) * force), COMPONENT, alone.discount, leaving
    )
    events = [
        replace(event, add=paid(event.add), keep=ONE if event.keep is ONE else (1 - real) * event.keep + real)
        for event in alone.events
    ]
    return replace(
        factors,
        components=own + count,
        terminal=paid(alone.terminal),
        events=events,
        transfers=alone.transfers,
        discount=discount,
        source=(1 - real) * alone.source,
        terms=(RiskSource(exposure, weight, exits, leaving, claims_variance, own), *factors.terms),
        dates=factors.dates.union(weight.dates, claims_variance.dates),
        grading=2.0 if _ends_rough(alone) else 1.0,
    )


def _check(contract: Any, market: Market) -> None:
    if isinstance(contract, MultiStateContract):
        raise UnsupportedError(f"{_PURPOSE} takes a Contract or Claims, not a MultiStateContract")
    instance(contract, "contract", Contract, Claims)
    instance(market, "market", Market)
    if (risk := market.mortality_risk) and (risk.drift or risk.reversion or risk.loading):
        raise UnsupportedError(f"{_PURPOSE} reserves under the minimal martingale measure: it takes no MortalityRisk")
    if isinstance(contract, Claims):
        return
    if math.isinf(contract.term):
        raise UnsupportedError(f"{_PURPOSE} aims at wealth at the term, so it needs a finite one")
    if contract.surrender is not None:
        raise UnsupportedError(f"{_PURPOSE} takes no Contract.surrender; use lapse and lapse_benefit")
    if contract.death_paid != "immediately" and any(piece.state for piece in contract._pieces("death")):
        raise UnsupportedError(f"in {_PURPOSE}, a death benefit that depends on the market must be paid immediately")


def _ends_rough(problem: Problem) -> bool:
    """Whether a sum on a date depends on an asset. Just before that date the variance is not smooth in time."""
    sums = [problem.terminal, *(event.add for event in problem.events)]
    return any({"stock", "fund"} & field.names for field in sums)
