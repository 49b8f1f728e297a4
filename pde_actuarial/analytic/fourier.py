"""Guarantees on a stock with jumps, under the minimal martingale measure: Merton's series, and Fourier integrals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.guarantees import StockLaw, option
from pde_actuarial.levy.general import LevyMeasure
from pde_actuarial.levy.measures import Merton
from pde_actuarial.levy.quadrature import adaptive_rule
from pde_actuarial.models.market import Market
from schemes.errors import UnsupportedError

_ACCURACY = 1e-12  # relative to the geometric mean of the share and the cash
_TOO_SLOW = (
    "the characteristic function fades too slowly for the Fourier integral: the stock needs a volatility, or a longer "
    "term"
)


def merton_series(market: Market, strike: float, term: float, kind: str = "put") -> float:
    """The value of (strike − stock)⁺ at the term, or of the `"call"`, as a Poisson mixture of Black-Scholes prices."""
    from scipy.special import ndtr
    from scipy.stats import poisson

    (term, share, _, variance, tilt, jumps), cash = option(market, strike, term, kind)
    jumps = jumps or Merton(0.0, 0.0, 0.0)
    if not isinstance(jumps, Merton) or tilt:
        raise UnsupportedError(
            "Merton's series needs Merton jumps and Stock.drift left at the short rate; use fourier_price"
        )
    growth = jumps.mean + jumps.std**2 / 2
    expected = jumps.intensity * term * np.exp([0.0, growth])  # with the cash and with the share as the unit
    counts = np.arange(int(expected.max() + 10 * math.sqrt(expected.max()) + 40))
    spread = np.sqrt(np.maximum(variance + counts * jumps.std**2, 1e-200))
    upper = (math.log(share / cash) + counts * growth - expected[0] * math.expm1(growth)) / spread + spread / 2
    sign = 1 if kind == "call" else -1
    return sign * float(
        share * poisson.pmf(counts, expected[1]) @ ndtr(sign * upper)
        - cash * poisson.pmf(counts, expected[0]) @ ndtr(sign * (upper - spread))
    )


def fourier_price(market: Market, strike: float, term: float, kind: str = "put") -> float:
    """The same for any Lévy measure, by Lewis's integral of the characteristic function."""
    law, cash = option(market, strike, term, kind)
    return (law.share if kind == "call" else cash) - lesser_value(law, cash)


def lesser_value(law: StockLaw, cash: float) -> float:
    """Today's value of the lesser of a share and a strike that is worth `cash`."""
    if not (law.term and (law.jumps or law.variance)):
        return min(law.share, cash)
    return math.sqrt(law.share * cash) / math.pi * _lewis_integral(law, cash, lambda u: 1 / (u * u + 0.25))


def digital_put(law: StockLaw, cash: float) -> float:
    """The chance that the stock ends below a strike that is worth `cash`: the slope of the put in it."""
    return 1 - math.sqrt(law.share / cash) / math.pi * _lewis_integral(law, cash, lambda u: 1 / (0.5 + 1j * u))


def _lewis_integral(law: StockLaw, cash: float, payoff_transform: Callable[[Array], Any]) -> float:
    """With no diffusion the integrand may fade slowly, but it then oscillates, so a smooth window ends it early."""
    jumps = law.jumps

    def exponent(u: Array) -> Any:
        p = 0.5 + 1j * u
        found = 1j * u * math.log(law.share / cash) + law.variance / 2 * p * (p - 1)
        if jumps:
            plain = jumps.cumulant(p)
            found += law.term * plain
            if law.tilt:
                found -= law.tilt * (jumps.cumulant(p + 1) - plain - p * jumps.cumulant(2.0))
        return found

    def integral(end: float, window: float) -> float:
        def integrand(u: Array) -> Array:
            return (np.exp(exponent(u) - window * (u / end) ** 8) * payoff_transform(u)).real

        edges = np.append(0.0, np.geomspace(0.25, end, 2 + round(2 * math.log(end))))
        try:
            nodes, weights = adaptive_rule(np.ones_like, edges, integrand, 1e-14)
        except ValueError:  # too many oscillations
            raise UnsupportedError(_TOO_SLOW) from None
        return float(weights @ integrand(nodes))

    end, farthest = 2000.0, 2000.0 if isinstance(jumps, LevyMeasure) else 1e15
    lattice = isinstance(jumps, Merton) and jumps.std < abs(jumps.mean)
    for wave in np.geomspace(5, end, 10):
        # Jumps of nearly one size make the characteristic function revive, so the jumps' share is not relied on there.
        if law.variance * wave**2 / 2 > 30 or (not lattice and exponent(np.array([wave])).real[0] < -30):
            return integral(wave, 0.0)
    found = integral(end, 36.0)
    while (end := 4 * end) <= farthest:
        before, found = found, integral(end, 36.0)
        if abs(found - before) < _ACCURACY:
            return found
    raise UnsupportedError(_TOO_SLOW)
