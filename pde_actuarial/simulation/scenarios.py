"""Paths of the short rate, the intensity and the assets."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from pde_actuarial.inputs.functions import with_dates
from pde_actuarial.models.assets import asset_volatility, correlation, fund_premium, jumps_of, risk_premium
from pde_actuarial.models.curves import force
from pde_actuarial.models.factor import sampled
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from pde_actuarial.simulation.factors import Process, affine_process, intensity_process
from pde_actuarial.simulation.jumps import JumpSampler
from pde_actuarial.valuations.basis import Basis
from schemes.errors import UnsupportedError
from schemes.field import ZERO, Field, variable

ASSETS = ("stock", "fund")
_MOST_DROPPED = 1e-3  # jumps of negative weight, over the term


class PathBasis(Basis):
    """A basis whose variables are read from paths. It lays out no axes, and averages no amounts."""

    def __init__(self, mortality: Any, market: Market, horizon: float, age: float | None, pricing: bool) -> None:
        super().__init__(mortality, market, horizon, age, pricing)
        self.processes: dict[str, Process] = {}
        if isinstance(market.rate, RANDOM_RATES):
            rate = market.rate._affine
            self.processes["rate"] = affine_process(rate.initial, rate._coefficients(self.clock, pricing))
        if process := intensity_process(mortality, self.clock, market.mortality_risk if pricing else None):
            self.processes["intensity"] = process

    def _model(self, name: str) -> Field:
        if name in self.processes:
            return self.processes[name].scale * variable(name)
        if name == "rate":
            return self.clock.field(self.market.rate, "Market.rate")
        if name == "intensity":
            return force(self.mortality, "mortality", self.clock)  # type: ignore[arg-type]
        if getattr(self.market, name) is None:
            raise ValueError(f"the strategy depends on {name}, but the market has none")
        return variable(name)

    @property
    def point(self) -> dict[str, float]:
        prices = {name: float(asset.price) for name in ASSETS if (asset := getattr(self.market, name))}
        return prices | {name: float(process.start) for name, process in self.processes.items()}

    def averaged(self, field: Field, window: tuple[float, float]) -> Field:
        return with_dates(field, window[0], min(window[1], self.clock.horizon), self.point)


class Dynamics:
    """The laws of the variables that are `needed`, under the basis's measure."""

    def __init__(self, basis: PathBasis, needed: Collection[str]) -> None:
        market, clock = basis.market, basis.clock
        self.basis, self.rate = basis, basis["rate"]
        self.growth: dict[str, Field] = {}  # above the short rate
        self.volatility: dict[str, Field] = {}
        self.dividend = self.tilt = self.correlation = ZERO
        self.jumps: JumpSampler | None = None
        for name in ASSETS:
            if name in needed and (asset := getattr(market, name)):
                self.volatility[name] = asset_volatility(asset, name, clock, variable(name))
                self.growth[name] = (
                    ZERO if asset.drift is None else clock.field(asset.drift, f"the {name}'s drift") - self.rate
                )
        if market.stock and "stock" in self.growth:
            self.dividend = clock.field(market.stock.dividend, "Stock.dividend")
            self.growth["stock"] = (ZERO if basis.pricing else self.growth["stock"]) - self.dividend
            if jumps := jumps_of(market.stock):
                self.jumps = JumpSampler(jumps, clock.horizon)
                if basis.pricing:
                    self.tilt = risk_premium(market.stock, clock, self.rate, "the minimal martingale measure")
                    self._refuse_signed(self.jumps)
        if market.fund and "fund" in self.growth:
            self.correlation = correlation(market.fund, clock)
            self.growth["fund"] -= fund_premium(market, clock, self.rate) if basis.pricing else ZERO

    def _refuse_signed(self, jumps: JumpSampler) -> None:
        horizon = self.basis.clock.horizon
        tilts = sampled(self.tilt, horizon, **self.basis.point)
        if horizon * max(jumps.dropped(tilts.min()), jumps.dropped(tilts.max())) > _MOST_DROPPED:
            raise UnsupportedError(
                "the minimal martingale measure gives some jumps a negative weight, so it has no "
                "paths to draw; use measure='real'"
            )

    @property
    def dates(self) -> frozenset[float]:
        parts: list[Any] = [
            self.rate,
            self.correlation,
            *self.growth.values(),
            *self.volatility.values(),
            *self.basis.processes.values(),
        ]
        return frozenset().union(*(part.dates for part in parts))


class Scenarios:
    """Many paths at one time. `where` is for fields, `discount` is exp(−∫r), and `holding` is the discounted value of
    one unit of money put in the stock today, with its dividends reinvested."""

    def __init__(self, dynamics: Dynamics, paths: int, rng: np.random.Generator) -> None:
        basis = dynamics.basis
        self.dynamics, self.paths, self.rng = dynamics, paths, rng
        self.where: dict[str, Any] = {
            name: np.full(paths, basis.point[name]) for name in (*dynamics.growth, *basis.processes)
        } | {"t": 0.0}
        self.discount: Any = 1.0
        self.holding: Any = 1.0

    def state(self) -> dict[str, Any]:
        """The random variables, by their own names."""
        return {name: self.dynamics.basis[name].evaluate(self.where) for name in self.where if name != "t"}

    def advance(self, t: float) -> None:
        dynamics, before, rng = self.dynamics, self.where, self.rng
        step, now = t - before["t"], (t + before["t"]) / 2
        self.where = after = {
            name: process.move(rng, before[name], now, step) for name, process in dynamics.basis.processes.items()
        } | {"t": t}
        middle = {**before, "t": now}
        if "rate" in after:
            middle["rate"] = (before["rate"] + after["rate"]) / 2
        interest = step * dynamics.rate.evaluate(middle)
        self.discount = self.discount * np.exp(-interest)
        shock = None
        for name, growth in dynamics.growth.items():
            own = rng.standard_normal(self.paths)
            volatility = dynamics.volatility[name].evaluate(middle)
            if shock is not None:
                shared = dynamics.correlation.evaluate(middle)
                own = shared * shock + math.sqrt(1 - shared**2) * own
            shock = own
            change = (growth.evaluate(middle) - volatility**2 / 2) * step + volatility * math.sqrt(step) * shock
            if name == "stock":
                if dynamics.jumps:
                    change += dynamics.jumps.draw(rng, self.paths, step, dynamics.tilt.evaluate(middle))
                self.holding = self.holding * np.exp(change + step * dynamics.dividend.evaluate(middle))
            after[name] = before[name] * np.exp(change + interest)
