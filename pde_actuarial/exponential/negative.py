"""An intensity that can turn negative.

It is taken at face value where that gives a price. But its paths below zero carry negative probabilities, and much
risk aversion or many policies let those decide the expected utility. It then counts as zero where it is negative.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from grids.mesh import Span
from pde_actuarial.exponential.tilt import Tilt
from schemes.errors import UnsupportedError
from schemes.field import GRID, Field, Where
from schemes.snapshot import Snapshot

COUNTS_AS_ZERO = (
    "the intensity counts as zero where it is negative: with so many policies or so much risk aversion, taking it at "
    "face value would let negative probabilities decide the price"
)


class Negative(IntEnum):
    """How such an intensity is treated, in the order in which these are tried."""

    FREE = 0
    WALLED = 1  # at face value, but no path may gain by going far below zero
    FLOORED = 2


class NoFaceValueError(UnsupportedError):
    """The pool needs the next treatment."""

    def __str__(self) -> str:
        return "negative probabilities would decide this price; use an intensity that stays positive"


def floored(rate: Field) -> Field:
    """The rate at an intensity of at least zero. A node on the kink gets a twelfth of a cell, which keeps order 4."""
    if "intensity" not in rate.names:
        return rate

    def evaluate(where: Where) -> Any:
        x, least = where["intensity"], 0.0
        if GRID in where:
            cell = float(np.diff(where[GRID].mesh("intensity").nodes).min())
            least = (np.abs(x) < 1e-6 * cell) * cell / 12
        return rate.evaluate({**where, "intensity": np.maximum(x, least)})

    return Field(evaluate, rate.names, rate.dates)


class _AboutZero(Span):
    """The kink stays on a node wherever the solution is read."""

    def around(self, least: float, most: float, zoom: float) -> Span:
        return super().around(least, most, zoom).but(centre=0.0, width=self.width)


def about_zero(tilt: Tilt, policies: int) -> Span:
    """The walled span, with a node at zero and the others gathered there, which leaves room for a longer one."""
    span = tilt.walled()
    lower, upper = span.lower - 2 * span.width, span.upper * (1.4 if tilt.rises else 1.0) + 2 * span.width
    # A tilt that presses the paths down to zero leaves a layer there, as thin as the cube root of its strength.
    share = 1.0 if tilt.rises else min(1.0, 2.5 * (policies * tilt.slope + 1e-9) ** (-1 / 3))
    intervals = max(span.intervals, round(48 - 12 * math.log(share)))
    return _AboutZero("intensity", lower, upper, 0.0, span.width * share, pinned=True, intervals=intervals)


def giving_up(read: Callable[[Snapshot], Any]) -> Callable[[Snapshot], Any]:
    """For explicit steps, which blow up only where the solution does."""

    def checked(snapshot: Snapshot) -> Any:
        if not np.isfinite(snapshot.smooth).all():
            raise NoFaceValueError
        return read(snapshot)

    return checked


def negative_paths_weigh(start: float, spread: float, horizon: float, steepest: float, policies: int) -> bool:
    """For death cover. Roughly, as if the intensity's integral were normal and the payout due at the horizon."""
    deviations = np.linspace(-60, 60, 241)
    hazards = horizon * (start + spread / math.sqrt(3) * deviations)
    shares = 1 + math.expm1(-steepest) * np.exp(np.minimum(-hazards, 600.0))
    weights = policies * np.log(np.abs(shares) + 1e-300) - deviations**2 / 2
    return bool(weights.max(where=shares < 0, initial=-np.inf) > weights.max(where=shares > 0, initial=-np.inf) - 15)
