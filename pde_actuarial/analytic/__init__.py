"""Closed forms, with the valuations' arguments."""

from pde_actuarial.analytic.affine import bond, forward_mortality, forward_rate, reserve, survival_probability
from pde_actuarial.analytic.fourier import fourier_price, merton_series
from pde_actuarial.analytic.guarantees import black_scholes
from pde_actuarial.analytic.pools import indifference_price
from pde_actuarial.analytic.portfolio import merton_portfolio
from pde_actuarial.analytic.ruin import ruin_investment, ruin_probability

__all__ = [
    "black_scholes",
    "bond",
    "forward_mortality",
    "forward_rate",
    "fourier_price",
    "indifference_price",
    "merton_portfolio",
    "merton_series",
    "reserve",
    "ruin_investment",
    "ruin_probability",
    "survival_probability",
]
