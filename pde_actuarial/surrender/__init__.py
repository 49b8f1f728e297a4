"""Reserves under optimal surrender."""

from pde_actuarial.equations.obstacle import Obstacle

__all__ = ["Obstacle"]
