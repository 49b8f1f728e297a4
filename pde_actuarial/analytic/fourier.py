"""Guarantees on a stock with jumps, under the minimal martingale measure: Merton's series, and Fourier integrals."""

import math
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.riccati import AffineProcess, transform
from pde_actuarial.inputs.checks import instance, number, one_of
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.general import LevyMeasure
from pde_actuarial.levy.measures import Merton
from pde_actuarial.levy.quadrature import adaptive_rule
from pde_actuarial.models.assets import asset_volatility, jumps_of, risk_premium
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError
from schemes.field import Field, variable

_ACCURACY = 1e-12  # relative to the geometric mean of the share and the cash


class _Option(NamedTuple):
    """Today's values of a share and of the strike at the term; and the integrals up to it of σ² and of the tilt a."""

    share: float
    cash: float
    variance: float
    tilt: float
    jumps: Jumps | None


def _option(market: Market, strike: float, term: float, kind: str) -> _Option:
    instance(market, "market", Market)
    one_of(kind, "kind", ("put", "call"))
    stock, clock = market.stock, Clock(number(term, "term", 0))
    if stock is None:
        raise ValueError("the market has no stock: give Market(stock=...)")
    volatility = asset_volatility(stock, "stock", clock, variable("stock"))
    if isinstance(market.rate, RANDOM_RATES) or "stock" in volatility.names:
        raise UnsupportedError("this closed form needs a rate and a volatility that depend on time at most")

    def integral(field: Field) -> float:
        if field.constant is not None:
            return field.constant * term
        return -math.log(float(transform(AffineProcess(field), np.array(float(term)))[0]))

    rate, jumps = clock.field(market.rate, "Market.rate"), jumps_of(stock)
    tilt = integral(risk_premium(stock, clock, rate, "the minimal martingale measure")) if jumps else 0.0
    return _Option(
        stock.price * math.exp(-integral(clock.field(stock.dividend, "Stock.dividend"))),
        number(strike, "strike", above=0) * math.exp(-integral(rate)),
        integral(volatility**2),
        tilt,
        jumps,
    )


def merton_series(market: Market, strike: float, term: float, kind: str = "put") -> float:
    """The value of (strike − stock)⁺ at the term, or of the `"call"`, as a Poisson mixture of Black-Scholes prices."""
    from scipy.special import ndtr
    from scipy.stats import poisson

    share, cash, variance, tilt, jumps = _option(market, strike, term, kind)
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
    option = _option(market, strike, term, kind)
    least = min(option.share, option.cash)
    if term and (option.jumps or option.variance):
        least = math.sqrt(option.share * option.cash) / math.pi * _lewis_integral(option, term)
    return (option.share if kind == "call" else option.cash) - least


def _lewis_integral(option: _Option, term: float) -> float:
    """With no diffusion the integrand may fade slowly, but it then oscillates, so a smooth window ends it early."""
    jumps = option.jumps

    def exponent(u: Array) -> Any:
        p = 0.5 + 1j * u
        found = 1j * u * math.log(option.share / option.cash) + option.variance / 2 * p * (p - 1)
        if jumps:
            plain = jumps.cumulant(p)
            found += term * plain
            if option.tilt:
                found -= option.tilt * (jumps.cumulant(p + 1) - plain - p * jumps.cumulant(2.0))
        return found

    def integral(end: float, window: float) -> float:
        def integrand(u: Array) -> Array:
            return np.exp(exponent(u) - window * (u / end) ** 8).real / (u * u + 0.25)

        edges = np.append(0.0, np.geomspace(0.25, end, 2 + round(2 * math.log(end))))
        nodes, weights = adaptive_rule(np.ones_like, edges, integrand, 1e-14)
        return float(weights @ integrand(nodes))

    end, farthest = 2000.0, 2000.0 if isinstance(jumps, LevyMeasure) else 1e15
    lattice = isinstance(jumps, Merton) and jumps.std < abs(jumps.mean)
    for wave in np.geomspace(5, end, 10):
        # Jumps of nearly one size make the characteristic function revive, so the jumps' share is not relied on there.
        if option.variance * wave**2 / 2 > 30 or (not lattice and exponent(np.array([wave])).real[0] < -30):
            return integral(wave, 0.0)
    found = integral(end, 36.0)
    while (end := 4 * end) <= farthest:
        before, found = found, integral(end, 36.0)
        if abs(found - before) < _ACCURACY:
            return found
    raise UnsupportedError(
        "the characteristic function fades too slowly for the Fourier integral: the stock needs a "
        "volatility, or a longer term"
    )
