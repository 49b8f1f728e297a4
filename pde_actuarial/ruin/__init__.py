"""The least probability of ruin."""

from pde_actuarial.ruin.valuation import ruin_probability

__all__ = ["ruin_probability"]
