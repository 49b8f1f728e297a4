"""The law of a claim's size: a number, or any distribution of scipy.stats."""

import math
import warnings
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.inputs.checks import is_number, number
from schemes.errors import UnsupportedError

_MOST_ATOMS = 200_000


def check_size(size: Any) -> None:
    if is_number(size):
        number(size, "Claims.size")
        return
    try:
        median = quantile(size, np.zeros(1))
    except (AttributeError, TypeError):
        raise TypeError(
            "Claims.size must be a number or a scipy.stats distribution with its parameters, such as "
            f"stats.expon(scale=60), not {size!r}"
        ) from None
    if median.shape != (1,) or not np.isfinite(median).all():
        raise ValueError("Claims.size must be one distribution with valid parameters, but it has no median")


def quantile(size: Any, odds: Array) -> Array:
    """The sizes with these log odds. scipy has two families of distributions, which name their methods differently."""
    lower, upper = (size.ppf, size.isf) if hasattr(size, "ppf") else (size.icdf, size.iccdf)
    chance, out = 1 / (1 + np.exp(np.abs(odds))), np.empty(odds.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # far tails overflow, which the caller sees
        for side, function in ((odds < 0, lower), (odds >= 0, upper)):
            if side.any():
                found = np.asarray(function(chance[side]), dtype=float)
                if found.shape != chance[side].shape:
                    return np.full(odds.shape, math.nan)
                out[side] = found
    return out


def is_discrete(size: Any) -> bool:
    from scipy import stats

    if hasattr(size, "ppf"):
        return isinstance(getattr(size, "dist", size), stats.rv_discrete)
    return any(kind.__name__ == "DiscreteDistribution" for kind in type(size).__mro__)


def atoms(size: Any) -> tuple[Array, Array]:
    if is_number(size):
        return np.array([float(size)]), np.ones(1)
    family = getattr(size, "dist", size)
    if hasattr(family, "xk"):
        return family.xk + (size.support()[0] - family.xk[0]), family.pk
    least, reach = float(quantile(size, np.array([-34.0]))[0]), 64
    while reach <= _MOST_ATOMS:
        sizes = least + np.arange(reach)
        chances = size.pmf(sizes)
        shares = chances * (1 + sizes**2)
        if chances.sum() > 1 - 1e-9 and shares[reach // 2 :].sum() <= 1e-13 * shares.sum():
            return sizes[chances > 0], chances[chances > 0]
        reach *= 2
    raise UnsupportedError(
        f"Claims.size takes more than {_MOST_ATOMS // 2:,} values that matter, or has no second "
        "moment; give a continuous distribution"
    )
