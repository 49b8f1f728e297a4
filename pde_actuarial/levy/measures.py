"""The Lévy measures that have a name, in their usual parametrisations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grids.compiled import Array
from pde_actuarial.inputs.checks import number
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.quadrature import Function, Rule

_EVERYWHERE = (-math.inf, math.inf)


def _log1p(w: Any) -> Any:
    """numpy's loses the digits of small complex numbers."""
    return np.log1p(w.real * (2 + w.real) + w.imag**2) / 2 + 1j * np.arctan2(w.imag, 1 + w.real)


@dataclass(frozen=True)
class Merton(Jumps):
    """Normal log jumps, `intensity` of them a year."""

    intensity: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        number(self.intensity, "Merton.intensity", 0)
        number(self.mean, "Merton.mean")
        number(self.std, "Merton.std", 0)

    def _density(self, x: Array) -> Array:
        if self.std == 0:
            raise ValueError("jumps of one size, with Merton.std = 0, have no density")
        return self.intensity / (self.std * math.sqrt(2 * math.pi)) * np.exp(-(((x - self.mean) / self.std) ** 2) / 2)

    def _cumulant(self, p: Any) -> Any:
        return self.intensity * np.expm1(p * self.mean + (p * self.std) ** 2 / 2)

    @property
    def _decay(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def _support(self) -> tuple[float, float]:
        if self.intensity == 0:
            return 0.0, 0.0
        return _EVERYWHERE if self.std else (min(self.mean, 0.0), max(self.mean, 0.0))

    @property
    def _size(self) -> float:
        return math.hypot(self.mean, self.std) or 1.0

    @property
    def _power(self) -> int:
        return 0

    @property
    def _landmarks(self) -> Array:
        marks = self.mean + self.std * np.arange(-12, 13, 1.5)
        return marks[np.abs(marks) > self.std / 10]

    def _adapted_rule(self, envelope: Function, edges: ArrayLike = ()) -> Rule:
        if self.std > 1e-3 * abs(self.mean):
            return super()._adapted_rule(envelope, edges)
        points, weights = np.polynomial.hermite_e.hermegauss(16 if self.std else 1)
        return Rule(self.mean + self.std * points, self.intensity * weights / weights.sum())


@dataclass(frozen=True)
class Kou(Jumps):
    """Exponential log jumps, `intensity` of them a year: their mean size is 1 / `up_rate` or 1 / `down_rate`."""

    intensity: float
    up_probability: float
    up_rate: float
    down_rate: float

    def __post_init__(self) -> None:
        number(self.intensity, "Kou.intensity", 0)
        number(self.up_probability, "Kou.up_probability", 0, 1)
        number(self.up_rate, "Kou.up_rate", above=0)
        number(self.down_rate, "Kou.down_rate", above=0)

    @property
    def _intensities(self) -> tuple[float, float]:
        return self.intensity * (1 - self.up_probability), self.intensity * self.up_probability

    def _density(self, x: Array) -> Array:
        rate = np.where(x > 0, self.up_rate, self.down_rate)
        return np.where(x > 0, *self._intensities[::-1]) * rate * np.exp(-rate * np.abs(x))

    def _cumulant(self, p: Any) -> Any:
        down, up = self._intensities
        return (up * p / (self.up_rate - p) if up else 0 * p) - (down * p / (self.down_rate + p) if down else 0 * p)

    @property
    def _decay(self) -> tuple[float, float]:
        down, up = self._intensities
        return self.down_rate if down else math.inf, self.up_rate if up else math.inf

    @property
    def _support(self) -> tuple[float, float]:
        down, up = self._intensities
        return -math.inf if down else 0.0, math.inf if up else 0.0

    @property
    def _size(self) -> float:
        return 1 / max(self.up_rate, self.down_rate)


class _TwoSided(Jumps):
    """Infinitely many jumps, with an exponential tail on each side."""

    @property
    def _support(self) -> tuple[float, float]:
        return _EVERYWHERE

    @property
    def _size(self) -> float:
        return min(1 / max(self._decay), 1.0)


@dataclass(frozen=True)
class VarianceGamma(_TwoSided):
    """Brownian motion with drift `theta` and volatility `sigma`, on a gamma clock whose variance rate is `nu`."""

    sigma: float
    theta: float
    nu: float

    def __post_init__(self) -> None:
        number(self.sigma, "VarianceGamma.sigma", above=0)
        number(self.theta, "VarianceGamma.theta")
        number(self.nu, "VarianceGamma.nu", above=0)

    def _density(self, x: Array) -> Array:
        return np.exp(-np.where(x > 0, *self._decay[::-1]) * np.abs(x)) / (self.nu * np.abs(x))

    def _cumulant(self, p: Any) -> Any:
        down, up = self._decay
        return -(_log1p(p / down) + _log1p(-p / up)) / self.nu

    @property
    def _decay(self) -> tuple[float, float]:
        fast = (math.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu) + abs(self.theta)) / self.sigma**2
        slow = 2 / (self.nu * self.sigma**2 * fast)
        return (fast, slow) if self.theta > 0 else (slow, fast)


