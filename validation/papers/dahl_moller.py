"""The example in Dahl and Møller's paper on life insurance liabilities with systematic mortality risk."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pde_actuarial as pa
from validation.report import Report

MALES = pa.Makeham(0.000134, 0.0000353, 1.1020)  # Denmark, 2003
MARKET = pa.Market(pa.Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01, pricing_mean=0.055))
DECLINE, AGE, OLDEST = 0.008, 30, 120
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def case_one(reversion: float, volatility: float, base: Any = MALES) -> pa.CIRIntensity:
    return pa.CIRIntensity(base, lambda t: reversion * np.exp(-DECLINE * t), reversion, volatility)


def case_two(volatility: float, base: Any = MALES) -> pa.CIRIntensity:
    return pa.CIRIntensity(base, volatility**2 / 2, DECLINE, volatility)


def corrected(t: Any, age: Any) -> Any:
    """The 2003 force, falling at the expected rate."""
    return MALES(age) * np.exp(-DECLINE * t)


def table_3(report: Report) -> None:
    """On a base of 1 the intensity is the improvement process itself."""
    printed = [
        ("I, 0.2, 0.02", case_one(0.2, 0.02, 1.0), (0.838, 0.867, 0.887, 0.907, 0.937)),
        ("I, 1, 0.02", case_one(1.0, 0.02, 1.0), (0.837, 0.850, 0.859, 0.868, 0.881)),
        ("I, 0.2, 0.03", case_one(0.2, 0.03, 1.0), (0.814, 0.856, 0.886, 0.917, 0.962)),
        ("I, 1, 0.03", case_one(1.0, 0.03, 1.0), (0.827, 0.846, 0.859, 0.872, 0.892)),
        ("II, 0.02", case_two(0.02, 1.0), (0.726, 0.801, 0.854, 0.909, 0.990)),
    ]
    rows, worst = [], 0.0
    for name, model, theirs in printed:
        result = pa.reserve(pa.Contract(20, annuity=1), model, pa.Market(0), tol=1e-3)
        ours = pa.simulate(result, paths=20_000 if report.quick else 100_000, steps=40).quantile(LEVELS, "intensity")
        rows.append([name, *(f"{mine:.3f} ({other:.3f})" for mine, other in zip(ours, theirs, strict=True))])
        worst = max(worst, float(np.abs(ours - theirs).max()))
    report.say("Table 3: quantiles of the improvement after 20 years, with the printed ones in brackets")
    report.table(["case, reversion, volatility", *(f"{level:.0%}" for level in LEVELS)], rows)
    report.goal("Table 3, largest difference", worst, most=0.004)


def lifetimes(report: Report) -> None:
    printed: list[Any] = [
        ("2003", MALES, 75.8),
        ("corrected", corrected, 79.0),
        ("Case I", case_one(0.2, 0.03), 78.6),
        ("Case II", case_two(0.02), 79.2),
    ]
    contract, market = pa.Contract(OLDEST - AGE, age=AGE, annuity=1), pa.Market(0)
    rows = [
        [
            name,
            AGE + pa.reserve(contract, model, market).value,
            AGE + pa.analytic.reserve(contract, model, market),
            theirs,
        ]
        for name, model, theirs in printed
    ]
    report.say(
        "\nExpected lifetimes at 30. The one printed for Case II does not follow from the volatility in Table 3."
    )
    report.table(["mortality", "equation", "closed form", "printed"], rows)
    report.goal("the other lifetimes, largest difference", max(abs(row[1] - row[3]) for row in rows[:3]), most=0.05)


def _curve(mortality: Any, market: pa.Market, terms: Any) -> tuple[Any, Any]:
    """The values of 1 paid at the terms to a survivor, and the rates at which they fall."""

    def value(term: float) -> float:
        return pa.reserve(pa.Contract(term, age=AGE, survival=1), mortality, market, tol=1e-7).value

    before, after = (np.array([value(term + shift) for term in terms]) for shift in (-0.05, 0.05))
    return np.sqrt(before * after), np.log(before / after) / 0.1


def figure_5(report: Report) -> None:
    figure, ax = plt.subplots(figsize=(6, 4))
    terms, marked = np.linspace(0, 50, 101), np.linspace(2, 50, 4 if report.quick else 9)
    ax.plot(terms, pa.analytic.forward_rate(MARKET, terms), label="closed form")
    ax.plot(marked, _curve(0, MARKET, marked)[1], "o", label="equation")
    ax.set(xlabel="maturity", ylabel="forward rate", title="Figure 5: the forward rate curve")
    ax.legend()
    report.figure("dahl_moller_figure_5", figure)


def figure_6(report: Report) -> None:
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    terms, marked = np.linspace(0, OLDEST - AGE, 181), np.linspace(10, 80, 3 if report.quick else 8)
    for (forces, chances), name, model in zip(axes, ("I", "II"), (case_one(0.2, 0.02), case_two(0.02)), strict=True):
        for label, curve, style in (("2003", MALES, "-"), ("corrected", corrected, "--"), ("forward", model, ":")):
            forces.plot(AGE + terms, pa.analytic.forward_mortality(curve, terms, AGE), style, label=label)
            chances.plot(AGE + terms, pa.analytic.survival_probability(curve, terms, AGE), style)
        for ax, values in zip((chances, forces), _curve(model, pa.Market(0), marked), strict=True):
            ax.plot(AGE + marked, values, "o", color="C2", markersize=4, label="forward, by the equation")
        forces.set(xlabel="age", ylabel="intensity", title=f"Case {name}")
        chances.set(xlabel="age", ylabel="survival probability", title=f"Case {name}")
        forces.legend()
    figure.suptitle("Figure 6: mortality of a man aged 30")
    report.figure("dahl_moller_figure_6", figure)


def figure_8(report: Report) -> None:
    figure, ax = plt.subplots(figsize=(6, 4))
    ages = np.arange(AGE, 116, 17.5 if report.quick else 2.5)
    for label, model, style in (
        ("2003", MALES, "-"),
        ("corrected", corrected, "--"),
        ("forward", case_one(0.2, 0.03), ":"),
    ):
        contracts = (
            pa.Contract(OLDEST + 5 - age, age=age, annuity=pa.During(max(65 - age, 0), np.inf, 1)) for age in ages
        )
        ax.plot(
            ages, [pa.reserve(contract, model, MARKET, tol=1e-4).value for contract in contracts], style, label=label
        )
    ax.set(xlabel="age", ylabel="reserve", title="Figure 8: a life annuity from 65")
    ax.legend()
    report.figure("dahl_moller_figure_8", figure)


def run(report: Report) -> None:
    report.heading("Dahl and Møller: systematic mortality risk")
    for part in (table_3, lifetimes, figure_5, figure_6, figure_8):
        part(report)
