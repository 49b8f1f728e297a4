"""Random contracts with several states, systems of equations and bond hedges, each with an independent answer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad, solve_ivp
from scipy.special import ndtr

import pde_actuarial as pa
from validation.trust.reserves_draws import Drawn, between, money

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_LINE = [pa.Axis("x", -math.inf, math.inf)]


def _makeham(rng: Generator) -> pa.Makeham:
    return pa.Makeham(between(rng, 1e-4, 0.05), between(rng, 2e-6, 4e-5), rng.uniform(1.05, 1.11))


def several_states(rng: Generator, tol: float) -> Drawn:
    """Against Kolmogorov's forward equations, with a random rate that is independent of the chain."""
    count, age, term, amount = int(rng.integers(2, 6)), rng.uniform(20, 60), between(rng, 0.5, 50), money(rng)
    names = [f"state {k}" for k in range(count)]
    pairs = [(i, j) for i in range(count - 1) for j in range(count) if i != j and (j == i + 1 or rng.random() < 0.5)]
    curves = {pair: _makeham(rng) if rng.random() < 0.6 else pa.Makeham(between(rng, 0.01, 20), 0, 1) for pair in pairs}
    rates, finals, sums = (
        amount * rng.random(count),
        5 * amount * rng.random(count),
        9 * amount * rng.random(len(pairs)),
    )
    rate: Any = rng.uniform(-0.01, 0.08)
    market = pa.Market(
        rate if rng.random() < 0.6 else pa.Vasicek(rate, 0.04, between(rng, 0.1, 1), between(rng, 1e-3, 0.02))
    )

    def forward(t: float, chances: Any) -> Any:
        change = np.zeros(count)
        for (i, j), curve in curves.items():
            change[[i, j]] += chances[i] * curve(age + t) * np.array([-1, 1])
        return change

    path = solve_ivp(forward, (0, term), np.eye(count)[0], "DOP853", dense_output=True, rtol=1e-13, atol=1e-15).sol
    edges = term * np.array([0, 1e-3, 1e-2, 0.1, 1])
    times, weights = (np.ravel(x) for x in _panels(edges[:-1, None], edges[1:, None]))
    chances = path(times)
    flow = rates @ chances + sum(
        paid * chances[i] * curves[i, j](age + times) for (i, j), paid in zip(pairs, sums, strict=True)
    )
    exact = weights @ (flow * pa.analytic.bond(market, times)) + pa.analytic.bond(market, term) * finals @ path(term)
    contract: Any = pa.MultiStateContract(
        term,
        age,
        annuity=dict(zip(names, rates, strict=True)),
        survival=dict(zip(names, finals, strict=True)),
        transition={(names[i], names[j]): paid for (i, j), paid in zip(pairs, sums, strict=True)},
    )
    chain: Any = pa.MarkovChain({(names[i], names[j]): curve for (i, j), curve in curves.items()})
    return pa.reserve(contract, chain, market, tol=tol), float(exact)


def _panels(start: Any, end: Any) -> tuple[Any, Any]:
    """Gauss points and weights."""
    return start + (end - start) * (1 + _POINTS) / 2, (end - start) * _WEIGHTS / 2


def switching_regimes(rng: Generator, tol: float) -> Drawn:
    """A wave on a level, under two regimes that may switch very fast."""
    drifts, noises, size = rng.uniform(-0.5, 0.5, 2), rng.uniform(0.2, 1, 2), money(rng)
    speeds, horizon, x = between(rng, 0.01, 1e6) * rng.uniform(0.2, 1, 2), between(rng, 0.05, 3), rng.uniform(-3, 3)
    generator = np.array([[-speeds[0], speeds[0]], [speeds[1], -speeds[1]]])
    # The slow eigenvalue comes from the determinant, which loses no digits when the switching is fast.
    own = 1j * drifts - noises**2 / 2
    matrix = generator + np.diag(own)
    product = own[0] * own[1] - own[0] * speeds[1] - own[1] * speeds[0]
    fast = (np.trace(matrix) - np.sqrt(np.trace(matrix) ** 2 - 4 * product)) / 2
    slow = product / fast
    wave = (np.exp(slow * horizon) * (own[0] - fast) - np.exp(fast * horizon) * (own[0] - slow)) / (slow - fast)
    reactions = {"a": lambda a, b: speeds[0] * (b - a), "b": lambda a, b: speeds[1] * (a - b)}
    system = pa.System(
        {
            name: pa.Equation(
                _LINE, horizon, drifts[k], noises[k], terminal=lambda x: size * (2 + np.cos(x)), reaction=reaction
            )
            for k, (name, reaction) in enumerate(reactions.items())
        }
    )
    return pa.solve(system, {"x": x}, tol=tol), size * (2 + (wave * np.exp(1j * x)).real)


