"""Bonds, survival probabilities and reserves in affine models (Dahl and Møller, Proposition 6.2)."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.guarantees import expected_payoff
from pde_actuarial.analytic.riccati import AffineProcess, cut_up, transform
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Piece
from pde_actuarial.inputs.checks import count, instance
from pde_actuarial.inputs.functions import STATE, TIMES, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, BrownianIntensity, CIRIntensity, Intensity
from pde_actuarial.models.market import Market, MortalityRisk
from pde_actuarial.models.rates import RANDOM_RATES, Rate
from schemes.errors import UnsupportedError
from schemes.field import ONE, ZERO

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SUDDEN = 1e6  # a force at which death is taken to be immediate


def rate_process(rate: Market | Rate, clock: Clock) -> AffineProcess:
    rate = rate.rate if isinstance(rate, Market) else rate
    if isinstance(rate, RANDOM_RATES):
        return AffineProcess(ONE, rate.initial, *rate._affine()._coefficients(clock))
    return AffineProcess(clock.field(rate, "rate"))


def mortality_process(mortality: Intensity, clock: Clock, risk: MortalityRisk | None = None) -> AffineProcess:
    loading = 1 + clock.field(risk.loading, "MortalityRisk.loading") if risk else ONE
    if isinstance(mortality, CIRIntensity):
        drift, reversion, slope = mortality._coefficients(clock, risk)
        return AffineProcess(
            loading * force(mortality.base, "CIRIntensity.base", clock), 1.0, drift, reversion, ZERO, slope
        )
    if risk and (risk.drift or risk.reversion):
        raise UnsupportedError("MortalityRisk.drift and .reversion act on a CIRIntensity alone")
    if isinstance(mortality, BrownianIntensity):
        return AffineProcess(loading, mortality.initial, variance=ZERO + mortality.volatility**2)
    if isinstance(mortality, RANDOM_INTENSITIES):
        raise UnsupportedError(f"{type(mortality).__name__} is not affine, so it has no closed form")
    return AffineProcess(loading * force(mortality, "mortality", clock))


def _curve(process: Any, term: Any, age: float | None, which: int) -> Any:
    terms = np.asarray(term, dtype=float)
    if not ((terms >= 0) & np.isfinite(terms)).all():
        raise ValueError(f"term must be finite and not negative, not {term!r}")
    with np.errstate(all="ignore"):
        found = transform(process(Clock(float(terms.max()), age)), terms)[which]
    found = np.nan_to_num(found) if which == 0 else found  # the equations overflow once death is certain
    return found if found.ndim else float(found)


def bond(market: Market | Rate, term: Any) -> Any:
    """The price of 1 paid at the term, which may be an array."""
    return _curve(lambda clock: rate_process(market, clock), term, None, 0)


def forward_rate(market: Market | Rate, term: Any) -> Any:
    """The instantaneous forward rate at the term."""
    return _curve(lambda clock: rate_process(market, clock), term, None, 1)


def survival_probability(
    mortality: Intensity, term: Any, age: float | None = None, market: Market | None = None
) -> Any:
    """The chance of living to the term; with a market, under its price of mortality risk."""
    return _curve(
        lambda clock: mortality_process(mortality, clock, market.mortality_risk if market else None), term, age, 0
    )


def forward_mortality(mortality: Intensity, term: Any, age: float | None = None, market: Market | None = None) -> Any:
    """The rate at which the logarithm of the survival probability falls at the term."""
    return _curve(
        lambda clock: mortality_process(mortality, clock, market.mortality_risk if market else None), term, age, 1
    )


def reserve(contract: Contract, mortality: Intensity, market: Market, *, policies: int = 1) -> float:
    """The reserve, as the payments weighted by bond prices and survival probabilities.

    Amounts may depend on time and, under a fixed rate and a Black-Scholes stock, on the stock.
    """
    instance(contract, "contract", Contract)
    instance(market, "market", Market)
    if contract.surrender is not None:
        raise UnsupportedError("a contract with surrender has no closed form")
    with np.errstate(all="ignore"):
        return count(policies, "policies") * _Sum(contract, mortality, market).total()


class _Sum:
    """Gauss quadrature over the time until the contract ends."""

    def __init__(self, contract: Contract, mortality: Intensity, market: Market) -> None:
        self.contract, self.mortality, self.market = contract, mortality, market
        self.clock = Clock(
            min(contract.term, self._lifetime()) if math.isinf(contract.term) else contract.term, contract.age
        )
        self.rate, self.deaths, self.lapses = self._processes(self.clock)
        horizon = self.clock.horizon
        marks = {*self.rate.dates, *self.deaths.dates, *self.lapses.dates, *range(1, math.ceil(horizon))}
        for piece in contract._all_pieces():
            marks |= {piece.start, piece.end}
            if self._linked(piece):  # an option's value starts like √t
                marks |= set((2.0 ** -np.arange(1.0, 24.0)).tolist())
            elif not piece.dated:
                marks |= self.clock.field(piece.amount, "an amount").dates
        edges = cut_up(marks, horizon, 4 * min(p.longest_step(horizon) for p in (self.rate, self.deaths)))
        self.end, edges = self._shortened(edges)
        self.times = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2).ravel()
        self.weights = (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel()

    def _processes(self, clock: Clock) -> tuple[AffineProcess, AffineProcess, AffineProcess]:
        return (
            rate_process(self.market, clock),
            mortality_process(self.mortality, clock, self.market.mortality_risk),
            AffineProcess(force(self.contract.lapse, "Contract.lapse", clock)),
        )

    def _lifetime(self) -> float:
        for years in (80.0, 120.0, 200.0, 400.0, 1000.0, 3000.0):
            left = np.prod([transform(p, np.array(years))[0] for p in self._processes(Clock(years, self.contract.age))])
            if not left > 1e-15:
                return years
        raise ValueError("term=math.inf needs mortality and interest that end the contract, and these do not")

    def _shortened(self, edges: Array) -> tuple[float, Array]:
        """Where nobody is left, and panels up to there that are short where the force is high."""
        lengths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        level = self.deaths.weight(t=middles) * self.deaths.start + self.lapses.weight(t=middles) + 0 * middles
        over = np.flatnonzero((level > _SUDDEN) | (np.cumsum(level * lengths) - level * lengths > 600))
        panels = over[0] if over.size else lengths.size
        counts = np.concatenate(([0], np.cumsum(np.clip(np.ceil(level * lengths / 2), 1, 50)[:panels])))
        return float(edges[panels]), np.interp(np.arange(counts[-1] + 1), counts, edges[: panels + 1])

    def _linked(self, piece: Piece) -> bool:
        return bool(set(parameters(piece.amount, "an amount", STATE)) - set(TIMES))

    def _worth(self, piece: Piece, earned: Array, paid: Array, bonds: Array) -> Array:
        """Today's value of the piece's amount, for each time at which it is earned and then paid."""
        if self._linked(piece):
            return bonds * expected_payoff(piece.amount, self.market, Clock(math.inf, self.contract.age), paid, bonds)
        return bonds * self.clock.field(piece.amount, "an amount")(t=earned)

    def total(self) -> float:
        contract, size = self.contract, self.times.size
        signs = {"annuity": 1.0, "survival": 1.0, "premium": -1.0}
        dates = [
            date for name in signs for piece in contract._pieces(name) if piece.dated for date in piece.dates(self.end)
        ]
        times = np.concatenate((self.times, [self.end], dates))
        paid = {
            "immediately": times,
            "at_term": np.full(times.size, self.clock.horizon),
            "end_of_year": np.minimum(np.floor(times + 1e-9) + 1, contract.term),
        }[contract.death_paid]
        bonds, later_bonds = transform(self.rate, np.stack((times, paid)))[0]
        (alive, dying), (staying, lapsing) = transform(self.deaths, times), transform(self.lapses, times)
        in_force = alive * staying
        spans = np.concatenate((self.weights, np.zeros(times.size - size)))
        deaths = np.nan_to_num(spans * dying)
        deaths[size] = self.end < self.clock.horizon
        total, first = 0.0, size + 1
        flows = {
            **{name: sign * spans for name, sign in signs.items()},
            "death": deaths,
            "lapse_benefit": np.nan_to_num(spans * lapsing),
        }
        for name, flow in flows.items():
            for piece in contract._pieces(name):
                if piece.dated:
                    chosen = np.arange(first, first := first + len(piece.dates(self.end)))
                    weight: Any = signs[name] * piece.share
                else:
                    chosen = np.flatnonzero((times >= piece.start) & (times < piece.end) & (flow != 0))
                    weight = flow[chosen]
                when, price = (paid, later_bonds) if name == "death" else (times, bonds)
                total += float(
                    np.sum(weight * in_force[chosen] * self._worth(piece, times[chosen], when[chosen], price[chosen]))
                )
        return total
