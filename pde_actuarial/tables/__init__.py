"""Mortality tables."""

from pde_actuarial.files.source import FileError
from pde_actuarial.tables.improvement import ImprovementScale

__all__ = ["FileError", "ImprovementScale"]
