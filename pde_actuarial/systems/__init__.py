"""Coupled and semilinear equations written down directly."""

from pde_actuarial.systems.system import System

__all__ = ["System"]
