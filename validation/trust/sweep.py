"""Is the error estimate true? Seeded random problems, across all valuations with an independent answer."""

import importlib
import math
import time
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pde_actuarial as pa
from validation.report import Report

PROBLEMS = 1000
_REFERENCE_ERROR = 2e-11  # relative: the closed forms are themselves integrals

Draw = Callable[[np.random.Generator, float], tuple[Any, float]]


class Outcome(NamedTuple):
    """Errors are relative to the exact value. A `refused` problem raised `ToleranceError`."""

    name: str
    seed: int
    tol: float
    error: float
    estimate: float
    seconds: float
    refused: bool = False

    @property
    def covered(self) -> bool:
        return self.refused or self.error <= self.estimate + _REFERENCE_ERROR


def draws() -> list[Draw]:
    files = sorted(Path(__file__).parent.glob("*_draws.py"))
    return [draw for file in files for draw in importlib.import_module(f"validation.trust.{file.stem}").DRAWS]


def attempt(draw: Draw, seed: int, tightest: float = 1e-8) -> Outcome:
    rng = np.random.default_rng([zlib.crc32(draw.__name__.encode()), seed])
    tol = 10 ** rng.uniform(math.log10(max(tightest, getattr(draw, "tightest", 0.0))), -3)
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result, exact = draw(rng, tol)
    except pa.ToleranceError:
        return Outcome(draw.__name__, seed, tol, math.nan, math.nan, time.process_time() - began, refused=True)
    size = abs(exact) or 1.0
    return Outcome(
        draw.__name__, seed, tol, abs(result.value - exact) / size, result.error / size, time.process_time() - began
    )


def _summary(outcomes: list[Outcome]) -> tuple[int, int, float, float, float]:
    """Problems, refusals, the share covered, the worst error over tol, and the median estimate over error."""
    solved = [outcome for outcome in outcomes if not outcome.refused]
    if not solved:
        return len(outcomes), len(outcomes), math.nan, math.nan, math.nan
    return (
        len(outcomes),
        len(outcomes) - len(solved),
        100 * float(np.mean([o.covered for o in solved])),
        max(o.error / o.tol for o in solved),
        float(np.median([o.estimate / max(o.error, 1e-17) for o in solved])),
    )


def run(report: Report) -> None:
    import matplotlib.pyplot as plt

    report.heading("Error estimates against the truth, on random problems")
    kinds = draws()
    each = 1 if report.quick else math.ceil(PROBLEMS / len(kinds))
    by_kind = [[attempt(draw, seed, 1e-5 if report.quick else 1e-8) for seed in range(each)] for draw in kinds]
    outcomes = [outcome for kind in by_kind for outcome in kind]
    total = _summary(outcomes)
    report.table(
        ["problem", "drawn", "refused", "% within estimate", "worst error / tol", "median estimate / error"],
        [*((kind[0].name, *_summary(kind)) for kind in by_kind), ("all", *total)],
    )
    for o in outcomes:
        if o.refused or not o.covered:
            what = "refused" if o.refused else f"error {o.error:.2g}, estimate {o.estimate:.2g}"
            report.say(f"{o.name}, seed {o.seed}, tol {o.tol:.2g}: {what}")
    report.goal("true error within the estimate, %", total[2], least=99)
    report.goal("worst true error over tol", total[3], most=3)
    report.goal("median estimate over true error", total[4], most=30)

    figure, ax = plt.subplots(figsize=(6, 5))
    ax.loglog([max(o.estimate, 1e-15) for o in outcomes], [max(o.error, 1e-16) for o in outcomes], ".", markersize=3)
    ax.loglog([1e-15, 1e-3], [1e-15, 1e-3], "k", linewidth=0.8, label="error = estimate")
    ax.set(xlabel="estimated relative error", ylabel="true relative error", title=f"{len(outcomes):,} random problems")
    ax.legend()
    report.figure("trust", figure)
