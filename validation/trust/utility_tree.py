"""The power-utility price of a stock-linked death benefit, by dynamic programming on a binomial tree.

It shares nothing with the package. Every step takes positive averages, so it converges, at first order, to the value
function. At each node of the tree the value is a list of points (wealth, value), one for each of some marginal values.
The best investment joins the points of the two branches whose marginal values are in the ratio of the state prices.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def tree_price(
    benefit: Callable[[Array], Array],
    force: float,
    term: float,
    market: tuple[float, float, float],
    aversion: float,
    wealth: float,
    steps: int,
    points: int = 600,
) -> float:
    """For a stock at 100, with `market` as (rate, drift, volatility). Money is counted in today's wealth."""
    (rate, drift, volatility), step, power = market, term / steps, 1 - aversion
    move, dying = volatility * math.sqrt(step), -math.expm1(-force * step)
    real, priced = ((math.exp(growth * step) - math.exp(-move)) / (2 * math.sinh(move)) for growth in (drift, rate))
    rise, fall = math.log(priced / real), math.log((1 - priced) / (1 - real))  # of the log of marginal value
    spread = 5 * abs(drift - rate) / volatility * math.sqrt(term)
    logs = np.linspace(-4 * aversion - spread, 9 * aversion + spread, points)
    gain = (real * math.exp(-rise * power / aversion) + (1 - real) * math.exp(-fall * power / aversion)) ** aversion
    growth = -real * rise - (1 - real) * fall

    def invested(x: Array, left: int) -> tuple[Array, Array]:
        """Merton's value with so many steps left, and the log of its slope."""
        value = gain**left * x**power / power if power else np.log(x) + left * growth
        return value, left * math.log(gain) - aversion * np.log(x)

    def with_deaths(x: Array, value: Array, slopes: Array, paid: float, left: int) -> tuple[Array, Array]:
        """Wealth falls as `slopes` rise. Points are added where little would be left after the benefit."""
        near = paid + np.geomspace(1e-13, 0.3, points // 2)
        near = near[(x[-1] < near) & (near < x[0])]
        slope = np.interp(-near, -x, slopes)
        added, kept = _value_at(near, slope, x, value, slopes), x > paid
        x, value, slope = (np.append(old[kept], new) for old, new in ((x, near), (value, added), (slopes, slope)))
        dead, dead_slope = invested(x - paid, left)
        slope = np.logaddexp(math.log1p(-dying) + slope, math.log(dying) + dead_slope)
        order = np.argsort(slope)
        found = np.interp(slopes, slope[order], x[order])
        return found, _value_at(found, slopes, x[order], (value + dying * (dead - value))[order], slope[order])

    ups = np.arange(steps + 1)[:, None]
    x = np.exp(-(logs + ups * rise + (steps - ups) * fall) / aversion)
    value = invested(x, 0)[0]
    for n in range(steps - 1, -1, -1):
        x, value = priced * x[1:] + (1 - priced) * x[:-1], real * value[1:] + (1 - real) * value[:-1]
        paid = benefit(100 * np.exp(move * (2 * np.arange(n + 1) - n))) * math.exp(-rate * n * step) / wealth
        for j in range(n + 1):
            if abs(j - n / 2) < 2.5 * math.sqrt(steps):  # the rest is too unlikely to matter
                x[j], value[j] = with_deaths(x[j], value[j], logs + j * rise + (n - j) * fall, paid[j], steps - n)
    # The least wealth with the value of not selling: the highest of the tangents, which are dense.
    needed = x[0] + (invested(np.array(1.0), steps)[0] - value[0]) * np.exp(-logs)
    k = min(max(int(needed.argmax()), 1), points - 2)
    before, top, after = needed[k - 1 : k + 2]
    return float(wealth * (top + (after - before) ** 2 / (8 * (2 * top - before - after)) - 1))


def _value_at(x: Array, slope: Array, known: Array, values: Array, slopes: Array) -> Array:
    """By trapezoids from the known points on either side, the nearer counting for more."""
    k = np.clip(np.searchsorted(slopes, slope), 1, slopes.size - 1)
    before, after = (values[i] + (x - known[i]) * (np.exp(slope) + np.exp(slopes[i])) / 2 for i in (k - 1, k))
    return before + (after - before) * np.clip((slope - slopes[k - 1]) / (slopes[k] - slopes[k - 1] + 1e-300), 0, 1)
