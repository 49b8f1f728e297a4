"""The equations of the least quadratic loss.

The reserve R of one policy solves its own equation under the minimal martingale measure. What no hedge removes from n
policies is n U + n (n − 1) C, and under the real-world measure, with ρ the residual variance of R and λ the rate of exit,

    U_t + L U − λ U + p̃ (ρ + λ (benefit − R)²) = 0,        C_t + L C − 2λ C + p̃ ρ = 0.

Claims end no policy, and add p̃ λ E[payment²] to the first equation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import instance
from pde_actuarial.inputs.functions import STATE, TIMES, Coefficient, parameters
from pde_actuarial.levy.extent import reaches
from pde_actuarial.models.assets import fund_premium, jumps_of, risk_premium, total_variance
from pde_actuarial.models.factor import sampled
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.jumping import JumpFactor
from pde_actuarial.models.market import Market
from pde_actuarial.quadratic.claims import Claims, payment_rate
from pde_actuarial.quadratic.exposure import Exposure
from pde_actuarial.quadratic.targets import Targets, targets
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.errors import UnsupportedError
from schemes.field import COMPONENT, ONE, ZERO, Field, combine, variable
from schemes.jumps import exponentiated
from schemes.problem import Problem, Transfer
from schemes.smoothed import smoothed
from schemes.snapshot import Snapshot
from schemes.stage import Stage
from schemes.sweeps import FLOW

_PURPOSE = "quadratic hedging"
_DEPTH = 12.0  # of the range of a jumping stock, as in `reaches`


class Parts(NamedTuple):
    """For all the policies, today."""

    reserve: float
    hedge: float
    risk: float


@dataclass(frozen=True, eq=False)
class Loss:
    """`premium` is a = (μ − r) / v. The component `own` is U, and C follows it if there are several policies."""

    problem: Problem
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
        return Parts(n * float(snapshot.value()), n * float(hedge), float(risk))


def loss_equations(contract: Contract | Claims, intensity: Intensity, market: Market, policies: int,
                   running_weight: float = 0.0, profit: Coefficient = 0.0) -> Loss:
    _check(contract, market)
    basis = Basis(intensity, market, contract.term, contract.age)
    clock, rate, stock = basis.clock, basis["rate"], market.stock
    if rate.names - {"t"}:
        raise UnsupportedError(f"{_PURPOSE} needs a short rate that is not random; risk_minimizing_hedge takes one that is")
    premium = excess = ZERO
    if stock:
        variance = total_variance(stock, clock, _PURPOSE)
        premium = risk_premium(stock, clock, rate, _PURPOSE)
        excess = premium * variance
        basis["stock"]  # warns of a signed measure, also where no amount depends on the stock
    goals = targets(rate, premium * excess, running_weight, clock.field(profit, "profit"), clock.horizon)

    if isinstance(contract, Claims):
        terms: dict[str, Any] = {"discount": rate, "source": payment_rate(contract, basis)}
        claims_variance = payment_rate(contract, basis, 2)
    else:
        terms, claims_variance = thiele_terms(contract, basis), ZERO
    alone = basis.problem(**terms)
    own, exits = alone.components, [exit for exit in alone.transfers if not exit.rate.is_zero]
    real = combine(lambda component: 1.0 * (component >= own), COMPONENT)
    priced, leaving = 1 - real, sum((exit.rate for exit in exits), ZERO)

    excesses = {"stock": excess, "fund": fund_premium(market, clock, rate) if "fund" in alone.point else ZERO}
    _make_room(basis, alone, excesses)
    # A local volatility decides how well the stock hedges a fund, so it needs an axis.
    local = stock and "fund" in alone.point and "stock" in parameters(stock.volatility, "Stock.volatility", STATE)
    problem = basis.problem(
        [*claims_variance.names, *["stock"] * bool(local)], components=own + min(policies, 2),
        terminal=priced * alone.terminal, discount=priced * alone.discount + real * (COMPONENT - (own - 1)) * leaving,
        source=priced * alone.source, transfers=alone.transfers,
        events=[replace(event, add=priced * event.add, keep=ONE if event.keep is ONE else priced * event.keep + real)
                for event in alone.events],
    )
    exposure = Exposure(basis, list(problem.point))
    drift = {name: field + real * excesses.get(name, ZERO) * variable(name) for name, field in problem.drift.items()}
    jumping = [replace(term, tilt=priced * term.tilt, growth=term.growth + real * excess, damping=0.75, fed=True)  # type: ignore
               for term in problem.terms]
    risk = _RiskSource(exposure, goals.weight, exits, leaving, claims_variance, own)
    problem = replace(problem, drift=drift, terms=(risk, *jumping), grading=2.0 if _ends_rough(alone) else 1.0,
                      dates=problem.dates.union(goals.weight.dates, claims_variance.dates, excess.dates))
    return Loss(exponentiated(problem), basis, exposure, goals, premium, own, policies)


def _check(contract: Any, market: Market) -> None:
    if type(contract).__name__ == "MultiStateContract":
        raise UnsupportedError(f"{_PURPOSE} takes a Contract or Claims, not a MultiStateContract")
    instance(contract, "contract", Contract, Claims)
    instance(market, "market", Market)
    if (risk := market.mortality_risk) and (risk.drift or risk.reversion or risk.loading):
        raise UnsupportedError(f"{_PURPOSE} reserves under the minimal martingale measure, so it takes no MortalityRisk")
    if isinstance(contract, Claims):
        return
    if math.isinf(contract.term):
        raise UnsupportedError(f"{_PURPOSE} aims at wealth at the term, so it needs a finite one")
    if contract.surrender is not None:
        raise UnsupportedError(f"{_PURPOSE} takes no Contract.surrender; use lapse and lapse_benefit")
    if contract.death_paid != "immediately" and any(
            set(parameters(piece.amount, "Contract.death", STATE)) - set(TIMES) for piece in contract._pieces("death")):
        raise UnsupportedError(f"in {_PURPOSE}, a death benefit that depends on the market must be paid immediately")


def _ends_rough(problem: Problem) -> bool:
    """Whether a sum on a date depends on an asset. Just before that date the variance is not smooth in time."""
    return any({"stock", "fund"} & field.names for field in (problem.terminal, *(event.add for event in problem.events)))


def _make_room(basis: Basis, problem: Problem, excesses: dict[str, Field]) -> None:
    """Widen the assets' ranges for their real-world drift, and for squares of amounts that grow with them."""
    horizon = basis.clock.horizon
    for name in excesses.keys() & problem.point.keys():
        factor, shift = basis.factors[name], horizon * float(sampled(excesses[name], horizon).mean())
        amounts = [problem.terminal, problem.source, *(exit.payout for exit in problem.transfers),
                   *{event.add for event in problem.events}]
        where = {**problem.point, "t": np.linspace(0, horizon, 7)[1:, None], "component": 0,
                 name: factor.upper * np.array([1.0, 3.0])}
        sizes = sum(np.abs(amount.evaluate(where)) + np.zeros((6, 2)) for amount in amounts).sum(axis=0)  # type: ignore
        growth = 2.0 if sizes[1] > 1.5 * sizes[0] else 0.0
        lower, upper = factor.lower, factor.upper * math.exp(growth * factor.spread**2)
        if isinstance(factor, JumpFactor) and (jumps := jumps_of(basis.market.stock)):
            diffused = horizon * float(sampled(factor.variance, horizon, stock=factor.start).mean()) / factor.start**2
            down, up = reaches(jumps, horizon, diffused, _DEPTH + 4 * growth, growth)
            lower, upper = min(lower, factor.start * math.exp(-down)), max(factor.upper, factor.start * math.exp(up))
        basis.factors[name] = replace(factor, lower=lower * math.exp(min(shift, 0.0)), upper=upper * math.exp(max(shift, 0.0)))


