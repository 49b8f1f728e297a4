"""Monte Carlo of the factors, the deaths or claims, and the insurer's wealth."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import count, instance, number, one_of
from pde_actuarial.results.result import Result
from pde_actuarial.ruin.result import RuinResult
from pde_actuarial.simulation.estimates import expected_utility, value_of
from pde_actuarial.simulation.insurer import Insurer
from pde_actuarial.simulation.outcome import FAN_TIMES, Outcome, Recorder
from pde_actuarial.simulation.result import Simulation
from pde_actuarial.simulation.ruin import AnnuityFund
from pde_actuarial.simulation.strategies import STRATEGIES
from schemes.errors import UnsupportedError
from schemes.progress import Progress
from schemes.settings import memory_limit

CHUNK = 20_000
_BYTES_PER_PATH = 200
_MOST_STEPS = 100_000
_NEGATIVE_FORCE = 1e-4  # the mean integral of a negative intensity that is worth a warning
# Results by their titles: those taken under the pricing measure, and those whose value the insurer receives today.
_MARKET_VALUES = ("reserve", "level premium")
_SINGLE_PREMIUMS = ("reserve", "price", "indifference price")


def simulate(
    result: Result,
    *,
    paths: int = 10_000,
    seed: int = 0,
    strategy: str | Callable[..., Any] | None = "optimal",
    steps: int | None = None,
    measure: str | None = None,
    wealth: float | None = None,
) -> Simulation:
    """Follow an insurer who receives the result's price, pays the benefits and invests.

    `strategy` is "optimal" for the result's own, "none", "delta", or a function of the state that gives the amount in
    the stock. `measure` is "pricing" or "real", by default the one that the result's value is taken under. `wealth` is
    the insurer's before the price, by default the result's. It trades at least `steps` times.
    """
    instance(result, "result", Result)
    if result.market is None:
        raise UnsupportedError("simulate takes the result of a valuation; an Equation has no model of wealth")
    paths, seed = count(paths, "paths", 2), count(seed, "seed", 0)
    if paths * _BYTES_PER_PATH > memory_limit():
        raise ValueError(
            f"paths={paths:,} would pass the memory limit; ask for fewer, or raise PDE_ACTUARIAL_MEMORY_GB"
        )
    if steps is not None:
        steps = count(steps, "steps")
        number(steps, "steps", 1, _MOST_STEPS)
    if strategy is None:
        strategy = "none"
    if not callable(strategy):
        one_of(strategy, "strategy", STRATEGIES)
    if measure is None:
        measure = "pricing" if result._title in _MARKET_VALUES and not hasattr(result, "preference") else "real"
    one_of(measure, "measure", ("pricing", "real"))
    start = getattr(result, "wealth", 0.0) if wealth is None else number(wealth, "wealth")
    start += result.value if result._title in _SINGLE_PREMIUMS else 0.0

    progress = Progress()
    try:
        if not isinstance(result, RuinResult):
            model: Insurer | AnnuityFund = Insurer(result, strategy, measure == "pricing", start, steps, paths)
        elif measure == "real":
            model = AnnuityFund(result, strategy, number(start, "wealth", 0), steps)
        else:
            raise UnsupportedError("the probability of ruin is simulated under measure='real' alone")
        recorder, chunks = Recorder(math.ceil(model.times.size / FAN_TIMES), model.times.size - 1), []
        firsts = range(0, paths, CHUNK)
        for first, rng in zip(firsts, np.random.default_rng(seed).spawn(len(firsts)), strict=True):
            progress.label = "simulating"
            progress(first, paths)
            chunks.append(model.run(min(CHUNK, paths - first), rng, Recorder() if first else recorder))
    finally:
        progress.close()
    outcome = Outcome.joined(chunks)
    if (ignored := outcome.ignored.mean()) > _NEGATIVE_FORCE:
        warnings.warn(
            f"the intensity turns negative, by {ignored:.2g} on average over the term. The paths take that as "
            "zero and the equations take it at face value, so the two will differ",
            stacklevel=2,
        )
    return Simulation(
        outcome,
        recorder,
        value_of(result, outcome, measure == "pricing", start),
        expected_utility(result, outcome),
        "given" if callable(strategy) else str(strategy),
        measure,
    )
