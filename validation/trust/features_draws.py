"""Random reserves whose amounts and coefficients have features that a grid can miss: windows, steps and spikes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad
from scipy.special import ndtr

import pde_actuarial as pa
from validation.trust.reserves_draws import Drawn, between, black, money, payoff


def chance_between(lower: float, upper: float) -> float:
    """Of a standard normal variable, without cancelling in a narrow window or in the upper tail."""
    if upper - lower < 0.1:
        points, weights = np.polynomial.legendre.leggauss(8)
        z = (lower + upper) / 2 + (upper - lower) / 2 * points
        return float(weights @ np.exp(-z * z / 2)) * (upper - lower) / math.sqrt(8 * math.pi)
    return float(ndtr(-lower) - ndtr(-upper) if lower > 0 else ndtr(upper) - ndtr(lower))


def over_time(value: Callable[[float], float], start: float, end: float) -> float:
    """An integral of what may go as the root of time."""
    cuts = [u for u in math.sqrt(end) * 10.0 ** -np.arange(1, 6) if u * u > start]
    return quad(lambda u: 2 * u * value(u * u), start**0.5, end**0.5, epsabs=0, epsrel=1e-11, points=cuts, limit=300)[0]


class Lognormal:
    """A random term, and a market with a stock."""

    def __init__(self, rng: Generator, longest: float = 60.0, calmest: float = 0.02) -> None:
        self.term, self.price, self.rate = between(rng, 0.02, longest), money(rng), rng.uniform(-0.02, 0.08)
        self.volatility = between(rng, calmest, 0.6)
        self.spread = self.volatility * math.sqrt(self.term)
        self.market = pa.Market(self.rate, pa.Stock(self.price, volatility=self.volatility))
        self.bond = math.exp(-self.rate * self.term)

    def level(self, deviations: Any) -> Any:
        """The price at the term, so many deviations above its median."""
        return self.price / self.bond * np.exp(self.spread * (deviations - self.spread / 2))

    def option(self, strike: float, kind: int, t: float) -> float:
        growth = math.exp(self.rate * t)
        return black(self.price * growth, strike, self.volatility * math.sqrt(t), kind) / growth

    def with_twin(self) -> pa.Market:
        """With a fund that moves like the stock, but independently."""
        return pa.Market(self.rate, self.market.stock, pa.Fund(self.price, volatility=self.volatility))

    def at_term(self, amount: Callable[..., Any], tol: float) -> pa.Result:
        return pa.reserve(pa.Contract(self.term, survival=amount), 0, self.market, tol=tol)


def narrow_window(rng: Generator, tol: float) -> Drawn:
    """A sum paid in a narrow range of prices, alone or on top of a put."""
    world, first, width = Lognormal(rng), 1.5 * rng.normal(), between(rng, 1e-5, 1)
    (lower, upper), strike = world.level(np.array([first, first + width])), world.level(rng.normal())
    puts, amount = float(rng.random() < 0.5), strike * min(world.spread, 1) / width
    inside: Any = (
        lambda stock: (stock > lower) & (stock < upper),
        lambda stock: np.abs(stock - (lower + upper) / 2) < (upper - lower) / 2,
        lambda stock: np.where(stock < lower, 0, np.where(stock < upper, 1, 0)),
    )[rng.integers(3)]
    result = world.at_term(lambda stock: amount * inside(stock) + puts * np.maximum(strike - stock, 0), tol)
    return result, amount * world.bond * chance_between(first, first + width) + puts * world.option(
        strike, 0, world.term
    )


def tabled_payoff(rng: Generator, tol: float) -> Drawn:
    """Straight lines between knots, or steps at them."""
    world, count = Lognormal(rng), round(between(rng, 2, 40))
    knots = world.level(rng.normal() + np.sort(rng.normal(size=count)) * between(rng, 0.01, 2))
    heights = rng.uniform(0, 1, count + 1)
    if rng.random() < 0.5:
        result = world.at_term(lambda stock: heights[np.searchsorted(knots, stock)], tol)
        steps = [world.option(knot, 2, world.term) / knot for knot in knots]
        return result, heights[0] * world.bond + np.diff(heights) @ steps
    result = world.at_term(lambda stock: np.interp(stock, knots, heights[1:]), tol)
    slopes = np.diff(heights[1:]) / np.diff(knots)
    ramps = [
        quad(lambda strike: world.option(strike, 2, world.term) / strike, *ends, epsabs=0, epsrel=1e-12)[0]
        for ends in zip(knots, knots[1:], strict=False)
    ]
    return result, heights[1] * world.bond + slopes @ ramps


def steep_payoff(rng: Generator, tol: float) -> Drawn:
    """A smooth step or bump, far narrower than the cells."""
    world, place, width = Lognormal(rng), 1.5 * rng.normal(), between(rng, 1e-4, 0.5)
    strike, scale, blur = world.level(place), width * world.spread, math.hypot(1, width)
    if rng.random() < 0.5:
        return world.at_term(lambda stock: ndtr(np.log(stock / strike) / scale), tol), world.bond * ndtr(-place / blur)
    result = world.at_term(lambda stock: np.exp(-((np.log(stock / strike) / scale) ** 2) / 2), tol)
    return result, world.bond * width / blur * math.exp(-((place / blur) ** 2) / 2)


def steep_on_one_of_two(rng: Generator, tol: float) -> Drawn:
    """So many units of one asset as a smooth bump in another, independent one says."""
    world, place, width = Lognormal(rng, 20, 0.1), rng.normal(), between(rng, 1e-3, 0.5)
    strike, scale, blur = world.level(place), width * world.spread, math.hypot(1, width)

    def units(price: Any) -> Any:
        return np.exp(-((np.log(price / strike) / scale) ** 2) / 2)

    amount = (lambda stock, fund: units(fund) * stock, lambda stock, fund: units(stock) * fund)[rng.integers(2)]
    result = pa.reserve(pa.Contract(world.term, survival=amount), 0, world.with_twin(), tol=tol)
    return result, world.price * width / blur * math.exp(-((place / blur) ** 2) / 2)


def bonus_in_a_box(rng: Generator, tol: float) -> Drawn:
    """On top of a fixed sum, if each of two independent assets ends in a window."""
    world, firsts, widths = Lognormal(rng, 20, 0.1), rng.normal(size=2), [between(rng, 0.02, 3) for _ in range(2)]
    (a, c), (b, d) = world.level(firsts), world.level(firsts + widths)
    contract = pa.Contract(
        world.term, survival=lambda stock, fund: 1.0 + ((stock > a) & (stock < b) & (fund > c) & (fund < d))
    )
    chance = math.prod(map(chance_between, firsts, firsts + widths))
    return pa.reserve(contract, 0, world.with_twin(), tol=tol), world.bond * (1 + chance)


def tilted_window(rng: Generator, tol: float) -> Drawn:
    """A window in the fund, whose place depends slightly on the stock."""
    world, first, width, tilt = Lognormal(rng, 20, 0.1), rng.normal(), between(rng, 0.01, 3), between(rng, 1e-5, 1)
    median, spread = world.level(0.0), world.spread * math.hypot(1, tilt)

    def amount(stock: Any, fund: Any) -> Any:
        place = (np.log(fund / median) + tilt * np.log(stock / median)) / spread
        return 1.0 + ((place > first) & (place < first + width))

    result = pa.reserve(pa.Contract(world.term, survival=amount), 0, world.with_twin(), tol=tol)
    return result, world.bond * (1 + chance_between(first, first + width))


def far_strike(rng: Generator, tol: float) -> Drawn:
    """Deep out of the money."""
    world, kind = Lognormal(rng, 30), int(rng.integers(3))
    strike = world.level(rng.uniform(3, 6) * (1 if kind else -1))
    return world.at_term(payoff(strike, kind), tol), world.option(strike, kind, world.term)


def flow_in_a_window(rng: Generator, tol: float) -> Drawn:
    """An annuity with a kink or a step, often near today's price, that may be deferred and may stop early."""
    world, kind = Lognormal(rng, 40, 0.05), int(rng.choice([0, 1, 2, 2]))
    strike = world.price * math.exp(world.spread * rng.normal() * between(rng, 1e-3, 1))
    start = world.term * between(rng, 1e-4, 0.5) * (rng.random() < 0.7)
    end, paid = world.term if rng.random() < 0.6 else rng.uniform(start, world.term), payoff(strike, kind)
    annuity = (
        pa.During(start, end, paid) if rng.random() < 0.6 else lambda t, stock: paid(stock) * (t > start) * (t < end)
    )
    result = pa.reserve(pa.Contract(world.term, annuity=annuity), 0, world.market, tol=tol)
    return result, over_time(lambda t: world.option(strike, kind, t), start, end)


