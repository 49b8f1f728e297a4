"""Random reserves and equations with closed forms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

import pde_actuarial as pa

Drawn = tuple[pa.Result, float]


def between(rng: Generator, least: float, most: float) -> float:
    """Evenly in the logarithm."""
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def money(rng: Generator) -> float:
    return between(rng, 1e-2, 1e9)


def curve(rng: Generator) -> Any:
    makeham = pa.Makeham(between(rng, 1e-5, 2e-3), between(rng, 2e-6, 4e-5), rng.uniform(1.08, 1.12))
    if rng.random() < 0.6:
        return makeham
    q = -np.expm1(-makeham(np.arange(111)) * rng.uniform(0.9, 1.1, 111))
    return pa.LifeTable([*np.minimum(q, 0.9), 1.0], fractional=str(rng.choice(["uniform", "constant_force"])))


def mortality(rng: Generator) -> Any:
    if rng.random() < 0.3:
        return curve(rng)
    reversion = between(rng, 0.005, 1.5)  # Feller's condition fails in about a third
    return pa.CIRIntensity(curve(rng), reversion * rng.uniform(0.3, 1.1), reversion, between(rng, 1e-3, 0.6))


def rate(rng: Generator) -> Any:
    kind, level = rng.integers(4), rng.uniform(-0.02, 0.1)
    if kind == 0:
        return level
    if kind == 1:
        return lambda t: level + 0.02 * np.exp(-0.3 * t) + 0.01 * (t > 7.3)
    if kind == 2:
        return pa.Vasicek(level, rng.uniform(0, 0.08), between(rng, 0.05, 1.5), between(rng, 1e-4, 0.02))
    return pa.CIRRate(abs(level), rng.uniform(0.005, 0.08), between(rng, 0.03, 1.5), between(rng, 5e-3, 0.4))


def contract(rng: Generator) -> pa.Contract:
    age = rng.uniform(0, 90)
    term, amount = min(between(rng, 0.01, 400), 100, 120 - age), money(rng)
    split = term * rng.uniform(0.1, 0.7)
    annuities: list[Any] = [
        amount,
        pa.During(split, term, amount),
        pa.Instalments(amount, int(rng.choice([1, 4, 12]))),
        0,
    ]
    which = rng.integers(4)
    return pa.Contract(
        term,
        age=age,
        annuity=annuities[which],
        death=10 * amount * (which == 3 or rng.random() < 0.5),
        survival=5 * amount * (rng.random() < 0.4),
        premium=pa.During(0, split, amount * (rng.random() < 0.3)),
        lapse=0.04 * (rng.random() < 0.2),
        death_paid=str(rng.choice(["immediately", "end_of_year", "at_term"])),
    )


def affine_reserve(rng: Generator, tol: float) -> Drawn:
    inputs = contract(rng), mortality(rng), pa.Market(rate(rng))
    return pa.reserve(*inputs, tol=tol), pa.analytic.reserve(*inputs)


def whole_life_premium(rng: Generator, tol: float) -> Drawn:
    age, amount, model, market = rng.uniform(20, 90), money(rng), curve(rng), pa.Market(rng.uniform(-0.01, 0.08))
    paying = pa.Instalments(1, int(rng.choice([1, 12])))
    exact = pa.analytic.reserve(pa.Contract(math.inf, age, death=amount), model, market) / pa.analytic.reserve(
        pa.Contract(math.inf, age, annuity=paying), model, market
    )
    return pa.level_premium(pa.Contract(math.inf, age, death=amount, premium=paying), model, market, tol=tol), exact


def black(forward: float, strike: float, spread: float, kind: int) -> float:
    """Undiscounted: a put, a call, or the strike paid above the strike."""
    upper = math.log(forward / strike) / spread + spread / 2
    return float(
        (
            strike * ndtr(spread - upper) - forward * ndtr(-upper),
            forward * ndtr(upper) - strike * ndtr(upper - spread),
            strike * ndtr(upper - spread),
        )[kind]
    )


def payoff(strike: float, kind: int) -> Callable[..., Any]:
    return (
        lambda stock: np.maximum(strike - stock, 0),
        lambda stock: np.maximum(stock - strike, 0),
        lambda stock: strike * (stock > strike),
    )[kind]


def maturity_guarantee(rng: Generator, tol: float) -> Drawn:
    term, price, level, kind = between(rng, 0.005, 100), money(rng), rng.uniform(-0.02, 0.1), int(rng.integers(3))
    volatility = between(rng, 1e-3, 0.6) if rng.random() < 0.3 else rng.uniform(0.05, 0.6)
    forward, spread = price * math.exp(level * term), volatility * math.sqrt(term)
    strike = forward * math.exp(rng.uniform(-3, 3) * min(spread, 1))
    market = pa.Market(level, stock=pa.Stock(price, volatility=volatility))
    result = pa.reserve(pa.Contract(term, survival=payoff(strike, kind)), 0.01, market, tol=tol)
    return result, math.exp(-(level + 0.01) * term) * black(forward, strike, spread, kind)


def death_guarantee(rng: Generator, tol: float) -> Drawn:
    term, price = between(rng, 0.1, 40), money(rng)
    strike, growth = price * (1.0 if rng.random() < 0.4 else rng.uniform(0.8, 1.3)), rng.uniform(0, 0.05)
    benefit = (
        (lambda t, stock: np.maximum(stock, strike * np.exp(growth * t)))
        if rng.random() < 0.3
        else payoff(strike, int(rng.choice([0, 0, 2])))
    )
    inputs = (
        pa.Contract(
            term,
            age=rng.uniform(30, 70),
            death=benefit,
            death_paid=str(rng.choice(["immediately", "immediately", "end_of_year"])),
        ),
        curve(rng),
        pa.Market(rng.uniform(-0.01, 0.06), stock=pa.Stock(price, volatility=rng.uniform(0.08, 0.5))),
    )
    return pa.reserve(*inputs, tol=tol), pa.analytic.reserve(*inputs)


def guarantee_under_random_rates(rng: Generator, tol: float) -> Drawn:
    term, price, volatility, kind = between(rng, 0.2, 40), money(rng), rng.uniform(0.05, 0.5), int(rng.integers(3))
    pull, noise = between(rng, 0.05, 1), between(rng, 1e-3, 0.02)
    market = pa.Market(
        pa.Vasicek(rng.uniform(-0.01, 0.08), rng.uniform(0, 0.06), pull, noise),
        stock=pa.Stock(price, volatility=volatility),
    )
    bond = pa.analytic.bond(market, term)
    area = (term + 2 * math.expm1(-pull * term) / pull - math.expm1(-2 * pull * term) / (2 * pull)) * (
        noise / pull
    ) ** 2
    spread = math.sqrt(volatility**2 * term + area)
    strike = price / bond * math.exp(rng.uniform(-1.5, 1.5) * min(spread, 1))
    result = pa.reserve(pa.Contract(term, survival=payoff(strike, kind)), 0, market, tol=tol)
    return result, bond * black(price / bond, strike, spread, kind)


def best_of_two(rng: Generator, tol: float) -> Drawn:
    """Margrabe's formula."""
    term, price, correlation = between(rng, 0.1, 30), money(rng), rng.uniform(-0.95, 0.9)
    (one, other), second = rng.uniform(0.08, 0.45, 2), price * rng.uniform(0.8, 1.25)
    market = pa.Market(
        rng.uniform(-0.01, 0.06),
        pa.Stock(price, volatility=one),
        pa.Fund(second, volatility=other, correlation=correlation),
    )
    spread = math.sqrt((one**2 + other**2 - 2 * correlation * one * other) * term)
    result = pa.reserve(pa.Contract(term, survival=lambda stock, fund: np.maximum(stock, fund)), 0, market, tol=tol)
    return result, second + black(price, second, spread, 1)


