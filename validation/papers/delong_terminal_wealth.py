"""The terminal wealth of a stop-loss cover with a barrier, from section 6.2 of Delong's paper on quadratic hedging."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pde_actuarial as pa
from validation.report import Report

CLAIMS = pa.Claims(1, stats.expon(scale=60), lambda stock, claim: (stock > 100) * np.maximum(claim - 30, 0))
INTENSITY = pa.ExpOUIntensity(lambda t: 10 * np.exp(-0.08 * t), reversion=0, volatility=0.4)
MARKET = pa.Market(0, pa.Stock(100, volatility=0.2, jumps=pa.Merton(10, mean=0, std=0.15)))
WEALTH, LEVELS = 600, (0.01, 0.05, 0.95, 0.99)
PRINTED = {
    "optimal": (442, 182.84, 0.0332, -168.95, 86.64, 590.74, 608.76),
    "delta (6.6)": (442, 281.33, 0.0495, -516.00, 4.24, 809.22, 992.15),
}


def papers_delta(t: Any, stock: Any) -> Any:
    """(6.6), which holds the intensity at 10: the yearly cost of claims times the time that the log price is expected
    to spend at the barrier. Its density is a Poisson mixture of normals."""
    roots, weights = np.polynomial.legendre.leggauss(24)
    roots, left = (roots + 1) / 2, 1 - float(np.ravel(t)[0])
    years, jumps, logs = left * roots**2, np.arange(35)[:, None], np.sinh(np.linspace(-1, 1, 121) * 6) / 60
    deviations = np.sqrt(0.2**2 * years + 0.15**2 * jumps)
    scores = (logs[:, None, None] - (0.02 + 10 * math.expm1(0.15**2 / 2)) * years) / deviations
    density = (stats.poisson.pmf(jumps, 10 * years) * np.exp(-(scores**2) / 2) / deviations).sum(axis=1) / math.sqrt(
        2 * math.pi
    )
    return 10 * 60 * math.exp(-0.5) * np.interp(np.log(stock / 100), logs, density @ (left * roots * weights))


def run(report: Report) -> None:
    report.heading("Delong: terminal wealth under quadratic hedging")
    paths, steps = (4000, 50) if report.quick else (40_000, 200)
    result = pa.quadratic_hedge(CLAIMS, INTENSITY, MARKET, wealth=WEALTH, tol=1e-2 if report.quick else 1e-3)
    strategies: dict[str, Any] = {"optimal": "optimal", "delta (6.6)": papers_delta, "none": "none"}
    found = {
        name: pa.simulate(result, paths=paths, steps=steps, strategy=strategy) for name, strategy in strategies.items()
    }
    rows: list[list[Any]] = []
    for name, each in found.items():
        rows.append([name, each.mean, each.std, np.mean(each.terminal_wealth < 0), *each.quantile(LEVELS)])
        rows += [["  printed", *PRINTED[name]]] if name in PRINTED else []
    report.table(["strategy", "mean", "deviation", "ends below 0", *(f"{level:.0%}" for level in LEVELS)], rows)
    optimal = found["optimal"]
    report.say(
        f"From {paths:,} paths, with standard errors of {optimal.mean_error:.2g} in the mean and "
        f"{optimal.std_error:.2g} in the deviation.\n"
        f"The equations give a mean of {WEALTH - result.reserve:.2f}, a deviation of "
        f"{math.sqrt(result.risk):.2f}, and a first position of {result.investment / WEALTH:.1%} of wealth "
        "(printed: 17%).\nThe printed figures do not reproduce."
    )
    report.goal(
        "mean against the equations', in standard errors",
        abs(optimal.mean - WEALTH + result.reserve) / optimal.mean_error,
        most=4,
    )
    report.goal(
        "variance against the equations', in standard errors",
        abs(optimal.variance - result.risk) / optimal.variance_error,
        most=4,
    )
    figure, (densities, fan) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for name, each in found.items():
        if name in PRINTED:
            each.plot(ax=densities, label=name)
    optimal.plot(kind="fan", ax=fan)
    report.figure("delong_terminal_wealth", figure)
