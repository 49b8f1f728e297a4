"""Random ruin problems, controlled equations and stationary equations, each with an independent answer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr

import pde_actuarial as pa
from validation.trust.reserves_draws import between

Drawn = tuple[pa.Result, float]
Draw = Callable[[np.random.Generator, float], Drawn]


def _down_to(tightest: float) -> Callable[[Draw], Draw]:
    def mark(draw: Any) -> Any:
        draw.tightest = tightest
        return draw

    return mark


def _market(rng: np.random.Generator, rate: float, least_sharpe: float) -> pa.Market:
    volatility = rng.uniform(0.05, 0.5)
    premium = volatility * between(rng, least_sharpe, 1.5) * rng.choice([1, 1, 1, -1])
    return pa.Market(rate, stock=pa.Stock(100, drift=rate + premium, volatility=volatility))


def _constant_ruin(rng: np.random.Generator, tol: float, method: str) -> Drawn:
    intensity = between(rng, 1e-3, 0.3) * (rng.random() > 0.15)
    market = _market(rng, rng.uniform(-0.02, 0.08) * (rng.random() > 0.2), 0.03)
    fund: dict[str, Any] = {"payout": between(rng, 1e-2, 1e7), "stop_rate": between(rng, 1e-3, 0.5)}
    wealth = fund["payout"] * between(rng, 0.1, 60)
    while (exact := pa.analytic.ruin_probability(intensity, market, wealth=wealth, **fund)) < 1e-4:
        wealth *= 0.9
    return pa.ruin_probability(intensity, market, wealth=wealth, method=method, tol=tol, **fund), exact


def ruin_primal(rng: np.random.Generator, tol: float) -> Drawn:
    return _constant_ruin(rng, tol, "primal")


def ruin_dual(rng: np.random.Generator, tol: float) -> Drawn:
    return _constant_ruin(rng, tol, "dual")


@_down_to(1e-5)
def ruin_random_intensity(rng: np.random.Generator, tol: float) -> Drawn:
    """The primal against the dual, which shares none of its discretisation."""
    level, noise, reversion = rng.uniform(0.01, 0.04), rng.uniform(0.03, 0.15), rng.uniform(0.05, 0.3)
    intensity = (
        pa.BrownianIntensity(level, level * noise / 2),
        pa.ExpOUIntensity(level, reversion, noise),
        pa.CIRIntensity(level, reversion * rng.uniform(0.8, 1.2), reversion, noise),
    )[rng.integers(3)]
    rate = rng.uniform(0, 0.02)
    market = pa.Market(rate, stock=pa.Stock(100, drift=rate + rng.uniform(0.04, 0.1), volatility=0.2))
    fund: dict[str, Any] = {"wealth": rng.uniform(1, 10), "payout": 1.0, "stop_rate": rng.uniform(0.04, 0.15)}
    exact = pa.ruin_probability(intensity, market, method="dual", tol=tol / 50, **fund).value
    return pa.ruin_probability(intensity, market, tol=tol, **fund), exact


@_down_to(1e-6)
def bounded_portfolio(rng: np.random.Generator, tol: float) -> Drawn:
    """Merton's problem, with a bound on the share in the stock that may bind, and half the time a formula for it."""
    rate, premium, volatility = rng.uniform(0, 0.05), rng.uniform(0.01, 0.08), rng.uniform(0.15, 0.4)
    power, most, horizon = rng.choice([-2.0, -0.5, 0.3, 0.6]), rng.uniform(0.5, 2), rng.uniform(0.5, 8)

    def best(x: Any, value_x: Any, value_xx: Any) -> Any:
        return -premium * value_x / (volatility**2 * (value_xx - value_x))

    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)],
        horizon,
        terminal=lambda x: np.exp(power * x) / power,
        drift={"x": lambda share: rate + premium * share - (volatility * share) ** 2 / 2},
        volatility={"x": lambda share: volatility * share},
        control=pa.Control("share", 0, most, best=best if rng.random() < 0.5 else None),
    )
    share = min(premium / (volatility**2 * (1 - power)), most)
    growth = power * (rate + premium * share - (1 - power) * (volatility * share) ** 2 / 2)
    return pa.solve(equation, {"x": 0.0}, tol=tol), math.exp(growth * horizon) / power


