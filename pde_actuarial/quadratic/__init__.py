"""Quadratic hedging of life and non-life claims."""

from pde_actuarial.models.jumping import SignedMeasureWarning
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.quadratic.hedge import quadratic_hedge

__all__ = ["Claims", "SignedMeasureWarning", "quadratic_hedge"]
