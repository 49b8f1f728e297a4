"""Random forces of mortality, or of claims."""

import math
from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import TIMES, Coefficient, bind, check_coefficient, with_dates
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve, Curve, check_curve, force
from pde_actuarial.models.factor import Factor, affine_factor, path, pushed_range, sampled
from pde_actuarial.models.market import MortalityRisk
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field, combine, variable

NAME = "intensity"
_X = variable(NAME)


@dataclass(frozen=True)
class CIRIntensity:
    """base · ζ, where dζ = (drift − reversion · ζ) dt + volatility · √ζ dW and ζ starts at 1."""

    base: Curve
    drift: Coefficient
    reversion: Coefficient
    volatility: Coefficient

    def __post_init__(self) -> None:
        check_curve(self.base, "CIRIntensity.base")
        check_coefficient(self.drift, "CIRIntensity.drift", TIMES, 0)
        check_coefficient(self.reversion, "CIRIntensity.reversion", TIMES)
        check_coefficient(self.volatility, "CIRIntensity.volatility", TIMES, 0)

    def _coefficients(self, clock: Clock, risk: MortalityRisk | None) -> tuple[Field, Field, Field]:
        """The drift, the reversion and the squared volatility."""
        drift = clock.field(self.drift, "CIRIntensity.drift", 0)
        reversion = clock.field(self.reversion, "CIRIntensity.reversion")
        if risk:
            drift += clock.field(risk.drift, "MortalityRisk.drift")
            reversion += clock.field(risk.reversion, "MortalityRisk.reversion")
            if sampled(drift, clock.horizon).min() < 0:
                raise ValueError("MortalityRisk.drift makes the intensity's drift negative, so it would fall below 0")
        return drift, reversion, clock.field(self.volatility, "CIRIntensity.volatility", 0) ** 2

    def _factor(self, clock: Clock, risk: MortalityRisk | None) -> Factor | Field:
        drift, reversion, variance = self._coefficients(clock, risk)
        return affine_factor(
            NAME,
            1.0,
            clock.horizon,
            drift,
            reversion,
            ZERO,
            variance,
            0.0,
            force(self.base, "CIRIntensity.base", clock),
        )


@dataclass(frozen=True)
class ExpOUIntensity:
    """base · exp(volatility · Y), where dY = −reversion · Y dt + dW and Y starts at 0."""

    base: Curve
    reversion: float
    volatility: float

    def __post_init__(self) -> None:
        check_curve(self.base, "ExpOUIntensity.base")
        number(self.reversion, "ExpOUIntensity.reversion", 0)
        number(self.volatility, "ExpOUIntensity.volatility", 0)

    def _factor(self, clock: Clock, risk: MortalityRisk | None) -> Factor | Field:
        """The axis is exp(volatility · Y), laid out evenly in Y."""
        volatility, reversion = float(self.volatility), float(self.reversion)
        base, pull = force(self.base, "ExpOUIntensity.base", clock), 2 * reversion * clock.horizon
        spread = volatility * math.sqrt(clock.horizon * (-math.expm1(-pull) / pull if pull else 1.0))
        if spread == 0:
            return base
        reach, variance = 5.5 * spread + 1e-3, volatility**2
        return Factor(
            NAME,
            1.0,
            combine(lambda x: x * (variance / 2 - reversion * np.log(x)), _X),
            combine(lambda x: variance * x * x, _X),
            math.exp(-reach),
            math.exp(reach),
            max(spread, 1e-3),
            log=True,
            scale=base,
            reversion=reversion,
        )


@dataclass(frozen=True)
class BrownianIntensity:
    """initial + volatility · W. It can turn negative, and is then taken at face value."""

    initial: float
    volatility: float

    def __post_init__(self) -> None:
        number(self.initial, "BrownianIntensity.initial", 0)
        number(self.volatility, "BrownianIntensity.volatility", 0)

    def _factor(self, clock: Clock, risk: MortalityRisk | None) -> Factor | Field:
        return affine_factor(
            NAME, float(self.initial), clock.horizon, ZERO, ZERO, ZERO + self.volatility**2, ZERO, discounts=True
        )


@dataclass(frozen=True)
class DiffusionIntensity:
    """dλ = drift dt + volatility dW. Both may depend on `t`, `age` and `intensity`."""

    initial: float
    drift: Coefficient
    volatility: Coefficient

    def __post_init__(self) -> None:
        number(self.initial, "DiffusionIntensity.initial", 0)
        check_coefficient(self.drift, "DiffusionIntensity.drift", (*TIMES, NAME))
        check_coefficient(self.volatility, "DiffusionIntensity.volatility", (*TIMES, NAME), 0)

    def _factor(self, clock: Clock, risk: MortalityRisk | None) -> Factor | Field:
        start, variables = float(self.initial), ChainMap({NAME: _X}, clock)  # type: ignore[arg-type]
        drift, volatility = (
            with_dates(
                bind(getattr(self, part), f"DiffusionIntensity.{part}", variables), 0.0, clock.horizon, {NAME: start}
            )
            for part in ("drift", "volatility")
        )
        if volatility.is_zero:
            return path(start, drift, NAME, clock.horizon)
        with np.errstate(all="ignore"):
            lower, upper, log, positive = pushed_range(NAME, start, clock.horizon, drift, volatility)
        upper = min(upper, max(30.0, 1e3 * start))  # nobody lives to see more; error control widens it for claims
        if log:  # room below the start, which trimming must not cut off
            lower = min(lower, start * (start / upper) ** 0.2)
        spread = (math.log(upper / lower) if log else upper - lower) / 11
        return Factor(
            NAME, start, drift, volatility**2, lower, upper, spread, log, (0.0 if positive else -math.inf, math.inf)
        )


RANDOM_INTENSITIES = (CIRIntensity, ExpOUIntensity, BrownianIntensity, DiffusionIntensity)
Intensity = Curve | CIRIntensity | ExpOUIntensity | BrownianIntensity | DiffusionIntensity


def intensity_factor(model: Intensity, clock: Clock, risk: MortalityRisk | None = None) -> Factor | Field:
    """The intensity as a factor, or as a field of time where it is not random. `risk` adds to its dynamics."""
    if risk and (risk.drift or risk.reversion) and not isinstance(model, CIRIntensity):
        raise UnsupportedError(
            "MortalityRisk.drift and .reversion act on a CIRIntensity; other mortality takes only a loading"
        )
    if isinstance(model, RANDOM_INTENSITIES):
        return model._factor(clock, risk)
    check_curve(model, "mortality")
    return force(model, "mortality", clock)


def base_curve(model: Any) -> Curve:
    """The fixed curve that a model is built on, or its initial value."""
    if isinstance(model, CIRIntensity | ExpOUIntensity):
        return model.base
    return model.initial if isinstance(model, RANDOM_INTENSITIES) else model  # type: ignore[union-attr]


def with_base(model: Any, curve: AgeCurve) -> Intensity:
    """The same model on another curve."""
    return replace(model, base=curve) if isinstance(model, CIRIntensity | ExpOUIntensity) else curve