@_down_to(1e-4)
def uncertain_step(rng: np.random.Generator, tol: float) -> Drawn:
    """The greatest chance of ending above zero: the most noise while below it, and the least while above."""
    low, horizon = between(rng, 0.05, 1), rng.uniform(0.1, 10)
    high = low * rng.uniform(1.1, 2.5)
    x = rng.uniform(-1, 1) * low * math.sqrt(horizon)
    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf, focus=0)],
        horizon,
        volatility={"x": lambda vol: vol},
        terminal=lambda x: 1.0 * (x > 0),
        control=pa.Control("vol", low, high),
    )
    here = high if x < 0 else low
    tail = 2 * here / (low + high) * ndtr(-abs(x) / (here * math.sqrt(horizon)))
    return pa.solve(equation, {"x": x}, tol=tol), tail if x < 0 else 1 - tail


@_down_to(1e-5)
def uncertain_call(rng: np.random.Generator, tol: float) -> Drawn:
    """A convex payoff is worth its Black-Scholes price at one bound of the volatility."""
    strike, rate, horizon, low = between(rng, 1, 1e6), rng.uniform(0, 0.08), rng.uniform(0.1, 5), rng.uniform(0.1, 0.25)
    high, goal, price = low * rng.uniform(1.1, 2), str(rng.choice(["min", "max"])), strike * rng.uniform(0.9, 1.2)
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        horizon,
        drift={"s": lambda s: rate * s},
        volatility={"s": lambda s, vol: vol * s},
        discount=rate,
        terminal=lambda s: np.maximum(s - strike, 0),
        control=pa.Control("vol", low, high, goal),
    )
    spread = (low if goal == "min" else high) * math.sqrt(horizon)
    middle = (math.log(price / strike) + rate * horizon) / spread
    exact = price * ndtr(middle + spread / 2) - strike * math.exp(-rate * horizon) * ndtr(middle - spread / 2)
    return pa.solve(equation, {"s": price}, tol=tol), exact


def _riccati(slopes: Callable[[Any], Any], count: int, horizon: float) -> Any:
    return solve_ivp(lambda t, y: slopes(y), (0, horizon), np.zeros(count), rtol=1e-12, atol=1e-14).y[:, -1]


@_down_to(1e-4)
def portfolio_with_a_factor(rng: np.random.Generator, tol: float) -> Drawn:
    """Kim and Omberg's problem: power utility of the wealth eˣ, and a Sharpe ratio y that reverts to a mean."""
    power, pull, mean, noise = rng.uniform([-3, 0.2, 0.1, 0.05], [-0.5, 1, 0.4, 0.2])
    correlation, volatility, horizon, y = rng.uniform([-0.7, 0.15, 0.5, 0.1], [0.7, 0.3, 4, 0.5])
    weight, tied = power / (1 - power), correlation * noise

    def slopes(now: Any) -> list[float]:
        _, b, c = now
        return [
            pull * mean * b + noise**2 * (c + b**2) / 2 + weight * (tied * b) ** 2 / 2,
            pull * (mean * c - b) + noise**2 * b * c + weight * (1 + tied * c) * tied * b,
            -2 * pull * c + (noise * c) ** 2 + weight * (1 + tied * c) ** 2,
        ]

    equation = pa.Equation(
        [pa.Axis(name, -math.inf, math.inf) for name in "xy"],
        horizon,
        {"x": lambda y, share: share * volatility * (y - share * volatility / 2), "y": lambda y: pull * (mean - y)},
        {"x": lambda share: volatility * share, "y": noise},
        {("x", "y"): correlation},
        terminal=lambda x: np.exp(power * x) / power,
        control=pa.Control("share", -3, 5),
    )
    exact = math.exp(_riccati(slopes, 3, horizon) @ [1, y, y**2 / 2]) / power
    return pa.solve(equation, {"x": 0.0, "y": y}, tol=tol), exact