class _RiskSource:
    """The `Term` that turns the reserve into the sources of U and C, which it adds to each substep's income."""

    def __init__(self, exposure: Exposure, weight: Field, exits: list[Transfer], leaving: Field, claims_variance: Field,
                 own: int) -> None:
        self.exposure, self.weight, self.exits, self.leaving, self.own = exposure, weight, exits, leaving, own
        # On a grid an amount is an average, and the average of its square is more than the square of that.
        self.known = sum((exit.rate * (smoothed(exit.payout**2) - exit.payout**2) for exit in exits
                          if exit.payout.names - {"t"}), claims_variance)

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        def sample(field: Field) -> Array:
            return stage.sample(field)[:, 0]

        grid = stage.grid
        incomes = stage.tables[FLOW][:, 1].reshape(-1, *grid.shape)
        steps = stage.step.reshape((-1,) + (1,) * len(grid.meshes))
        lengths = [sample(self.weight) * steps * _mean_survival(lives * steps * sample(self.leaving))
                   for lives in range(1, grid.shape[0] - self.own + 1)]
        given, known = {name: sample(field) for name, field in self.exposure.fields.items()}, sample(self.known)
        exits = [(sample(exit.rate), sample(exit.payout), [(into, sample(share)) for into, share in exit.into])
                 for exit in self.exits]

        def advance(values: Array, k: int) -> None:
            residual = self.exposure.split(grid, values[0], {name: rows[k] for name, rows in given.items()}).residual
            total = residual + known[k]
            for rate, payout, waiting in exits:
                at_risk = payout[k] + sum(share[k] * values[into] for into, share in waiting) - values[0]
                total = total + rate[k] * at_risk**2
            incomes[k, self.own] += lengths[0][k] * total
            if len(lengths) > 1:
                incomes[k, self.own + 1] += lengths[1][k] * residual

        return advance


def _mean_survival(hazard: Array) -> Array:
    hazard = hazard + 1e-300
    return -np.expm1(-hazard) / hazard
