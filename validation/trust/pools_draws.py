"""Random exponential indifference prices with independent answers."""

import math
from typing import Any, cast

import numpy as np
from numpy.random import Generator

import pde_actuarial as pa
from validation.trust.mass_deaths import by_alternating_sum, by_sampling, cir_log_survival
from validation.trust.recursion import Policy, log_phi
from validation.trust.reserves_draws import Drawn, between, curve, money
from validation.trust.sweep import Draw


def _priced(tol: float, *inputs: Any, **more: Any) -> Drawn:
    return pa.indifference_price(*inputs, **more, tol=tol), pa.analytic.indifference_price(*inputs, **more)


def _market(rng: Generator) -> pa.Market:
    rate = rng.uniform(-0.01, 0.06)
    return pa.Market(
        rate,
        pa.Stock(100, rate + rng.uniform(0, 0.06), rng.uniform(0.1, 0.4)),
        pa.Fund(100, rng.uniform(0, 0.08), rng.uniform(0.05, 0.3), rng.uniform(-1, 1)),
    )


def exponential_one_life(rng: Generator, tol: float) -> Drawn:
    age, amount = rng.uniform(20, 85), money(rng)
    term = min(between(rng, 0.5, 80), 115 - age)
    split = term * rng.uniform(0.1, 0.7)
    annuities: list[Any] = [amount, pa.During(split, term, amount), pa.Instalments(amount, int(rng.choice([1, 4]))), 0]
    which = rng.integers(4)
    contract = pa.Contract(
        term,
        age=age,
        annuity=annuities[which],
        death=10 * amount * (which == 3 or rng.random() < 0.5),
        survival=between(rng, 1, 20) * amount * (rng.random() < 0.4),
        lapse=0.04 * (rng.random() < 0.3),
        premium=pa.During(0, split, 0.2 * amount * (rng.random() < 0.3)),
        lapse_benefit=amount,
        death_paid=str(rng.choice(["immediately", "end_of_year", "at_term"])),
    )
    return _priced(
        tol,
        contract,
        curve(rng),
        _market(rng),
        pa.Exponential(between(rng, 1e-6, 30) / amount),
        principle=str(rng.choice(["terminal", "runoff", "runoff_invested"])),
    )


def exponential_endowments(rng: Generator, tol: float) -> Drawn:
    policies, amount, reversion = round(between(rng, 1, 1e5)), money(rng), between(rng, 0.01, 1)
    mortality = pa.CIRIntensity(
        pa.Makeham(between(rng, 1e-5, 2e-3), between(rng, 2e-6, 4e-5), rng.uniform(1.08, 1.11)),
        reversion * rng.uniform(0.5, 1.1),
        reversion,
        between(rng, 5e-3, 0.2),
    )
    contract = pa.Contract(
        between(rng, 1, 30), age=rng.uniform(30, 65), survival=amount, lapse=0.03 * (rng.random() < 0.3)
    )
    return _priced(
        tol,
        contract,
        mortality,
        _market(rng),
        pa.Exponential(between(rng, 0.1, 3000) / (amount * policies)),
        policies=policies,
    )


def exponential_term_cover(rng: Generator, tol: float) -> Drawn:
    policies, amount, reversion, term = (
        round(between(rng, 1, 120)),
        money(rng),
        between(rng, 0.02, 1),
        between(rng, 3, 30),
    )
    mortality = pa.CIRIntensity(
        between(rng, 0.005, 0.05), reversion * rng.uniform(0.5, 1.1), reversion, between(rng, 0.02, 0.25)
    )
    exponent, contract = between(rng, 0.01, 30), pa.Contract(term, death=amount)
    result = pa.indifference_price(
        contract, mortality, pa.Market(0.0), pa.Exponential(exponent / amount), policies=policies, tol=tol
    )
    return result, by_alternating_sum(policies, exponent, cir_log_survival(mortality, term)) * amount / exponent