@_down_to(1e-3)
def uncertain_correlation(rng: np.random.Generator, tol: float) -> Drawn:
    """The right to exchange two assets is dearest at the lowest correlation, and then has Margrabe's price."""
    one, other, lowest, horizon = rng.uniform([0.15, 0.15, -0.5, 0.25], [0.35, 0.35, 0.3, 2])
    equation = pa.Equation(
        [pa.Axis(name, 0, math.inf) for name in "ab"],
        horizon,
        volatility={"a": lambda a: one * a, "b": lambda b: other * b},
        correlation={("a", "b"): lambda rho: rho},
        terminal=lambda a, b: np.maximum(a - b, 0),
        control=pa.Control("rho", lowest, lowest + 0.3),
    )
    spread = math.sqrt((one**2 + other**2 - 2 * lowest * one * other) * horizon)
    return pa.solve(equation, {"a": 100, "b": 100}, tol=tol), 100 * (2 * ndtr(spread / 2) - 1)


@_down_to(1e-4)
def regulator_with_jumps(rng: np.random.Generator, tol: float) -> Drawn:
    """A linear-quadratic problem with a horizon, whose value is a x² + b x + c."""
    rate, mean, deviation, noise, horizon, x = rng.uniform([0.1, -0.3, 0.05, 0.2, 0.5, -1], [1, 0.1, 0.3, 0.6, 3, 1])
    drift, variance = rate * (mean - math.expm1(mean + deviation**2 / 2)), noise**2 + rate * (mean**2 + deviation**2)

    def slopes(now: Any) -> list[float]:
        a, b, _ = now
        return [1 - a**2, a * (2 * drift - b), drift * b + variance * a - b**2 / 4]

    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)],
        horizon,
        drift=lambda push: push,
        volatility=noise,
        source=lambda x, push: x**2 + push**2,
        jumps=pa.Merton(rate, mean, deviation),
        control=pa.Control("push", -math.inf, math.inf, "min", best=lambda value_x: -value_x / 2),
    )
    return pa.solve(equation, {"x": x}, tol=tol), _riccati(slopes, 3, horizon) @ [x**2, x, 1]


@_down_to(1e-7)
def regulator(rng: np.random.Generator, tol: float) -> Drawn:
    """The stationary linear-quadratic problem, whose value is a x² + a · noise² / discount."""
    pull, noise, discount, cost = (
        rng.uniform(-0.1, 1),
        between(rng, 0.1, 3),
        between(rng, 0.02, 1),
        between(rng, 0.1, 10),
    )
    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)],
        math.inf,
        drift={"x": lambda x, push: push - pull * x},
        volatility={"x": noise},
        discount=discount,
        source=lambda x, push: x**2 + cost * push**2,
        control=pa.Control("push", -math.inf, math.inf, "min", best=lambda value_x: -value_x / (2 * cost)),
    )
    half = cost * (pull + discount / 2)
    a, x = math.sqrt(half**2 + cost) - half, rng.uniform(-2, 2) * noise
    return pa.solve(equation, {"x": x}, tol=tol), a * (x**2 + noise**2 / discount)


@_down_to(1e-7)
def stationary_obstacle(rng: np.random.Generator, tol: float) -> Drawn:
    strike, rate, volatility = between(rng, 1, 1e6), rng.uniform(0.01, 0.1), rng.uniform(0.1, 0.5)
    power = 2 * rate / volatility**2
    boundary = strike * power / (1 + power)
    price = boundary * (1 + between(rng, 1e-3, 1.0))
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        math.inf,
        drift={"s": lambda s: rate * s},
        volatility={"s": lambda s: volatility * s},
        discount=rate,
        obstacle=lambda s: np.maximum(strike - s, 0),
    )
    return pa.solve(equation, {"s": price}, tol=tol), (strike - boundary) * (boundary / price) ** power


