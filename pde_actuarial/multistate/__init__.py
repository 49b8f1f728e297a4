"""Contracts with several states."""

from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import MultiStateContract

__all__ = ["MarkovChain", "MultiStateContract"]