def travelling_wave(rng: Generator, tol: float) -> Drawn:
    """Fisher's equation, with the wave of Ablowitz and Zeppetella."""
    growth, noise, size = between(rng, 0.05, 50), between(rng, 0.05, 3), money(rng)
    horizon, length = between(rng, 0.1, 6) / growth, noise * math.sqrt(3 / growth)

    def wave(x: Any, time: float = 0.0) -> Any:
        return size * (1 + np.exp(np.minimum(x / length - 5 * growth * time / 6, 300))) ** -2

    x = length * (5 * growth * horizon / 6 + rng.uniform(-2, 1.5))
    equation = pa.Equation(
        _LINE, horizon, volatility={"x": noise}, terminal=wave, reaction=lambda u: growth * u * (1 - u / size)
    )
    return pa.solve(equation, {"x": x}, tol=tol), float(wave(x, horizon))


def squared_gradient(rng: Generator, tol: float) -> Drawn:
    """The certainty equivalent of a call spread on a Brownian motion."""
    aversion, cap, noise, x = between(rng, 0.01, 2), between(rng, 0.3, 2), between(rng, 0.3, 2), rng.uniform(-0.3, 1)
    low, high, tilt = -x / noise, (cap - x) / noise, aversion * noise
    mean = (
        ndtr(low)
        + math.exp(aversion * x + tilt**2 / 2) * (ndtr(high - tilt) - ndtr(low - tilt))
        + math.exp(aversion * cap) * ndtr(-high)
    )
    equation = pa.Equation(
        _LINE,
        1,
        volatility={"x": noise},
        terminal=lambda x: np.clip(x, 0, cap),
        reaction=lambda u_x: aversion * (noise * u_x) ** 2 / 2,
    )
    return pa.solve(equation, {"x": x}, tol=tol), math.log(mean) / aversion


class Figure(NamedTuple):
    """Another number of a result, with its error."""

    value: float
    error: float


def _vasicek(rng: Generator) -> pa.Vasicek:
    reversion, noise, mean = between(rng, 0.08, 1), between(rng, 1e-3, 0.02), rng.uniform(0.01, 0.06)
    return pa.Vasicek(
        rng.uniform(-0.01, 0.08), mean, reversion, noise, mean + rng.uniform(-0.1, 0.25) * noise / reversion
    )


def _loaded(
    rng: Generator, tol: float, variance: Callable[[float], float], *inputs: Any, policies: int
) -> tuple[Any, float]:
    """The intrinsic risk or a mean-variance price, given the variance for any market price of risk."""
    contract, rate = inputs[0], inputs[2].rate
    if (kind := rng.integers(3)) == 0:
        hedge = pa.risk_minimizing_hedge(*inputs, policies=policies, tol=tol)
        return Figure(hedge.risk, hedge.risk_error), variance(0.0)
    premium = rate.reversion * (rate.mean - rate.pricing_mean) / rate.volatility
    reserve, residual, share = pa.analytic.reserve(*inputs, policies=policies), variance(premium), between(rng, 1e-3, 1)
    margin = share * abs(reserve)
    loading = (
        margin / residual if kind == 1 else math.sqrt(math.expm1(premium**2 * contract.term) + margin**2 / residual)
    )
    return pa.mean_variance_price(
        *inputs,
        policies=policies,
        loading=loading,
        tol=tol,
        principle="variance" if kind == 1 else "standard_deviation",
    ), reserve + margin