@_down_to(1e-7)
def two_sided_stopping(rng: np.random.Generator, tol: float) -> Drawn:
    """A Brownian motion stopped for |x − centre|: best at the distance d where k d tanh(k d) = 1."""
    noise, discount, centre = between(rng, 0.1, 100), between(rng, 0.01, 1), rng.uniform(-1, 1)
    k, edge = math.sqrt(2 * discount) / noise, 1.19967864025773
    x = rng.uniform(-1.1, 1.1) * edge / k
    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)],
        math.inf,
        volatility=noise,
        discount=discount,
        obstacle=lambda x: abs(x - centre),
    )
    exact = math.cosh(k * x) / (k * math.sinh(edge)) if abs(k * x) < edge else abs(x)
    return pa.solve(equation, {"x": centre + x}, tol=tol), exact


@_down_to(1e-7)
def capped_perpetual_call(rng: np.random.Generator, tol: float) -> Drawn:
    """Stopped at the cap, which is a kink of the obstacle, or before it with a smooth fit."""
    strike, rate, volatility = between(rng, 1, 1e6), rng.uniform(0.02, 0.1), rng.uniform(0.1, 0.4)
    growth = rate - rng.uniform(0.02, 0.08)
    half = 0.5 - growth / volatility**2
    power = half + math.sqrt(half**2 + 2 * rate / volatility**2)
    cap = strike * (1 + rng.uniform(0.3, 1.5) / (power - 1))
    edge = min(cap, strike * power / (power - 1))
    price = edge * rng.uniform(0.6, 1.0)
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        math.inf,
        drift=lambda s: growth * s,
        volatility=lambda s: volatility * s,
        discount=rate,
        obstacle=lambda s: np.clip(s, strike, cap) - strike,
    )
    return pa.solve(equation, {"s": price}, tol=tol), (edge - strike) * (price / edge) ** power


def perpetual_income(rng: np.random.Generator, tol: float) -> Drawn:
    """The discounted flow of a power of a lognormal price."""
    growth, volatility, power = rng.uniform(-0.03, 0.05), rng.uniform(0.05, 0.4), rng.choice([0.5, 1.0, 2.0])
    earned = power * growth + power * (power - 1) * volatility**2 / 2
    discount, price = max(earned, 0) * 1.5 + rng.uniform(0.03, 0.15), between(rng, 1e-2, 1e6)
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        math.inf,
        drift={"s": lambda s: growth * s},
        volatility={"s": lambda s: volatility * s},
        discount=discount,
        source=lambda s: s**power,
    )
    return pa.solve(equation, {"s": price}, tol=tol), price**power / (discount - earned)


@_down_to(1e-6)
def perpetual_product(rng: np.random.Generator, tol: float) -> Drawn:
    """The discounted flow of 1 + x y + x², for two correlated Ornstein-Uhlenbeck processes."""
    (a, b), (u, v), (x, y) = rng.uniform(0.05, 1, 2), rng.uniform(0.1, 0.5, 2), rng.uniform(-0.5, 0.5, 2)
    correlation, discount = rng.uniform(-0.8, 0.8), rng.uniform(0.03, 0.5)
    equation = pa.Equation(
        [pa.Axis(name, -math.inf, math.inf) for name in "xy"],
        math.inf,
        {"x": lambda x: -a * x, "y": lambda y: -b * y},
        {"x": u, "y": v},
        {("x", "y"): correlation},
        discount,
        lambda x, y: 1 + x * y + x**2,
    )
    exact = (
        1 / discount
        + (x * y + correlation * u * v / discount) / (discount + a + b)
        + (x**2 + u**2 / discount) / (discount + 2 * a)
    )
    return pa.solve(equation, {"x": x, "y": y}, tol=tol), exact


DRAWS: list[Draw] = [
    ruin_primal,
    ruin_dual,
    ruin_random_intensity,
    bounded_portfolio,
    uncertain_step,
    uncertain_call,
    portfolio_with_a_factor,
    uncertain_correlation,
    regulator_with_jumps,
    regulator,
    stationary_obstacle,
    two_sided_stopping,
    capped_perpetual_call,
    perpetual_income,
    perpetual_product,
]