def brief_spike(rng: Generator, tol: float) -> Drawn:
    """Mortality, the rate or the volatility is far higher for a short time, written as a plain function."""
    world, smooth = Lognormal(rng, calmest=0.05), rng.random() < 0.3
    length, strike = world.term * between(rng, 1e-6, 1e-2), world.level(rng.normal())
    start, area = world.term * rng.uniform(0.1, 0.9), between(rng, 1e-3, 0.3)

    def spike(t: Any) -> Any:
        if smooth:
            return area / length * np.exp(-math.pi * ((t - start) / length) ** 2)
        return area / length * ((t >= start) & (t < start + length))

    mortality, rate, variance = np.eye(3)[rng.integers(3)]
    stock = pa.Stock(world.price, volatility=lambda t: world.volatility * np.sqrt(1 + variance * world.term * spike(t)))
    market = pa.Market(lambda t: world.rate + rate * world.spread * spike(t), stock)
    contract = pa.Contract(world.term, survival=payoff(strike, 0))
    bond, spread = world.bond * math.exp(-rate * world.spread * area), world.spread * math.sqrt(1 + variance * area)
    exact = math.exp(-mortality * area) * bond * black(world.price / bond, strike, spread, 0)
    return pa.reserve(contract, lambda t: mortality * spike(t), market, tol=tol), exact


