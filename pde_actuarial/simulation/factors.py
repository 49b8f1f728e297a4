"""One step of a random short rate or of a random intensity. Coefficients are frozen at the middle of the step."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.inputs.functions import bind
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import check_curve, force
from pde_actuarial.models.intensities import (
    RANDOM_INTENSITIES,
    BrownianIntensity,
    CIRIntensity,
    DiffusionIntensity,
    ExpOUIntensity,
)
from pde_actuarial.models.market import MortalityRisk
from schemes.errors import UnsupportedError
from schemes.field import ONE, ZERO, Field, as_field, variable

Step = Callable[[np.random.Generator, Array, float, float], Array]
"""Takes the values of the paths over a step, given the step's middle and its length."""

_EULER_PARTS = 2


class Process(NamedTuple):
    """The variable is scale(t) · x. Its coefficients are smooth between the `dates`."""

    start: float
    move: Step
    scale: Field = ONE
    dates: frozenset[float] = frozenset()


def affine_process(start: float, coefficients: tuple[Field, Field, Field, Field], scale: Field = ONE) -> Process:
    """dx = (drift − reversion · x) dt + √(variance + slope · x) dW, from its exact normal or chi-square law."""

    def move(rng: np.random.Generator, x: Array, t: float, step: float) -> Array:
        drift, reversion, variance, slope = (float(field(t=t)) for field in coefficients)

        def lasting(rate: float) -> float:
            return -math.expm1(-rate * step) / rate if rate else step

        decay, unit = math.exp(-reversion * step), slope * lasting(reversion) / 4
        if slope and unit > 1e-12 * (x.max() + variance / slope):
            floor = -variance / slope
            freedom = max(4 * (drift - reversion * floor) / slope, 1e-12)
            return floor + unit * rng.noncentral_chisquare(freedom, np.maximum(x - floor, 0.0) * (decay / unit))
        deviation = np.sqrt(np.maximum(variance + slope * x, 0.0) * lasting(2 * reversion))
        return decay * x + drift * lasting(reversion) + deviation * rng.standard_normal(x.size)

    return Process(start, move, scale, frozenset().union(*(field.dates for field in (*coefficients, scale))))


def intensity_process(model: Any, clock: Clock, risk: MortalityRisk | None) -> Process | None:
    """None for an intensity that is a fixed curve."""
    if isinstance(model, CIRIntensity):
        drift, reversion, slope = model._coefficients(clock, risk)
        return affine_process(1.0, (drift, reversion, ZERO, slope), force(model.base, "CIRIntensity.base", clock))
    if isinstance(model, BrownianIntensity):
        return affine_process(model.initial, (ZERO, ZERO, as_field(model.volatility**2), ZERO))
    if isinstance(model, ExpOUIntensity):
        log = affine_process(
            0.0,
            (ZERO, as_field(model.reversion), as_field(model.volatility**2), ZERO),
            force(model.base, "ExpOUIntensity.base", clock),
        )
        return log._replace(start=1.0, move=lambda rng, x, t, step: np.exp(log.move(rng, np.log(x), t, step)))
    if isinstance(model, DiffusionIntensity):
        return _diffusion_process(model, clock)
    if isinstance(model, RANDOM_INTENSITIES):
        raise UnsupportedError(f"simulate cannot draw the paths of a {type(model).__name__}")
    check_curve(model, "mortality")
    return None


def _diffusion_process(model: DiffusionIntensity, clock: Clock) -> Process:
    """Euler's method with Heun's drift. A process that cannot turn negative is held at zero."""
    variables = {"t": clock["t"], "age": clock["t"] + (clock.age or 0.0), "intensity": variable("intensity")}
    drift, volatility = (
        bind(getattr(model, part), f"DiffusionIntensity.{part}", variables) for part in ("drift", "volatility")
    )
    factor = model._factor(clock, None)
    floor = -math.inf if isinstance(factor, Field) else factor.limits[0]

    def move(rng: np.random.Generator, x: Array, t: float, step: float) -> Array:
        part = step / _EULER_PARTS
        for now in t + part * (np.arange(_EULER_PARTS) - (_EULER_PARTS - 1) / 2):
            pull, size = drift(t=now, intensity=x), volatility(t=now, intensity=x)
            shocked = x + size * math.sqrt(part) * rng.standard_normal(x.size)
            later = drift(t=now, intensity=np.maximum(shocked + pull * part, floor))
            x = np.maximum(shocked + (pull + later) / 2 * part, floor)
        return x

    return Process(
        model.initial,
        move,
        dates=factor.dates if isinstance(factor, Field) else factor.drift.dates | factor.variance.dates,
    )
