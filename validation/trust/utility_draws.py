"""Random investments and prices on a wealth axis, with closed forms or answers by duality."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp
from scipy.stats import binom

import pde_actuarial as pa
from validation.trust.reserves_draws import Drawn, between, money


def market(rng: Generator, jumps: bool = True) -> pa.Market:
    rate, volatility = rng.uniform(-0.01, 0.06), rng.uniform(0.1, 0.4)
    measures = [
        None,
        pa.Merton(between(rng, 0.05, 3), rng.uniform(-0.25, 0.05), rng.uniform(0.02, 0.25)),
        pa.Kou(between(rng, 0.1, 3), rng.uniform(0.1, 0.6), rng.uniform(6, 30), rng.uniform(8, 30)),
    ]
    return pa.Market(
        rate,
        stock=pa.Stock(
            100, rate + rng.uniform(0.02, 0.35) * volatility, volatility, measures[rng.integers(3)] if jumps else None
        ),
    )


def power_investment(rng: Generator, tol: float) -> Drawn:
    inputs: dict[str, Any] = {
        "market": market(rng),
        "preference": pa.Power(between(rng, 0.3, 10)),
        "horizon": between(rng, 0.2, 40),
        "wealth": money(rng),
    }
    return pa.optimal_investment(**inputs, tol=tol), pa.analytic.merton_portfolio(**inputs).value


def two_exponentials_investment(rng: Generator, tol: float) -> Drawn:
    """In a complete market the value is the least over z of E Ũ(z · density) + z · wealth, where Ũ is the dual."""
    model, horizon, unit = market(rng, jumps=False), between(rng, 0.5, 30), money(rng)
    rates, wealth = np.array([[1.0], [rng.uniform(1.5, 5)]]), rng.uniform(-1, 1)
    stock: Any = model.stock
    rate: Any = model.rate
    spread = (stock.drift - rate) / stock.volatility * math.sqrt(horizon)
    normal, weights = np.polynomial.hermite_e.hermegauss(200)

    def dual(log: float) -> float:
        prices = log + spread * normal - spread**2 / 2
        x = -np.maximum(prices, prices / rates[1])
        for _ in range(30):
            terms = np.log(rates) - rates * x
            x += ((total := logsumexp(terms, axis=0)) - prices) / (rates * np.exp(terms - total)).sum(axis=0)
        found = weights @ (-np.exp(-rates * x).sum(axis=0) - np.exp(prices) * x) / weights.sum()
        return found + math.exp(log) * wealth * math.exp(rate * horizon)

    start = float(logsumexp(np.log(rates) - rates * wealth * math.exp(rate * horizon)))
    utility = pa.Utility(lambda wealth: -np.exp(-wealth / unit) - np.exp(-rates[1, 0] * wealth / unit))
    result = pa.optimal_investment(model, utility, horizon=horizon, wealth=wealth * unit, tol=tol)
    return result, minimize_scalar(dual, bounds=(start - 15, start + 3), options={"xatol": 1e-9}).fun


def exponential_pool(rng: Generator, tol: float) -> Drawn:
    """Independent lives with a survival benefit, under an exponential utility given as a function."""
    model, term, benefit, force = market(rng), between(rng, 1, 30), money(rng), between(rng, 2e-3, 0.1)
    aversion, policies = between(rng, 0.01, 5) / benefit, int(rng.integers(1, 7))
    rate: Any = model.rate
    result = pa.indifference_price(
        pa.Contract(term, survival=benefit),
        force,
        model,
        pa.Utility(lambda wealth: -np.exp(-aversion * wealth)),
        policies=policies,
        wealth=rng.uniform(-1, 3) * benefit,
        tol=tol,
    )
    each = math.log1p(math.exp(-force * term) * math.expm1(aversion * benefit)) / aversion
    return result, policies * each * math.exp(-rate * term)


def power_pool(rng: Generator, tol: float) -> Drawn:
    """With nothing to invest in, the expected utility is a sum over the number of survivors."""
    rate, term, benefit, force = rng.uniform(0, 0.06), between(rng, 1, 30), money(rng), between(rng, 5e-3, 0.05)
    power, policies = 1 - rng.uniform(1.2, 8), int(rng.integers(1, 6))
    grown, alive = between(rng, 0.3, 10) * policies, np.arange(policies + 1)
    chances = binom.pmf(alive, policies, math.exp(-force * term))
    surplus = brentq(lambda left: chances @ ((policies - alive + left) / grown) ** power - 1, 1e-30, grown, xtol=1e-14)
    discount = benefit * math.exp(-rate * term)
    result = pa.indifference_price(
        pa.Contract(term, survival=benefit),
        force,
        pa.Market(rate),
        pa.Power(1 - power),
        policies=policies,
        wealth=grown * discount,
        tol=tol,
    )
    return result, (surplus + policies - grown) * discount


def power_insurance(rng: Generator, tol: float) -> Drawn:
    """A death benefit, whose worst case recedes, and no stock: an integral over the time of death."""
    rate, term, benefit, force = rng.uniform(0.005, 0.06), between(rng, 1, 30), money(rng), between(rng, 5e-3, 0.05)
    power, wealth = 1 - between(rng, 0.2, 6), between(rng, 0.5, 10)
    points, weights = np.polynomial.legendre.leggauss(200)
    times, weights = term * ((points + 1) / 2) ** 4, 2 * term * ((points + 1) / 2) ** 3 * weights

    def excess(left: float) -> float:
        dying = weights @ (force * np.exp(-force * times) * ((left - np.expm1(-rate * times)) / wealth) ** power)
        return dying + math.exp(-force * term) * ((left + 1) / wealth) ** power - 1

    result = pa.indifference_price(
        pa.Contract(term, death=benefit), force, pa.Market(rate), pa.Power(1 - power), wealth=wealth * benefit, tol=tol
    )
    left = brentq(excess, 1e-12, wealth, xtol=1e-14) if excess(1e-12) * power < 0 else 0.0  # or it is just solvent
    return result, (left + 1 - wealth) * benefit


def stock_paid_on_death(rng: Generator, tol: float) -> Drawn:
    """Counted in units of the stock the benefit is fixed, and logarithmic utility is the same.

    So the dual equation on two axes must agree with the HJB equation itself on one.
    """
    rate, volatility, dividend = rng.uniform(0, 0.05), rng.uniform(0.15, 0.3), rng.uniform(0.005, 0.04)
    excess, term, force = rng.uniform(0.05, 0.3) * volatility, between(rng, 2, 15), between(rng, 5e-3, 0.05)
    benefit = money(rng)
    wealth = between(rng, 1, 10) * benefit
    linked = pa.Market(rate, stock=pa.Stock(100, rate + excess, volatility, dividend=dividend))
    fixed = pa.Market(dividend, stock=pa.Stock(100, dividend + abs(volatility**2 - excess), volatility))
    contract = pa.Contract(term, death=lambda stock: benefit / 100 * stock)
    result = pa.indifference_price(contract, force, linked, pa.Power(1), wealth=wealth, tol=tol)
    contract = pa.Contract(term, death=benefit)
    return result, pa.indifference_price(contract, force, fixed, pa.Power(1), wealth=wealth, tol=1e-7).value


def hedged_guarantee(rng: Generator, tol: float) -> Drawn:
    """With no mortality the benefit is replicated, whatever the utility."""
    model, term, strike = market(rng, jumps=False), between(rng, 1, 20), rng.uniform(70, 140)
    contract = pa.Contract(term, survival=lambda stock: np.maximum(stock, strike))
    result = pa.indifference_price(
        contract, 0.0, model, pa.Power(between(rng, 1, 6)), wealth=between(rng, 100, 1000), tol=tol
    )
    return result, pa.analytic.reserve(contract, 0.0, model)


hedged_guarantee.tightest = 1e-5  # type: ignore[attr-defined]
stock_paid_on_death.tightest = 1e-3  # type: ignore[attr-defined]
power_insurance.tightest = 1e-6  # type: ignore[attr-defined]
DRAWS: list[Callable[[Generator, float], Drawn]] = [
    power_investment,
    two_exponentials_investment,
    exponential_pool,
    power_pool,
    power_insurance,
    stock_paid_on_death,
    hedged_guarantee,
]
