"""The recursion for φ itself, with an unknown for every number of lives, by Hermite collocation and SciPy's steps."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

_NODES = 28


class Policy(NamedTuple):
    """`flow` and `death` are functions of t that are smooth between whole years, and `sums` are amounts by date."""

    term: float
    flow: Callable[[float], float]
    death: Callable[[float], float]
    sums: Mapping[float, float]


def log_phi(
    policy: Policy,
    base: Callable[[float], float],
    reversion: float,
    volatility: float,
    weight: Callable[[float], float],
    gain: float,
    policies: int,
) -> Any:
    """For 1, 2, ... lives under an `ExpOUIntensity`. `weight(t)` is the aversion to money paid at t."""
    degrees, lives = np.arange(_NODES), np.arange(1.0, policies + 1)[:, None]
    y, modes = np.linalg.eigh(np.diag(np.sqrt(degrees[1:] / (2 * reversion)), -1))
    generator, factor = modes.T @ np.diag(-reversion * degrees) @ modes, np.exp(volatility * y)
    at_zero = np.zeros(_NODES)  # the normalised Hermite polynomials there
    at_zero[::2] = np.cumprod(np.append(1.0, -np.sqrt(degrees[1:-1:2] / degrees[2::2])))

    def slope(t: float, flat: Any, early: float, late: float) -> Any:
        t, phi = min(max(t, early + 1e-12), late - 1e-12), flat.reshape(policies, _NODES)
        fewer = math.exp(weight(t) * policy.death(t)) * np.vstack((modes[0], phi[:-1]))
        dying = lives * base(t) * factor * (fewer - phi)
        return -(phi @ generator + (lives * weight(t) * policy.flow(t) + gain) * phi + dying).ravel()

    phi = np.tile(modes[0], (policies, 1))
    dates = sorted({*range(math.ceil(policy.term)), *policy.sums, policy.term}, reverse=True)
    for late, early in pairwise(dates):
        phi = phi * np.exp(lives * weight(late) * policy.sums.get(late, 0.0))
        found = solve_ivp(slope, (late, early), phi.ravel(), "DOP853", rtol=1e-12, atol=1e-18, args=(early, late))
        phi = found.y[:, -1].reshape(phi.shape)
    return np.log(phi @ modes.T @ at_zero) + lives[:, 0] * weight(0.0) * policy.sums.get(0.0, 0.0)
