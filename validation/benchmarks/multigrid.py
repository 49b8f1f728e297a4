"""How the cost of a stationary equation in three dimensions grows with its unknowns, once multigrid solves it."""

import math
import time

import pde_actuarial as pa
from validation.report import Report

_REVERSION, _NOISE, _DISCOUNT, _START = 0.3, 0.3, 0.05, 0.1
_EQUATION = pa.Equation(
    [pa.Axis(name, -math.inf, math.inf) for name in "xyz"],
    math.inf,
    drift={"x": lambda x: -_REVERSION * x, "y": lambda y: -_REVERSION * y, "z": lambda z: -_REVERSION * z},
    volatility=dict.fromkeys("xyz", _NOISE),
    discount=_DISCOUNT,
    source=lambda x, y, z: x**2 + y**2 + z**2,
)
_EXACT = 3 * (_START**2 + _NOISE**2 / _DISCOUNT) / (_DISCOUNT + 2 * _REVERSION)


def _timed(nodes: int) -> tuple[int, float, int, float, float]:
    """The unknowns, the seconds with the error estimate, the solves in that, and the true and estimated errors."""
    began = time.perf_counter()
    result = pa.solve(_EQUATION, dict.fromkeys("xyz", _START), nodes=nodes, order=2)
    return nodes**3, time.perf_counter() - began, result.stats.solves, abs(result.value - _EXACT), result.error


def run(report: Report) -> None:
    report.heading("Multigrid: a stationary equation on three axes")
    small, large = (20, 26) if report.quick else (26, 56)
    _timed(small)
    rows = [
        min((_timed(nodes) for _ in range(1 if report.quick else 2)), key=lambda row: row[1])
        for nodes in (small, large)
    ]
    report.table(["unknowns", "seconds", "solves", "error", "estimate"], rows)
    if not report.quick:
        report.goal("time for ten times the unknowns, over the time for the fewer", rows[1][1] / rows[0][1], most=15)