def exponential_schedules(rng: Generator, tol: float) -> Drawn:
    """A few lives on a table, with every kind of payment and under every principle."""
    policies, amount, age, term = int(rng.integers(1, 13)), money(rng), int(rng.integers(40, 80)), rng.uniform(3, 25)
    q = np.minimum(between(rng, 2e-5, 1e-4) * 1.1 ** np.arange(110), 0.4)
    reversion, split = between(rng, 0.05, 0.5), int(rng.integers(1, int(term)))
    volatility = rng.uniform(0.05, 0.3) * math.sqrt(2 * reversion)
    annuity, premium, death, survival = amount * rng.uniform(0, (0.1, 0.03, 1, 1)) * (rng.random(4) < 0.7)
    contract = pa.Contract(
        term,
        age=age,
        annuity=pa.During(split, term, annuity + 0.01 * amount),
        premium=pa.Instalments(premium, 2, end=split),
        death=lambda t: death * (1 - t / 50),
        survival=survival,
    )
    market, principle = _market(rng), str(rng.choice(["terminal", "runoff", "runoff_invested"]))
    aversion = between(rng, 0.01, 6) / (amount * policies)
    mortality = pa.ExpOUIntensity(pa.LifeTable(q, first_age=0), reversion, volatility)
    result = pa.indifference_price(
        contract, mortality, market, pa.Exponential(aversion), policies=policies, principle=principle, tol=tol
    )

    rate, stock = cast(Any, market.rate), cast(Any, market.stock)
    today = aversion * math.exp(rate * term * (principle == "terminal"))
    gain = -(((stock.drift - rate) / stock.volatility) ** 2) / 2 * (principle != "terminal")

    def solved(policy: Policy) -> float:
        def base(t: float) -> float:
            return float(q[age + int(t)] / (1 - t % 1 * q[age + int(t)]))

        return log_phi(policy, base, reversion, volatility, lambda t: today * math.exp(-rate * t), gain, policies)[-1]

    sums = {term: survival, **{k / 2: -premium / 2 for k in range(2 * split)}}
    exact = solved(
        Policy(term, lambda t: (annuity + 0.01 * amount) * (t >= split), lambda t: death * (1 - t / 50), sums)
    )
    if principle == "runoff_invested":
        exact -= solved(Policy(term, lambda t: 0.0, lambda t: 0.0, {}))
    return result, exact / today


def exponential_mass_death(rng: Generator, tol: float) -> Drawn:
    policies, amount, rate, term = round(between(rng, 1e3, 1e6)), money(rng), rng.uniform(0, 0.04), rng.uniform(8, 15)
    level, growth = between(rng, 0.01, 0.03), rng.uniform(0, 0.1)
    mortality = pa.ExpOUIntensity(
        lambda t: level * np.exp(growth * t), between(rng, 0.05, 0.3), rng.uniform(0.08, 0.13)
    )
    aversion = between(rng, 1500, 5000) / (amount * policies)
    result = pa.indifference_price(
        pa.Contract(term, death=amount),
        mortality,
        pa.Market(rate),
        pa.Exponential(aversion),
        policies=policies,
        principle="runoff",
        tol=tol,
    )
    return result, by_sampling(mortality, term, lambda t: aversion * amount * np.exp(-rate * t), policies) / aversion


def exponential_fund(rng: Generator, tol: float) -> Drawn:
    floor, amount = rng.uniform(60, 130), money(rng)
    cap = floor * rng.uniform(1.2, 3)
    contract = pa.Contract(between(rng, 1, 30), survival=lambda fund: amount * np.clip(fund, floor, cap))
    policies = int(rng.choice([1, 1, 7, 300]))
    return _priced(
        tol,
        contract,
        0.0,
        _market(rng),
        pa.Exponential(between(rng, 0.01, 100) / (amount * policies * cap)),
        policies=policies,
    )


exponential_endowments.tightest = 1e-7  # type: ignore[attr-defined]
exponential_term_cover.tightest = 1e-7  # type: ignore[attr-defined]
exponential_schedules.tightest = 1e-7  # type: ignore[attr-defined]
exponential_mass_death.tightest = 1e-4  # type: ignore[attr-defined]
exponential_fund.tightest = 1e-6  # type: ignore[attr-defined]
DRAWS: list[Draw] = [
    exponential_one_life,
    exponential_endowments,
    exponential_term_cover,
    exponential_schedules,
    exponential_mass_death,
    exponential_fund,
]
