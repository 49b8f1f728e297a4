"""Exponential functionals of an affine short rate, from their Riccati equations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.rates import RANDOM_RATES, Rate
from schemes.field import ZERO, Field

Dynamics = tuple[Field, Field, Field, Field]  # the drift, the reversion, the variance and its slope
_EXPLODED = 1e12


def dynamics(rate: Rate, horizon: float, pricing: bool = True) -> Dynamics:
    """The coefficients of a short rate. A fixed one has none."""
    return rate._affine._coefficients(Clock(horizon), pricing) if isinstance(rate, RANDOM_RATES) else (ZERO,) * 4


class Functional:
    """log E[exp ∫ (g0 + g1 r + g2 r²) ds], from t to the horizon, which is a + b r + c r².

    The variance can have a slope only if g2 is zero. Raises `OverflowError` where the mean is infinite.
    """

    def __init__(self, rate: Dynamics, growth: tuple[Field, Field, Field], horizon: float) -> None:
        from scipy.integrate import OdeSolution, solve_ivp

        fields = (*rate, *growth)
        dates = sorted({date for field in fields for date in field.dates if 0 < date < horizon}, reverse=True)
        edges, times, exponents = [horizon, *dates, 0.0], [horizon], np.zeros(3)
        pieces: list[Any] = []

        def change(t: float, y: Array, early: float, late: float) -> list[float]:
            where = {"t": min(max(t, early + 1e-12), late - 1e-12)}
            drift, reversion, variance, slope, g0, g1, g2 = (float(field.evaluate(where)) for field in fields)
            _, b, c = y.tolist()
            if not abs(b) + abs(c) < _EXPLODED:
                raise OverflowError
            return [
                -drift * b - variance * (b * b / 2 + c) - g0,
                reversion * b - 2 * (drift + variance * b) * c - slope * b * b / 2 - g1,
                2 * (reversion - variance * c) * c - g2,
            ]

        for late, early in zip(edges, edges[1:], strict=False):
            found = solve_ivp(
                change,
                (late, early),
                exponents,
                "DOP853",
                dense_output=True,
                args=(early, late),
                rtol=1e-12,
                atol=1e-14,
                first_step=min((late - early) / 4, 1e-2),
                max_step=(late - early) / 4,
            )
            if not found.success:
                raise OverflowError
            times, pieces = times + found.sol.ts[1:].tolist(), pieces + found.sol.interpolants
            exponents = found.y[:, -1]
        self._curve: Callable[[Array], Array] = OdeSolution(times, pieces)
        self._horizon = horizon

    def __call__(self, t: Any, rate: Any) -> tuple[Array, Array]:
        """The logarithm, and its derivative by the rate."""
        a, b, c = self._curve(np.minimum(np.ravel(t), self._horizon)).reshape((3, *np.shape(t)))
        return a + (b + c * rate) * rate, b + 2 * c * rate
