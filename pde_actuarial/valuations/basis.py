"""The variables of one valuation, and the axes that the random ones need."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import instance
from pde_actuarial.inputs.functions import STATE, bind, with_dates
from pde_actuarial.models.assets import correlation, fund_factor, stock_factor
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import AgeCurve, Curve, force
from pde_actuarial.models.factor import Factor
from pde_actuarial.models.intensities import Intensity, intensity_factor
from pde_actuarial.models.jumping import JumpFactor
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import rate_factor
from schemes.errors import UnsupportedError
from schemes.field import Field, variable
from schemes.problem import Problem
from schemes.smoothed import smoothed

AXES = ("stock", "fund", "rate", "intensity")
MOST_AXES = 3
_NAMES = attrgetter("names")


class Basis(Mapping[str, Field]):
    """Maps each variable's name to its field, and makes a factor for a random one when it is first asked for.

    With `pricing` false, the rate and mortality keep their real-world dynamics. The assets are always under the
    minimal martingale measure.
    """

    def __init__(
        self, mortality: Intensity, market: Market, horizon: float, age: float | None, pricing: bool = True
    ) -> None:
        instance(market, "market", Market)
        self.mortality, self.market, self.pricing = mortality, market, pricing
        self.clock = Clock(float(horizon), age)
        self.factors: dict[str, Factor] = {}
        self.zoom: dict[str, float] = {}  # for each axis that an amount depends on: how near the start nodes gather
        self._fields: dict[str, Field] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(STATE)

    def __len__(self) -> int:
        return len(STATE)

    def __contains__(self, name: object) -> bool:
        return name in STATE

    def __getitem__(self, name: str) -> Field:
        if name in self.clock:
            return self.clock[name]
        if name not in self._fields:
            found = self._model(name)
            if isinstance(found, Factor):
                self.factors[name], found = found, found.scale * variable(name)
            self._fields[name] = found
        return self._fields[name]

    def _model(self, name: str) -> Factor | Field:
        if name == "rate":
            return rate_factor(self.market.rate, self.clock, self.pricing)
        if name == "intensity":
            return intensity_factor(self.mortality, self.clock, self.market.mortality_risk if self.pricing else None)
        if getattr(self.market, name) is None:
            raise ValueError(f"an amount depends on {name}, but the market has none: give Market({name}=...)")
        rate, make = self["rate"], stock_factor if name == "stock" else fund_factor
        return make(self.market, self.clock, rate, self.factors.get("rate"))

    @property
    def hazard(self) -> Field:
        """The force of mortality, with its loading under the pricing measure."""
        risk = self.market.mortality_risk
        if not (self.pricing and risk):
            return self["intensity"]
        return self["intensity"] * (1 + self.clock.field(risk.loading, "MortalityRisk.loading", -1))

    @property
    def point(self) -> dict[str, float]:
        return {name: factor.start for name, factor in self.factors.items()}

    @property
    def scales(self) -> dict[str, Field]:
        """What turns each axis into its variable."""
        return {name: factor.scale for name, factor in self.factors.items()}

    def decrement(self, curve: Curve, label: str) -> Field:
        """A force such as that of lapse, which may depend on the state."""
        if isinstance(curve, AgeCurve):
            return force(curve, label, self.clock)
        return self.amount(curve, label, (0.0, self.clock.horizon), least=0.0)

    def amount(self, value: Any, label: str, window: tuple[float, float], least: float = -math.inf) -> Field:
        """An amount that flows within a window, or is paid on a date if the window's ends are equal.

        It is averaged where it enters a grid, and its axes get nodes to match.
        """
        return self.averaged(bind(value, label, self, least), window)

    def averaged(self, field: Field, window: tuple[float, float]) -> Field:
        """As `amount`, for one that is already a field."""
        if field.constant is not None:
            return field
        start, end = window[0], min(window[1], self.clock.horizon)
        field = with_dates(field, start, end, self.point)
        for name in field.names - {"t"}:
            # What is paid soon has had little time to diffuse.
            soon = max(start, 0.1 * end) if start or end else self.clock.horizon
            zoom = max(math.sqrt(soon / self.clock.horizon), 0.01)
            self.zoom[name] = min(self.zoom.get(name, 1.0), zoom)
            if isinstance(factor := self.factors[name], JumpFactor):
                # A dated amount may be paid again later, by when a moving frame has carried its bends elsewhere.
                last = end if start < end else self.clock.horizon
                self.factors[name] = factor.covering(field, self.point, (start, last), flows=start < end)
            else:
                self._reach_for(field, factor, end)
        return smoothed(field)

    def _reach_for(self, amount: Field, factor: Factor, t: float) -> None:
        """Widen a range if the amount is paid only far out in its tails."""
        scaled = math.log if factor.log else float
        lower, start, upper = scaled(factor.lower), scaled(factor.start), scaled(factor.upper)
        if upper - lower >= 20 * factor.spread:
            return
        probes, further = start + factor.spread * np.array([-3.0, 0.0, 3.0]), 4 * factor.spread
        probes = np.exp(probes) if factor.log else np.clip(probes, max(lower, factor.limits[0]), upper)
        with np.errstate(all="ignore"):
            if np.any(amount.evaluate({**self.point, "t": t, factor.name: probes})):
                return
        unscaled = math.exp if factor.log else float
        self.factors[factor.name] = replace(factor, lower=unscaled(lower - further), upper=unscaled(upper + further))

    def problem(self, needs: Iterable[str] = (), **terms: Any) -> Problem:
        """The generator of the factors, with these `Problem` terms. Only what they depend on, or `needs`, gets an axis.

        A stock with jumps adds a `JumpTerm` as the last of `terms`.
        """
        bare = Problem((), {}, self.clock.horizon, **terms)
        factors = self._needed(set(needs).union(*map(_NAMES, bare.fields())))
        if len(factors) > MOST_AXES:
            raise UnsupportedError(
                f"{', '.join(f.name for f in factors)} are all random, but at most {MOST_AXES} "
                "variables can be; make one of them fixed"
            )
        covariance = {}
        if self.market.fund and {"stock", "fund"} <= {factor.name for factor in factors}:
            covariance["stock", "fund"] = (
                correlation(self.market.fund, self.clock) * factors[0].volatility * factors[1].volatility
            )
        if factors and isinstance(stock := factors[0], JumpFactor):
            bare = bare.but(
                terms=(*bare.terms, stock.term),
                dates=bare.dates | stock.term.tilt.dates,
                space_order=bare.space_order or stock.space_order,
            )
        spans, point, drift, diffusion, steps, reversion = [], {}, {}, {}, bare.steps, 0.0
        for factor in factors:
            name = factor.name
            spans.append(factor.span(name in self.zoom, self.zoom.get(name, 1.0)))
            point[name], drift[name], diffusion[name] = factor.start, factor.drift, factor.variance * 0.5
            reversion = factor.reversion if reversion < factor.reversion < math.inf else reversion
            if name != "rate" and "rate" in factor.drift.names:
                # An implicit step has a pole where it is as long as an asset takes to grow e-fold.
                steps = max(steps, math.ceil(bare.horizon * self.factors["rate"].upper / 4))
        if reversion * bare.horizon > 100:
            bare = bare.but(dates=bare.dates | _settling(reversion, bare.horizon))
        return bare.but(
            spans=tuple(spans), point=point, drift=drift, diffusion=diffusion, covariance=covariance, steps=steps
        )

    def _needed(self, names: set[str]) -> list[Factor]:
        """The factors of these variables, and those that they depend on, in the order of the axes."""
        factors = []
        for name in AXES:
            if name in names and name in self.factors:
                factors.append(factor := self.factors[name])
                names |= factor.drift.names
                if isinstance(factor, JumpFactor):
                    names |= factor.term.tilt.names
        return factors


def _settling(reversion: float, horizon: float) -> set[float]:
    """Dates that follow a factor as it forgets its start and the end. Long steps would all miss that alike."""
    spans = [4**k / reversion for k in range(1, math.ceil(math.log(reversion * horizon / 2, 4)))]
    return {*spans, *(horizon - span for span in spans)}