def endowment_variance(
    term: float, base: float, mortality: Any, rate: pa.Vasicek, policies: int, premium: float
) -> float:
    """∫ G dm, where m is the second moment of the expected survivors and G the weighted one of the discounted bond."""
    drift, pull, noise = mortality.drift, mortality.reversion, mortality.volatility

    def riccati(weight: float, last: float, years: float) -> tuple[float, float]:
        """a and b in E[exp(−weight ∫ζ − last · ζ)] = exp(−a − b ζ)."""
        root = math.sqrt(pull**2 + 2 * noise**2 * weight)
        limit, fall = 2 * weight / (root + pull), math.exp(-root * years)
        bend = noise**2 * (last - limit) * (1 - fall) / (2 * root)
        return drift * (limit * years + 2 / noise**2 * math.log1p(bend)), limit + (last - limit) * fall / (1 + bend)

    def variance(t: float) -> float:
        """Of the expected survivors, as seen at t."""
        (a, b), today = riccati(base, 0, term - t), 2 * sum(riccati(base, 0, term))
        one, pair = (math.expm1(today - 2 * a - sum(riccati(k * base, 2 * b, t))) for k in (1, 2))
        return policies * math.exp(-today) * (one + (policies - 1) * pair)

    def growth(t: Any) -> Any:
        spread = rate.volatility * -np.expm1(-rate.reversion * (term - t)) / rate.reversion
        return (spread - premium) ** 2

    def weight(t: float) -> float:
        times, weights = _panels(0, t)
        return math.exp(weights @ growth(times) - premium**2 * term)

    by_parts = quad(lambda t: variance(t) * weight(t) * growth(t), 0, term, epsabs=0, epsrel=1e-10)[0]
    return pa.analytic.bond(rate, term) ** 2 * (variance(term) * weight(term) - by_parts)


def hedged_endowment(rng: Generator, tol: float) -> tuple[Any, float]:
    term, amount, rate, policies = between(rng, 1, 40), money(rng), _vasicek(rng), round(between(rng, 1, 1e5))
    base, pull = between(rng, 0.003, 0.06), between(rng, 0.02, 1)
    mortality = pa.CIRIntensity(base, pull * rng.uniform(0.5, 1.1), pull, between(rng, 0.02, 0.4))
    return _loaded(
        rng,
        tol,
        lambda premium: amount**2 * endowment_variance(term, base, mortality, rate, policies, premium),
        pa.Contract(term, survival=amount),
        mortality,
        pa.Market(rate),
        policies=policies,
    )


def annuity_variance(contract: Any, curve: pa.Makeham, rate: pa.Vasicek, premium: float) -> float:
    """For one policy with level amounts. The sum at risk is a portfolio of jointly lognormal bonds."""
    term, pull = contract.term, rate.reversion

    def alive(t: Any) -> Any:
        return np.exp(
            -curve.a * t - curve.b * curve.c**contract.age * np.expm1(t * math.log(curve.c)) / math.log(curve.c)
        )

    def bonds(t: Any) -> Any:
        spread = -np.expm1(-pull * t) / pull
        level = rate.pricing_mean - (rate.volatility / pull) ** 2 / 2
        return np.exp(level * (spread - t) - (rate.volatility * spread) ** 2 / (4 * pull) - spread * rate.initial)

    total = 0.0
    for t, step in zip(*_panels(0, term), strict=True):
        (later, weights), (earlier, spans) = _panels(t, term), _panels(0, t)
        flow = weights * (contract.annuity + contract.death * curve(contract.age + later)) * alive(later)
        dates = np.array([t, *later, term])
        held = np.array([-contract.death * alive(t), *flow, contract.survival * alive(term)]) / alive(t) * bonds(dates)
        spreads = rate.volatility * -np.expm1(-pull * (dates[:, None] - earlier)) / pull - premium
        moments = np.exp((spreads * spans) @ spreads.T - premium**2 * term)
        total += step * alive(t) * curve(contract.age + t) * (held @ moments @ held)
    return total


def hedged_annuity(rng: Generator, tol: float) -> tuple[Any, float]:
    amount, curve, rate, policies = money(rng), _makeham(rng), _vasicek(rng), round(between(rng, 1, 1e4))
    contract = pa.Contract(
        between(rng, 0.5, 40),
        age=rng.uniform(20, 60),
        annuity=amount * rng.random(),
        death=10 * amount * rng.random(),
        survival=10 * amount * rng.random(),
    )
    return _loaded(
        rng,
        tol,
        lambda premium: policies * annuity_variance(contract, curve, rate, premium),
        contract,
        curve,
        pa.Market(rate),
        policies=policies,
    )


squared_gradient.tightest = 1e-7  # type: ignore[attr-defined]
DRAWS: list[Callable[[Generator, float], tuple[Any, float]]] = [
    several_states,
    switching_regimes,
    travelling_wave,
    squared_gradient,
    hedged_endowment,
    hedged_annuity,
]