def digital_on_a_factor(rng: Generator, tol: float) -> Drawn:
    """On a Vasicek rate, which may revert very fast, or on a Brownian intensity."""
    term, start, above = between(rng, 0.02, 70), rng.uniform(-0.02, 0.1), 1.5 * rng.normal()
    if rng.random() < 0.3:
        term, noise = min(term, 40), rng.uniform(2e-4, 3e-3)
        level = 0.02 - (noise * term) ** 2 / 2 + above * noise * math.sqrt(term)
        contract = pa.Contract(term, survival=lambda intensity: intensity > level)
        result = pa.reserve(contract, pa.BrownianIntensity(0.02, noise), pa.Market(0.0), tol=tol)
        return result, math.exp(noise**2 * term**3 / 6 - 0.02 * term) * ndtr(-above)
    mean, pull, noise = rng.uniform(0, 0.06), between(rng, 0.05, 30), rng.uniform(0.002, 0.03)
    market = pa.Market(pa.Vasicek(start, mean, pull, noise))
    forward = mean + (start - mean) * math.exp(-pull * term) - (noise * math.expm1(-pull * term) / pull) ** 2 / 2
    level = forward + above * noise * math.sqrt(-math.expm1(-2 * pull * term) / (2 * pull))
    result = pa.reserve(pa.Contract(term, survival=lambda rate: rate > level), 0, market, tol=tol)
    return result, pa.analytic.bond(market, term) * ndtr(-above)


for _draw in (flow_in_a_window, steep_on_one_of_two, bonus_in_a_box, tilted_window):
    _draw.tightest = 1e-7  # type: ignore[attr-defined]
DRAWS = [
    narrow_window,
    tabled_payoff,
    steep_payoff,
    steep_on_one_of_two,
    bonus_in_a_box,
    tilted_window,
    far_strike,
    flow_in_a_window,
    brief_spike,
    digital_on_a_factor,
]
