"""Today's value of any amount on the stock."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from grids.compiled import Array
from grids.panels import find_breaks
from pde_actuarial.analytic.fourier import digital_put, lesser_value
from pde_actuarial.analytic.guarantees import StockLaw, stock_law
from pde_actuarial.analytic.riccati import cut_up
from pde_actuarial.levy.extent import reaches
from pde_actuarial.models.market import Market
from schemes.errors import UnsupportedError
from schemes.field import Field

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_SAME_BREAK = 1e-5  # in log price; a kink is found to about half the digits

Payoff = Callable[[Array], Array]


def payoff_values(amount: Field, market: Market, times: Array) -> Array:
    """Of an amount in "t" and "stock", if it were paid at each of the times."""

    def payoff(t: float, prices: Array) -> Array:
        return amount(t=t, stock=prices) + np.zeros(prices.shape)

    times, order = np.unique(times, return_inverse=True)
    laws = stock_law(market, times).each()
    values = [(_with_jumps if law.jumps and law.term else _lognormal)(partial(payoff, law.term), law) for law in laws]
    return np.array(values)[order]


def _lognormal(payoff: Payoff, law: StockLaw) -> float:
    """By quadrature against the normal density, between the kinks."""
    spread = math.sqrt(law.variance)

    def paid(z: Array) -> Array:
        return payoff(law.share / law.bond * np.exp(spread * z - spread**2 / 2))

    reach = 10 + 2 * spread
    breaks = find_breaks(paid, -reach, reach) + find_breaks(paid, -3.0, 3.0)  # closely where it counts most
    edges = cut_up([z + reach for z in breaks], 2 * reach, 1.0) - reach
    z = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2
    return law.bond * float(np.diff(edges) @ (paid(z) * np.exp(-z * z / 2)) @ _WEIGHTS) / math.sqrt(8 * math.pi)


def _with_jumps(payoff: Payoff, law: StockLaw) -> float:
    """As cash and shares, with a put for each kink and a digital put for each jump."""
    assert law.jumps
    forward = law.share / law.bond

    def paid(y: Array) -> Array:
        return payoff(forward * np.exp(y))

    down, up = (max(reach, 2.0) for reach in reaches(law.jumps, law.term, law.variance, 30.0))
    edges = [-down]
    for y in sorted(find_breaks(paid, -down, up) + find_breaks(paid, -1.0, 1.0)):
        if edges[-1] + _SAME_BREAK < y < up - _SAME_BREAK:
            edges.append(y)
    lines = np.array([_line(paid, lower, upper) for lower, upper in zip(edges, [*edges[1:], up], strict=True)])
    value = lines[-1].sum() * law.bond
    for strike, (level, slope) in zip(np.exp(edges[1:]), lines[:-1] - lines[1:], strict=True):
        # Below the strike, which is a multiple of the forward price, level + slope · that multiple is added.
        if abs(level + slope * strike) < _SAME_BREAK * abs(level):
            strike = -level / slope
        else:
            value += (level + slope * strike) * digital_put(law, strike * law.share) * law.bond
        if slope:
            value -= slope * (strike * law.share - lesser_value(law, strike * law.share)) / forward
    return float(value)


def _line(paid: Payoff, lower: float, upper: float) -> tuple[float, float]:
    """The level and the slope of a function that is level + slope · eʸ between these ends."""
    nearest = min(max(0.0, lower), upper)
    fitted = np.linspace(max(lower, nearest - 1), min(upper, nearest + 1), 5)[1::2]
    y = np.append(fitted, np.linspace(lower, upper, 42)[1:-1])
    values, x = paid(y), np.exp(y)
    slope = (values[1] - values[0]) / (x[1] - x[0])
    level = values[0] - slope * x[0]
    size = np.abs(values[:2]).max() * (1 + np.abs(x - x[0]) / (x[1] - x[0]))
    if not (np.abs(level + slope * x - values) <= 1e-10 * size).all():
        raise UnsupportedError(
            "with jumps, the closed form takes amounts that are straight in the stock between their kinks and "
            "jumps, such as floors, caps and digital payments"
        )
    return level, slope
