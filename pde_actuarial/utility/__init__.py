"""Investment and prices under any utility, on a wealth axis."""

from pde_actuarial.utility.investment import optimal_investment

__all__ = ["optimal_investment"]
