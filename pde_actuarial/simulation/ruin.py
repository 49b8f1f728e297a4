"""An annuity fund, until it is ruined or stops operating."""

import math
from typing import Any

import numpy as np

from pde_actuarial.inputs.functions import Vectorised, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.ruin.result import RuinResult
from pde_actuarial.simulation.factors import intensity_process
from pde_actuarial.simulation.outcome import Outcome, Recorder
from schemes.errors import UnsupportedError

_STEPS = 100  # in the time that the model takes to change
_SHOWN = 4  # such times, in a fan
_LONGEST = 2000  # such times
_NO_RISK = 1e-5  # of today's probability


class AnnuityFund:
    """Wealth per survivor. Ruin between two steps is drawn from the Brownian bridge."""

    def __init__(self, result: RuinResult, choice: Any, wealth: float, steps: int | None) -> None:
        if choice == "delta":
            raise ValueError("strategy='delta' hedges a contract, and this result has none")
        self.result, self.choice, self.wealth, self.model = result, choice, wealth, result._solver.model
        model, self.steps = self.model, steps or _STEPS
        pace = model.stop_rate + abs(model.growth) + (model.reward if choice != "none" else 0.0)
        self.step = 1 / (self.steps * (pace or model.payout / (wealth or 1.0)))
        self.times = self.step * np.arange(_SHOWN * self.steps + 1)
        self.process = intensity_process(result.mortality, Clock(self.times[-1]), None)
        self.names = parameters(choice, "strategy", ("t", "wealth", "intensity"))
        self.given = Vectorised(choice, self.names, "strategy") if self.names else None

    def _amount(self, t: float, state: dict[str, Any]) -> Any:
        if callable(self.choice):
            return self.given(*({"t": t, **state}[name] for name in self.names)) if self.given else self.choice()
        return self.result._rule(0.0, state) if self.choice == "optimal" else 0.0

    def _safe(self, state: dict[str, Any]) -> Any:
        """Paths that need not be followed further."""
        safe = (state["wealth"] >= self.model.safe_level) & (not callable(self.choice))
        if self.choice == "optimal":
            point = self.result._locate(0.0, state, clip=True)
            safe |= self.result._solution.snapshot.value(0, point) <= _NO_RISK * self.result.value
        return safe

    def run(self, paths: int, rng: np.random.Generator, recorder: Recorder) -> Outcome:
        model, process = self.model, self.process
        scale = float(process.scale(t=0.0)) if process else 1.0
        wealth = np.full(paths, self.wealth)
        factor = np.full(paths, float(process.start if process else model.intensity))
        stops = rng.exponential(1 / model.stop_rate, paths) if model.stop_rate else np.full(paths, math.inf)
        ended, running = np.zeros(paths), np.flatnonzero(wealth > 0)
        for index in range(_LONGEST * self.steps):
            t = index * self.step
            if recorder.wants(index):
                recorder.record(index, t, {"wealth": wealth, **({"intensity": scale * factor} if process else {})})
            if not running.size:
                break
            x = wealth[running]
            intensity = scale * factor[running]
            step = np.minimum(stops[running] - t, self.step)
            amount = self._amount(t, {"wealth": x, "intensity": intensity})
            if process:
                factor[running] = process.move(rng, factor[running], 0.0, self.step)
            growth = model.rate + (intensity + scale * factor[running]) / 2
            variance = (model.volatility * amount) ** 2 * step
            change = (growth * x - model.payout + model.premium * amount) * step
            later = x + (change + np.sqrt(variance) * rng.standard_normal(x.size)) * (1 + growth * step / 2)
            later[2 * x * later <= variance * rng.standard_exponential(x.size)] = 0.0
            wealth[running], ended[running] = later, t + step
            goes_on = (later > 0) & (step == self.step)
            if index % 5 == 0:
                goes_on &= ~self._safe({"wealth": later, "intensity": scale * factor[running]})
            running = running[goes_on]
        else:
            raise UnsupportedError(
                f"some paths are neither ruined nor safe after {t:,.0f} years; it takes a larger "
                "stop_rate to simulate this strategy"
            )
        final = {"wealth": wealth, **({"intensity": scale * factor} if process else {})}
        nothing = np.zeros(paths)
        return Outcome(final, wealth <= 0, wealth * np.exp(-model.rate * ended), nothing, nothing, nothing, nothing)