@dataclass(frozen=True)
class NIG(_TwoSided):
    """The normal inverse Gaussian process, with steepness `alpha`, asymmetry `beta` and yearly scale `delta`."""

    alpha: float
    beta: float
    delta: float

    def __post_init__(self) -> None:
        number(self.alpha, "NIG.alpha", above=0)
        number(self.delta, "NIG.delta", above=0)
        if abs(number(self.beta, "NIG.beta")) >= self.alpha:
            raise ValueError(f"NIG.beta must be smaller in size than NIG.alpha = {self.alpha:g}, not {self.beta:g}")

    def _density(self, x: Array) -> Array:
        from scipy.special import k1e

        size = self.alpha * np.abs(x)
        return self.delta * self.alpha**2 / math.pi * np.exp(self.beta * x - size) * k1e(size) / size

    def _cumulant(self, p: Any) -> Any:
        down, up = self._decay
        return self.delta * p * (2 * self.beta + p) / (math.sqrt(down * up) + np.sqrt(down + p) * np.sqrt(up - p))

    @property
    def _decay(self) -> tuple[float, float]:
        return self.alpha + self.beta, self.alpha - self.beta


@dataclass(frozen=True)
class CGMY(_TwoSided):
    """The density c · exp(−g|x|) / |x|^(1+y) for x < 0, and c · exp(−mx) / x^(1+y) for x > 0."""

    c: float
    g: float
    m: float
    y: float

    def __post_init__(self) -> None:
        for name in "cgm":
            number(getattr(self, name), f"CGMY.{name}", above=0)
        if number(self.y, "CGMY.y") >= 2:
            raise ValueError(f"CGMY.y must be below 2, not {self.y:g}")

    def _density(self, x: Array) -> Array:
        return self.c * np.exp(-np.where(x > 0, self.m, self.g) * np.abs(x) - (1 + self.y) * np.log(np.abs(x)))

    def _cumulant(self, p: Any) -> Any:
        return (
            self.c
            * math.gamma(2 - self.y)
            * (self.g**self.y * self._tempered(p / self.g) + self.m**self.y * self._tempered(-p / self.m))
        )

    def _tempered(self, w: Any) -> Any:
        """((1 + w)^y − 1 − yw) / (y (y − 1)), in a form that passes smoothly through y = 0 and y = 1."""
        log, y = _log1p(w), self.y
        if y < 0.5:
            return ((np.expm1(y * log) / y if y else log) - w) / (y - 1)
        return ((1 + w) * (np.expm1((y - 1) * log) / (y - 1) if y != 1 else log) - w) / y

    @property
    def _decay(self) -> tuple[float, float]:
        return self.g, self.m

    @property
    def _power(self) -> int:
        return min(max(0, math.floor(self.y + 1.001)), 2)
