"""Reserves against QuantLib and py-pde."""

from collections.abc import Callable
from typing import Any

import numpy as np

import pde_actuarial as pa
from validation.benchmarks import peers
from validation.report import Report, best_time, race

STOCK = pa.Stock(100, volatility=0.2)
GUARANTEE = (pa.Contract(10, survival=lambda stock: np.maximum(110 - stock, 0)), 0, pa.Market(0.03, STOCK))
WORST_OF = (
    pa.Contract(10, survival=lambda stock, fund: np.maximum(110 - np.minimum(stock, fund), 0)),
    0,
    pa.Market(0.03, STOCK, pa.Fund(100, volatility=0.15, correlation=0.6)),
)
WORST_OF_VALUE = 17.391904993  # Stulz's formula
ANNUITY = (
    pa.Contract(40, age=65, annuity=1),
    pa.CIRIntensity(pa.Makeham(*peers.MAKEHAM), lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.03),
    pa.Market(pa.Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01, pricing_mean=0.055)),
)


def _compare(
    report: Report,
    name: str,
    inputs: tuple[Any, Any, Any],
    exact: float,
    tol: float,
    peer_name: str,
    peer: peers.Peer,
    goal: float | None,
) -> None:
    result = pa.reserve(*inputs, tol=tol)
    ours, theirs = race(lambda: pa.reserve(*inputs, tol=tol), peer.price)
    report.say(f"\n{name} at {tol:g}")
    report.table(
        ["", "grid", "relative error", "ms"],
        [
            (peer_name, peer.grid, peer.error, 1e3 * theirs),
            ("ours", (*result.stats.nodes.values(), result.stats.steps), abs(result.value / exact - 1), 1e3 * ours),
        ],
    )
    label = f"{name} at {tol:g}, times faster than {peer_name}"
    if goal is None:
        report.say(f"{label}: {theirs / ours:.3g}")
    else:
        report.goal(label, theirs / ours, least=goal)


def _sizes(first: int, last: int) -> list[int]:
    return [round(first * 2 ** (k / 3)) for k in range(round(3 * np.log2(last / first)) + 1)]


def _error_against_time(report: Report, exact: float) -> None:
    import matplotlib.pyplot as plt

    def measured(price: Callable[[], float]) -> tuple[float, float]:
        return 1e3 * best_time(price, 0.1), abs(price() / exact - 1)

    ours = [
        measured(lambda tol=tol: pa.reserve(*GUARANTEE, tol=tol).value)  # type: ignore[misc]
        for tol in 10.0 ** -np.arange(2, 10)
    ]
    theirs = [
        measured(lambda n=n: peers.quantlib_guarantee(4 * n, n))  # type: ignore[misc]
        for n in 12 * 2 ** np.arange(6 if report.quick else 9, dtype=object)
    ]
    figure, ax = plt.subplots(figsize=(6, 4.5))
    ax.loglog(*zip(*theirs, strict=True), "s-", label="QuantLib, on a given grid")
    ax.loglog(*zip(*ours, strict=True), "o-", label="ours, error control included")
    ax.set(xlabel="time (ms)", ylabel="true relative error", title="Maturity guarantee")
    ax.legend()
    report.figure("error-against-time", figure)


def run(report: Report) -> None:
    report.heading("Reserves against QuantLib and py-pde")
    exact = pa.analytic.reserve(*GUARANTEE)
    for tol, goal in [(1e-3, None), (1e-4, None), (1e-6, 8), (1e-7, 50)][: 2 if report.quick else 4]:
        scale = tol**-0.5
        peer = peers.best_grid(
            peers.quantlib_guarantee,
            exact,
            tol,
            _sizes(round(scale), round(8 * scale)),
            _sizes(round(scale / 4), round(4 * scale)),
        )
        _compare(report, "maturity guarantee", GUARANTEE, exact, tol, "QuantLib", peer, goal)
    _error_against_time(report, exact)
    if report.quick:
        return
    peer = peers.best_grid(
        peers.quantlib_worst_of, WORST_OF_VALUE, 1e-4, (200, 250, 320, 400, 500), (50, 64, 80, 100, 128), 2
    )
    _compare(report, "worst-of guarantee", WORST_OF, WORST_OF_VALUE, 1e-4, "QuantLib", peer, 100)
    exact = pa.analytic.reserve(*ANNUITY)
    ranges = [
        (float(axis.min()), float(axis.max()))
        for axis in (pa.reserve(*ANNUITY).surface[n] for n in ("rate", "intensity"))
    ]
    ranges[1] = tuple(x / pa.Makeham(*peers.MAKEHAM)(65) for x in ranges[1])
    _compare(report, "annuity", ANNUITY, exact, 1e-6, "py-pde", peers.py_pde_annuity(exact, 1e-6, ranges), 100)
    _compare(
        report,
        "annuity",
        ANNUITY,
        exact,
        1e-6,
        "py-pde on a domain trimmed in hindsight",
        peers.py_pde_annuity(exact, 1e-6, [(-0.03, 0.13), (0.45, 1.25)]),
        None,
    )
