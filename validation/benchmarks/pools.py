"""Exponential prices for many lives, against SciPy's method of lines, and as the pool grows."""

import math
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from findiff import Diff
from scipy.integrate import solve_ivp

import pde_actuarial as pa
from validation.papers.delong_indifference import CONTRACT, MORTALITY, stock_market
from validation.report import Report, best_time, race

TOL, POLICIES, EXACT = 1e-6, 200, 12751.114062


def method_of_lines(order: int, nodes: int, lower: float, upper: float, rtol: float) -> Callable[[], float]:
    """The recursion for log φ on an even grid in Y from `lower` to `upper`, with a node at zero."""
    step = (upper - lower) / (nodes - 1)
    centre = round(-lower / step)
    y, lives, weight = step * (np.arange(nodes) - centre), np.arange(1.0, POLICIES + 1), 0.05 * math.exp(0.4)
    first, second = ((Diff(0, step, acc=order) ** k).matrix((nodes,)).tocsr() for k in (1, 2))
    linear, deaths = second / 2 - first.multiply(0.2 * y[:, None]).tocsr(), 0.02 * np.exp(0.1 * y[:, None]) * lives

    def slope(t: float, flat: Any) -> Any:
        h = flat.reshape(nodes, POLICIES)
        dying = math.exp(0.08 * t) * deaths * np.expm1(-np.diff(h, prepend=0.0))
        return -(linear @ h + (first @ h) ** 2 / 2 + dying).ravel()

    def solve() -> float:
        with np.errstate(all="ignore"):  # trial steps that are too long overflow
            found = solve_ivp(slope, (10, 0), np.tile(5 * lives, nodes), t_eval=[0], rtol=rtol, atol=rtol)
        return float(found.y.reshape(nodes, POLICIES)[centre, -1] / weight) if found.success else math.nan

    return solve


def _best_peer(order: int, sizes: list[int]) -> tuple[int, float, Callable[[], float]]:
    """The nodes, error and solve of the fastest setting that meets the tolerance.

    Its errors in space and in time must do so together without cancelling. A tight `rtol` tells them apart.
    """
    found = []
    for nodes, lower, upper in product(sizes, (-10, -12, -14), (3, 5)):
        in_space = method_of_lines(order, nodes, lower, upper, 1e-9)() / EXACT - 1
        for rtol in (1e-4, 1e-5, 1e-6, 1e-7) if abs(in_space) <= TOL else ():
            error = (peer := method_of_lines(order, nodes, lower, upper, rtol))() / EXACT - 1
            if abs(in_space) + abs(error - in_space) <= TOL:
                found.append((nodes, abs(error), peer))
    timings = race(*(peer for _, _, peer in found), rounds=2)
    return found[timings.index(min(timings))]


def _peak_memory(task: Callable[[], Any]) -> float:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run(report: Report) -> None:
    report.heading("200 pure endowments at 1e-6, against solve_ivp on the whole recursion")
    market, preference = stock_market(), pa.Exponential(0.05)
    ours = partial(pa.indifference_price, CONTRACT, MORTALITY, market, preference, policies=POLICIES, tol=TOL)
    sizes, result = {2: [25, 29, 33, 36, 39, 45], 6: [11, 13] if report.quick else [11, 13, 15, 19]}, ours()
    solves: dict[str, Any] = {"pde_actuarial": (result.stats.nodes["intensity"], abs(result.value / EXACT - 1), ours)}
    for order in (6, 2)[: 2 - report.quick]:
        solves[f"RK45, stencils of order {order}"] = _best_peer(order, sizes[order])
    timings = race(*(solve for _, _, solve in solves.values()))
    rows: list[Any] = [(name, *solves[name][:2], taken) for name, taken in zip(solves, timings, strict=True)]
    seconds = timings[0]
    report.table(["method", "nodes", "error", "seconds", "times ours"], [(*row, row[-1] / seconds) for row in rows])
    if not report.quick:
        report.goal(
            "endowment-200, times faster than the second-order method of lines", rows[-1][-1] / seconds, least=20
        )

    report.heading("A million lives against a thousand, at α · n = 1")
    contract, costs = pa.Contract(10, annuity=4, death=30, survival=20), []
    for n in (10**3, 10**6):
        task = partial(pa.indifference_price, contract, MORTALITY, pa.Market(0.04), pa.Exponential(1 / n), policies=n)
        costs.append((n, task().per_policy, best_time(task), _peak_memory(task)))
    report.table(["policies", "price of each", "seconds", "peak MB"], costs)
    report.goal("time of a million lives over a thousand", costs[1][2] / costs[0][2], most=3)
    report.goal("memory of a million lives over a thousand", costs[1][3] / costs[0][3], most=3)
