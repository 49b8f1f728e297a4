"""Exponential prices of term cover for n lives that solve no differential equation.

Given the intensity's path the lives are independent, so φ = E[Mⁿ], where M is one life's expected exp(α · loss).
"""

import math
from collections.abc import Callable
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp


def by_alternating_sum(policies: int, exponent: float, log_survival: Callable[[int], Decimal]) -> float:
    """log φ with no interest, where `exponent` is α times the benefit, from the logarithms of the moments of S.

    Then M = exp(exponent) · (1 − c S), with S the chance to survive. The binomial sum cancels, so it needs many digits.
    """
    with localcontext(prec=40 + 2 * policies):
        c = 1 - Decimal(-exponent).exp()
        total = sum(math.comb(policies, k) * (-c) ** k * log_survival(k).exp() for k in range(policies + 1))
        return policies * exponent + float(Decimal(total).ln())


def cir_log_survival(mortality: Any, term: float) -> Callable[[int], Decimal]:
    """For a `CIRIntensity` with constant coefficients."""
    base, drift, pull, noise = map(
        Decimal, (mortality.base, mortality.drift, mortality.reversion, mortality.volatility)
    )

    def of_power(k: int) -> Decimal:
        root = (pull**2 + 2 * noise**2 * base * k).sqrt()
        decay = (-root * Decimal(term)).exp()
        below = (root + pull) * (1 - decay) + 2 * root * decay
        level = 2 * drift / noise**2 * ((2 * root / below).ln() + (pull - root) * Decimal(term) / 2)
        return level - 2 * base * k * (1 - decay) / below

    return of_power


class _Paths:
    """Those of an `ExpOUIntensity` in the middle of equal steps, as functions of independent normal variables."""

    def __init__(self, mortality: Any, term: float, exponent: Callable[[Any], Any], policies: int, steps: int) -> None:
        t, pull = (np.arange(steps) + 0.5) * term / steps, mortality.reversion
        covariance = (np.exp(-pull * abs(t[:, None] - t)) - np.exp(-pull * (t[:, None] + t))) / (2 * pull)
        self.root = mortality.volatility * np.linalg.cholesky(covariance)
        self.base, self.paid, self.policies = mortality.base(t) * term / steps, np.exp(exponent(t)), policies

    def log_weight(self, z: Any) -> tuple[Any, Any]:
        """n log M − |z|² / 2, and its gradient."""
        hazard = self.base * np.exp(np.minimum(z @ self.root.T, 20.0))
        alive = np.exp(-np.cumsum(hazard, axis=-1))
        dying = -np.diff(alive, prepend=1.0) * self.paid
        total = dying.sum(axis=-1, keepdims=True) + alive[..., -1:]
        slope = self.policies * hazard * (alive * self.paid + np.cumsum(dying, axis=-1) - total) / total
        return self.policies * np.log(total[..., 0]) - (z**2).sum(axis=-1) / 2, slope @ self.root - z

    def laplace(self, height: float) -> tuple[float, Any, Any]:
        """Laplace's log φ about the weightiest path near one of this height, that path, and a root of its curvature."""
        start = np.linalg.solve(self.root, height * np.sqrt(np.linspace(0, 1, self.base.size)))
        best = minimize(
            lambda z: tuple(-part for part in self.log_weight(z)), start, jac=True, method="L-BFGS-B", tol=1e-15
        )
        nudges = 1e-4 * np.eye(start.size)
        root = np.linalg.cholesky((self.log_weight(best.x - nudges)[1] - self.log_weight(best.x + nudges)[1]) / 2e-4)
        return -best.fun - np.log(np.diag(root)).sum(), best.x, root


def by_sampling(mortality: Any, term: float, exponent: Callable[[Any], Any], policies: int) -> float:
    """log φ to about 1e-3, where `exponent(t)` is α times the benefit, for a pool in which a mass death decides it.

    Laplace's method is extrapolated in the step, and paths drawn about the weightiest one correct it.
    """
    paths = [_Paths(mortality, term, exponent, policies, steps) for steps in (60, 120, 240)]
    (coarse, centre, root), (middle, *_), (fine, *_) = (each.laplace(4.0) for each in paths)
    normal = np.random.default_rng(0).standard_normal((20_000, centre.size))
    normal = np.concatenate((normal, -normal))
    ratios = paths[0].log_weight(centre + normal @ np.linalg.inv(root))[0] + (normal**2).sum(axis=1) / 2
    correction = logsumexp(ratios - paths[0].log_weight(centre)[0]) - math.log(len(normal))
    return float((64 * fine - 20 * middle + coarse) / 45 + correction)
