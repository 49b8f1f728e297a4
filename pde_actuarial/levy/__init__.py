"""Lévy measures of the log price."""

from pde_actuarial.levy.general import LevyMeasure
from pde_actuarial.levy.measures import CGMY, NIG, Kou, Merton, VarianceGamma

__all__ = ["CGMY", "NIG", "Kou", "LevyMeasure", "Merton", "VarianceGamma"]
