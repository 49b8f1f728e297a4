"""Hedging a portfolio's interest risk with bonds, and loading it for the mortality risk that remains."""

from pde_actuarial.hedging.mean_variance import mean_variance_price
from pde_actuarial.hedging.risk_minimizing import risk_minimizing_hedge

__all__ = ["mean_variance_price", "risk_minimizing_hedge"]
