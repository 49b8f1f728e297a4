"""Cahyaningtias et al., "Minimizing bankruptcy probability of a life insurer": Figure 1, and what (5.4) leaves out."""

from typing import Any

import numpy as np

import pde_actuarial as pa
from validation.report import Report

_METHODS = {
    "primal": "HJB equation",
    "dual": "dual equation",
    "expansion": "first-order expansion",
    "dual_without_cross_term": "the paper's (5.4)",
}


def _figure_one(report: Report) -> None:
    import matplotlib.pyplot as plt

    market = pa.Market(0, stock=pa.Stock(100, drift=0.15, volatility=0.05))
    fund: dict[str, Any] = {"payout": 0.1, "stop_rate": 0.001}
    wealths, intensities = np.linspace(0.02, 0.2, 10), np.linspace(0.0, 0.4, 5 if report.quick else 11)
    figure, (top, bottom) = plt.subplots(2, figsize=(7, 7.5), layout="constrained")
    misses = []

    def draw(ax: Any, along: Any, points: list[tuple[float, float]], label: str) -> None:
        solved, exact = np.transpose(
            [
                (
                    pa.ruin_probability(intensity, market, wealth=wealth, **fund).investment / wealth,
                    pa.analytic.ruin_investment(intensity, market, wealth=wealth, **fund) / wealth,
                )
                for intensity, wealth in points
            ]
        )
        ax.plot(along, solved, "o", color=ax.plot(along, exact, label=label)[0].get_color())
        misses.append(float(np.abs(solved / exact - 1).max()))

    for intensity in (0.02, 0.4):
        draw(top, wealths, [(intensity, wealth) for wealth in wealths], f"intensity {intensity:g}")
    for wealth in (0.05, 0.1, 0.15):
        draw(bottom, intensities, [(intensity, wealth) for intensity in intensities], f"wealth {wealth:g}")
    top.set(xlabel="wealth", title="Figure 1: solved (dots), and Theorems 4.1 and 4.2 (lines)")
    bottom.set(xlabel="intensity")
    for ax in (top, bottom):
        ax.set_ylabel("amount in the stock / wealth")
        ax.legend()
    report.figure("ruin-investment", figure)
    report.goal("Figure 1, largest relative error of the investment", max(misses), most=1e-4)


def _dropped_term(report: Report) -> None:
    import matplotlib.pyplot as plt

    market = pa.Market(0, stock=pa.Stock(100, drift=0.06, volatility=0.2))
    fund: dict[str, Any] = {"wealth": 10, "payout": 1, "stop_rate": 0.05}
    constant = pa.analytic.ruin_probability(0.02, market, **fund)
    noises = [0.0005, 0.002] if report.quick else [0.0005, 0.001, 0.002, 0.003, 0.004]
    found = {
        label: [
            pa.ruin_probability(
                pa.BrownianIntensity(0.02, noise),
                market,
                method=method,
                tol=1e-4 if report.quick else 1e-5 if noise > 0.0005 else 1e-6,
                **fund,
            ).value
            for noise in noises
        ]
        for method, label in _METHODS.items()
    }
    report.say(f"With a constant intensity the probability is {constant:.7f}. With a Brownian one:")
    report.table(["volatility", *found], list(zip(noises, *found.values(), strict=True)))
    report.table(
        ["method", f"change / volatility², at {noises[0]:g}"],
        [(label, (values[0] - constant) / noises[0] ** 2) for label, values in found.items()],
    )
    figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for (label, values), style in zip(found.items(), ("o-", "x:", "--", "s-"), strict=True):
        ax.plot([0, *noises], [constant, *values], style, label=label)
    ax.set(
        xlabel="volatility of the intensity",
        ylabel="least probability of ruin",
        title="The term that (5.4) drops changes the sign of the effect",
    )
    ax.legend()
    report.figure("ruin-longevity", figure)


def run(report: Report) -> None:
    report.heading("Cahyaningtias et al.: the least probability of ruin")
    _figure_one(report)
    _dropped_term(report)
