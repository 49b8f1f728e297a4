"""Random equations with walls, events, strong drift and long tails."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.integrate import quad
from scipy.special import i0e, ndtr

import pde_actuarial as pa
from validation.trust.features_draws import Lognormal, chance_between
from validation.trust.reserves_draws import Drawn, between, black, money


def _stock_equation(world: Lognormal, upper: float = math.inf, **terms: Any) -> pa.Equation:
    drift, volatility = (lambda s: world.rate * s), (lambda s: world.volatility * s)
    return pa.Equation([pa.Axis("s", 0, upper)], world.term, drift, volatility, **{"discount": world.rate, **terms})


def _normal_call(strike: float) -> float:
    return math.exp(-(strike**2) / 2) / math.sqrt(2 * math.pi) - strike * ndtr(-strike)


def window_between_walls(rng: Generator, tol: float) -> Drawn:
    """Brownian motion between two walls that absorb or reflect, by images."""
    length, term, reflects = money(rng), between(rng, 0.01, 50), rng.random() < 0.5
    spread, x = length * between(rng, 0.02, 0.7), length * rng.uniform(0.01, 0.99)
    centre, half = np.clip(x + spread * rng.normal(), 0, length), spread * between(rng, 0.01, 2)
    lower, upper = max(centre - half, 0.0), min(centre + half, length)
    wall = pa.Neumann(0) if reflects else pa.Dirichlet(0)
    equation = pa.Equation(
        [pa.Axis("x", 0, length)],
        term,
        volatility=spread / math.sqrt(term),
        terminal=lambda x: (x >= lower) & (x <= upper),
        boundaries=(wall, wall),
    )
    exact = sum(
        weight * chance_between((lower - image) / spread, (upper - image) / spread)
        for k in range(-6, 7)
        for weight, image in ((1, 2 * k * length + x), (1 if reflects else -1, 2 * k * length - x))
    )
    return pa.solve(equation, {"x": x}, tol=tol), exact


def strong_drift(rng: Generator, tol: float) -> Drawn:
    """A kink or a step that is carried many deviations, at a constant speed or towards a mean."""
    term, spread, above = between(rng, 0.01, 50), money(rng), rng.normal()
    pull = between(rng, 0.1, 100) / term if rng.random() < 0.5 else 1e-30
    end = spread * between(rng, 1, 40) * rng.choice([-1, 1])
    speed, noise = end * pull / -math.expm1(-pull * term), spread * math.sqrt(2 * pull / -math.expm1(-2 * pull * term))
    level, steps = end + above * spread, rng.random() < 0.5
    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)],
        term,
        lambda x: speed - pull * x,
        noise,
        terminal=lambda x: x > level if steps else np.maximum(x - level, 0),
    )
    return pa.solve(equation, {"x": 0}, tol=tol), ndtr(-above) if steps else spread * _normal_call(above)


def knock_out_on_a_date(rng: Generator, tol: float) -> Drawn:
    """A put that lapses if the price is outside a range on one date, which may be very soon or very late."""
    world, share = Lognormal(rng, 20, 0.05), between(rng, 1e-3, 0.5)
    date, strike = world.term * (share if rng.random() < 0.5 else 1 - share), world.level(rng.normal())
    first, width, left = rng.normal() - 0.5, between(rng, 1e-3, 4), world.term - date

    def price(z: float) -> float:
        return world.price * math.exp((world.rate - world.volatility**2 / 2) * date + world.volatility * date**0.5 * z)

    def weighted(z: float) -> float:
        put = black(price(z) * math.exp(world.rate * left), strike, world.volatility * math.sqrt(left), 0)
        return put * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    lower, upper = price(first), price(first + width)
    equation = _stock_equation(
        world,
        terminal=lambda s: np.maximum(strike - s, 0) + strike / 10,
        events=[pa.Event(date, lambda value, s: value * (s > lower) * (s < upper))],
    )
    exact = quad(weighted, first, first + width, epsabs=0, epsrel=1e-12, limit=200)[0]
    exact += strike / 10 * chance_between(first, first + width)
    return pa.solve(equation, {"s": world.price}, tol=tol), world.bond * exact


def far_kink(rng: Generator, tol: float) -> Drawn:
    """A cap far up the long tail of a price, in an equation with a reaction, a control, or a partner."""
    world, kind = Lognormal(rng, 30, 0.15), rng.integers(4)
    cap, point = world.level(rng.uniform(1, 4)), {"s": world.price}
    upper = math.inf if rng.random() < 0.5 else 4 * world.price
    extras: list[dict[str, Any]] = [
        {},
        {"discount": 0.0, "reaction": lambda value: -world.rate * value},
        {"discount": lambda cost: world.rate + cost, "control": pa.Control("cost", 0, 0.1)},
        {},
    ]
    equation = _stock_equation(world, upper, terminal=lambda s: np.minimum(s, cap), **extras[kind])
    result = pa.solve(pa.System({"one": equation, "other": equation}) if kind == 3 else equation, point, tol=tol)
    return result, world.price - world.option(cap, 1, world.term)


def kink_off_the_axis(rng: Generator, tol: float) -> Drawn:
    """The range that is given is only a cut-off, and stops short of the strike on either side."""
    term, spread, side = between(rng, 0.01, 50), money(rng), rng.choice([-1, 1])
    reach, above = between(rng, 0.2, 2), rng.uniform(0, 2)
    equation = pa.Equation(
        [pa.Axis("x", -reach * spread, reach * spread)],
        term,
        volatility=spread / math.sqrt(term),
        terminal=lambda x: spread + np.maximum(side * x - (reach + above) * spread, 0),
    )
    return pa.solve(equation, {"x": 0}, tol=tol), spread * (1 + _normal_call(reach + above))


def coefficient_with_a_step(rng: Generator, tol: float) -> Drawn:
    """Brownian motion whose volatility, discount or drift differs on the two sides of a level."""
    level, above, size, kind = rng.normal(), between(rng, 0.01, 2), between(rng, 0.3, 3), rng.integers(3)
    terms: dict[str, Any]
    if kind == 0:  # from the level, a path ends on each side in the inverse ratio of the volatilities
        terms = {"horizon": 1, "volatility": lambda x: np.where(x > level, 1, size), "terminal": lambda x: x > level}
        exact = 1 - 2 * ndtr(-above) / (1 + size)
    elif kind == 1:  # and its time below has the arcsine law
        terms = {"horizon": 1, "discount": lambda x: size * (x < level), "terminal": 1}
        lost = quad(
            lambda z: math.exp(-z * z / 2) * (1 - i0e(size * (1 - (above / z) ** 2) / 2)), above, 12, epsabs=1e-13
        )
        exact = 1 - lost[0] * math.sqrt(2 / math.pi)
    else:
        terms = {"horizon": math.inf, "discount": 1, "source": lambda x: np.abs(x - level)}
        terms["drift"], decay = lambda x: size * np.sign(level - x), math.sqrt(size**2 + 2) - size
        exact = above - size + math.exp(-decay * above) / decay
    equation = pa.Equation([pa.Axis("x", -math.inf, math.inf)], **{"volatility": 1, **terms})
    return pa.solve(equation, {"x": level + above}, tol=tol), exact


coefficient_with_a_step.tightest = 1e-5  # type: ignore[attr-defined]
strong_drift.tightest = window_between_walls.tightest = 1e-7  # type: ignore[attr-defined]
knock_out_on_a_date.tightest = 1e-7  # type: ignore[attr-defined]
far_kink.tightest = 1e-6  # type: ignore[attr-defined]
DRAWS = [window_between_walls, strong_drift, knock_out_on_a_date, far_kink, kink_off_the_axis, coefficient_with_a_step]
