"""An exponential investor's exposure κ to the stock: risk aversion times the amount held.

G(κ) = −κ(μ − r) + κ²σ²/2 + ∫(e^(−κz) − 1 + κz) ν(dz) is the rate at which the expected disutility grows.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grids.compiled import Array
from pde_actuarial.levy.base import Jumps
from pde_actuarial.models.factor import sampled
from schemes.field import Field, as_field, combine

_SERIES = [1 / math.factorial(k) for k in range(12, 1, -1)]
_ARBITRAGE = "the stock never does {} than the short rate, so no amount in it is best: check Stock.drift"


def exp_remainder(w: Array) -> Array:
    """eʷ − 1 − w, with all its digits near zero."""
    near = np.clip(w, -0.2, 0.2)
    with np.errstate(over="ignore"):
        return np.where(w == near, near**2 * np.polyval(_SERIES, near), np.expm1(w) - w)


def least_exposure(jumps: Jumps | None) -> float:
    """G is infinite below this: a short position cannot bear jumps that have no upper bound."""
    return 0.0 if jumps is not None and jumps._support[1] == math.inf else -math.inf


def _relative_rule(jumps: Jumps | None, kappa: Array) -> tuple[Array, Array]:
    """Relative jumps z, and weights that serve G over the range of κ."""
    if jumps is None:
        return np.empty(0), np.empty(0)
    jumps._require_moment(1)
    low, high = kappa.min(initial=0.0), kappa.max(initial=1.0)
    x, weights = jumps._adapted_rule(
        lambda x: exp_remainder(-low * np.expm1(x)) / max(low**2, 1e-300) + exp_remainder(-high * np.expm1(x)) / high**2
    )
    return np.expm1(x), weights


def disutility_rate(kappa: ArrayLike, excess: ArrayLike, variance: ArrayLike, jumps: Jumps | None) -> Any:
    """G(κ), where `excess` is μ − r and `variance` is σ². The arguments broadcast."""
    kappa = np.asarray(kappa, dtype=float)
    allowed = np.maximum(kappa, least_exposure(jumps))
    z, weights = _relative_rule(jumps, allowed)
    found = kappa * (kappa * variance / 2 - np.asarray(excess)) + exp_remainder(-allowed[..., None] * z) @ weights
    return np.where(kappa < allowed, math.inf, found)[()]


def best_exposure(excess: ArrayLike, variance: ArrayLike, jumps: Jumps | None) -> tuple[Any, Any]:
    """κ̂ and G(κ̂). Both are zero where the investor would go short but may not."""
    excess, variance = np.broadcast_arrays(np.asarray(excess, dtype=float), np.asarray(variance, dtype=float))
    if least_exposure(jumps) == 0:
        excess = np.maximum(excess, 0.0)
    _refuse_arbitrage(excess[variance == 0], jumps)
    kappa, covered = np.zeros(excess.shape), 0.0
    for _ in range(500):
        if np.abs(kappa).max(initial=0.0) >= covered:
            covered = 2 * np.abs(kappa).max(initial=2.0)
            z, weights = _relative_rule(jumps, 2 * np.append(kappa, 2.0))
        growth = np.expm1(-kappa[..., None] * z)
        slope = kappa * variance - excess - growth @ (z * weights)
        # With no finite variance the curvature at zero is infinite; a capped jump lets the iteration leave.
        curvature = variance + (1 + growth) @ (np.minimum(z, 1e6) ** 2 * weights)
        limit = 1 + np.abs(kappa) / 2
        step = np.clip(np.divide(slope, curvature, out=np.zeros(kappa.shape), where=slope != 0), -limit, limit)
        kappa = np.maximum(kappa - step, kappa / 10 + least_exposure(jumps))
        if np.all(np.abs(step) <= 1e-13 * np.abs(kappa)):
            found = kappa * (kappa * variance / 2 - excess) + exp_remainder(-kappa[..., None] * z) @ weights
            return kappa[()], found[()]
    raise ValueError("the best amount in the stock was not found: the stock is too close to an arbitrage")


@dataclass(frozen=True)
class _Deferred:
    """For constant coefficients. Jumps make it dearer than a small price, which under "terminal" does not need it."""

    excess: float
    variance: float
    jumps: Jumps

    @cached_property
    def best(self) -> tuple[float, float]:
        return best_exposure(self.excess, self.variance, self.jumps)


def exposure_fields(excess: Field, variance: Field, jumps: Jumps | None, horizon: float) -> tuple[Field, Field]:
    """κ̂ and G(κ̂) as fields of time. A market that has none is refused now, though a price may never need them."""
    if excess.constant is None or variance.constant is None:
        best_exposure(sampled(excess, horizon), sampled(variance, horizon), jumps)
        kappa = combine(lambda mu, var: best_exposure(mu, var, jumps)[0], excess, variance)
        gain = combine(lambda mu, var: best_exposure(mu, var, jumps)[1], excess, variance)
    elif jumps is None or excess.constant <= 0:
        kappa, gain = map(as_field, best_exposure(excess.constant, variance.constant, jumps))
    else:
        jumps._require_moment(1)
        if variance.is_zero:
            _refuse_arbitrage(np.array([excess.constant]), jumps)
        deferred = _Deferred(excess.constant, variance.constant, jumps)
        kappa, gain = Field(lambda where: deferred.best[0], ()), Field(lambda where: deferred.best[1], ())
    return kappa, gain


def _refuse_arbitrage(excess: Array, jumps: Jumps | None) -> None:
    """For a stock with no diffusion: between jumps that all go one way, it must drift the other way."""
    lowest, highest = (0.0, 0.0) if jumps is None else jumps._support
    if not excess.size or lowest < 0 < highest or (jumps is not None and jumps._power == 2):
        return
    between = excess[excess != 0] - (0.0 if jumps is None else jumps.integrate(np.expm1))
    if lowest == 0 and np.any(between >= 0):
        raise ValueError(_ARBITRAGE.format("worse"))
    if highest == 0 and np.any(between <= 0):
        raise ValueError(_ARBITRAGE.format("better"))