def barrier_equation(rng: Generator, tol: float) -> Drawn:
    """A down-and-out call, by reflection."""
    term, strike, level, volatility = (
        between(rng, 0.02, 10),
        money(rng),
        rng.uniform(-0.02, 0.08),
        rng.uniform(0.1, 0.5),
    )
    spread = volatility * math.sqrt(term)
    barrier = strike * math.exp(-rng.uniform(0.1, 1.5) * spread)
    price = barrier * math.exp(rng.uniform(0.1, 2) * spread)
    equation = pa.Equation(
        [pa.Axis("s", barrier, 5 * strike * math.exp(2 * spread))],
        term,
        {"s": lambda s: level * s},
        {"s": lambda s: volatility * s},
        discount=level,
        terminal=lambda s: np.maximum(s - strike, 0),
        boundaries={"s": (pa.Dirichlet(0), None)},
    )
    plain, image = (black(s * math.exp(level * term), strike, spread, 1) for s in (price, barrier**2 / price))
    exact = math.exp(-level * term) * (plain - (barrier / price) ** (2 * level / volatility**2 - 1) * image)
    return pa.solve(equation, {"s": price}, tol=tol), exact


def heat_equation(rng: Generator, tol: float) -> Drawn:
    """A decaying wave, with a Neumann and a Dirichlet end that move in time."""
    term, wave, noise, size = between(rng, 0.01, 3), rng.uniform(0.5, 5), between(rng, 0.05, 1), money(rng)

    def exact(t: Any, x: Any) -> Any:
        return size * (2 + np.exp(-((wave * noise) ** 2) * (term - t) / 2) * np.sin(wave * x + 1))

    def slope(t: Any) -> Any:
        return size * wave * np.exp(-((wave * noise) ** 2) * (term - t) / 2) * math.cos(1)

    equation = pa.Equation(
        [pa.Axis("x", 0, 2)],
        term,
        volatility={"x": noise},
        terminal=exact,
        boundaries={"x": (pa.Neumann(slope), pa.Dirichlet(exact))},
    )
    x = rng.uniform(0, 2)
    return pa.solve(equation, {"x": x}, tol=tol), float(exact(0.0, x))


best_of_two.tightest = 1e-6  # type: ignore[attr-defined]
DRAWS = [
    affine_reserve,
    whole_life_premium,
    maturity_guarantee,
    death_guarantee,
    guarantee_under_random_rates,
    best_of_two,
    barrier_equation,
    heat_equation,
]
