"""The engine's own costs: one ADI step, threads, bandwidth, scaling and start-up."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from typing import Any

import numpy as np

import pde_actuarial as pa
from validation.benchmarks import peers
from validation.benchmarks.reserves import GUARANTEE, STOCK, WORST_OF
from validation.report import Report, best_time, race

# An ADI step with a mixed term reads or writes the whole grid this many times.
_PASSES = 33
# The stock's drift differs from line to line, so each is factorised, which is what threads share.
_RANDOM_RATE = (GUARANTEE[0], 0, pa.Market(pa.Vasicek(0.03, 0.03, 0.2, 0.01), STOCK))
_FIRST_PRICE = (
    "import pde_actuarial as pa; pa.reserve(pa.Contract(10, annuity=1), pa.ExpOUIntensity(.02, .2, .1), pa.Market(.03))"
)
_DEPENDENCIES = "import numpy, scipy.sparse, scipy.fft, scipy.linalg, numba, findiff"


def _one_march(inputs: Any, nodes: int, steps: int, scheme: str) -> Any:
    """A call that marches once on a fixed grid, with no error control: a result's surface is made that way."""
    result = pa.reserve(*inputs, nodes=nodes, steps=steps, order=2, scheme=scheme, times=[0])

    def march() -> Any:
        result.__dict__.pop("surface", None)
        return result.surface

    return march


def _step_times(nodes: int) -> tuple[float, float]:
    """Our seconds for each node and step, and QuantLib's. The difference of two marches leaves out their set-up."""
    ours = (_one_march(WORST_OF, nodes, steps, "adi") for steps in (50, 150))
    timings = race(*ours, *(partial(peers.quantlib_worst_of, nodes, steps) for steps in (5, 20)))
    return (timings[1] - timings[0]) / (100 * nodes**2), (timings[3] - timings[2]) / (15 * nodes**2)


def _process_time(code: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env={**os.environ, **environment})
    return time.perf_counter() - began


def _threads(report: Report) -> None:
    before, march = os.environ.get("PDE_ACTUARIAL_THREADS"), _one_march(_RANDOM_RATE, 700, 48, "implicit")

    def on(threads: str) -> Any:
        os.environ["PDE_ACTUARIAL_THREADS"] = threads
        return march()

    try:
        seconds = race(partial(on, "1"), partial(on, "2"), rounds=4)
    finally:
        del os.environ["PDE_ACTUARIAL_THREADS"]
        os.environ.update({} if before is None else {"PDE_ACTUARIAL_THREADS": before})
    report.say(
        f"gain from a second thread, a stock under a random rate on 700² nodes: {seconds[0] / seconds[1]:.2f} times"
    )


def _scaling(report: Report) -> None:
    rows = []
    for nodes in (10_000, 100_000):
        march = _one_march(GUARANTEE, nodes, 40, "implicit")
        seconds = best_time(march, 0.3)
        tracemalloc.start()
        march()
        rows.append((nodes, 1e3 * seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    report.table(["nodes", "ms for 40 steps", "peak MB"], rows)


def run(report: Report) -> None:
    report.heading("The engine's own costs")
    nodes = 50 if report.quick else 200
    ours, theirs = _step_times(nodes)
    report.say(
        f"a Hundsdorfer-Verwer step on {nodes}² nodes, in ns a node: QuantLib {1e9 * theirs:.3g}, ours {1e9 * ours:.3g}"
    )
    if report.quick:
        return
    report.goal("one ADI step, times faster than QuantLib", theirs / ours, least=15)
    source, target = np.ones((2, 4 * nodes**2))
    copying = 2 * source.nbytes / best_time(lambda: np.copyto(target, source), 0.2)
    report.say(
        f"the step moves {8e-9 * _PASSES / ours:.3g} GB/s; copying arrays of its size moves {1e-9 * copying:.3g}"
    )
    _threads(report)
    _scaling(report)
    with tempfile.TemporaryDirectory() as folder:
        report.say(
            f"first price with an empty kernel cache: {_process_time(_FIRST_PRICE, NUMBA_CACHE_DIR=folder):.1f} s"
        )
        first = min(_process_time(_FIRST_PRICE, NUMBA_CACHE_DIR=folder) for _ in range(3))
    importing = min(_process_time(_DEPENDENCIES) for _ in range(3))
    report.say(f"with the cache filled: {first:.2f} s; importing the solver's dependencies: {importing:.2f} s")
    report.goal("first price over importing the dependencies", first / importing, most=2)
