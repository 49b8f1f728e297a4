"""Tables 1 to 3 of Delong, "Indifference pricing of a life insurance portfolio with systematic mortality risk"."""

from typing import Any

import numpy as np

import pde_actuarial as pa
from validation.report import Report

CONTRACT = pa.Contract(10, survival=100)
MORTALITY = pa.ExpOUIntensity(lambda t: 0.02 * np.exp(0.08 * t), reversion=0.2, volatility=0.1)

# By risk aversion: for the mean intensity, and by (5.10), (5.21) and (5.23).
TABLE_1 = {
    0.001: (49.564, 50.606, -342.199, 49.103),
    0.005: (51.916, 53.384, -28.686, 49.964),
    0.01: (54.295, 55.801, 12.283, 51.585),
    0.02: (58.134, 59.295, 34.780, 54.516),
    0.04: (61.399, 62.792, 48.472, 58.255),
    0.05: (62.807, 63.901, 52.514, 60.426),
    0.06: (63.154, 64.465, 54.945, 61.418),
    0.1: (64.085, 64.932, 59.832, 63.753),
    0.15: (64.876, 65.767, 61.980, 64.558),
    0.2: (65.293, 66.183, 63.283, 65.112),
    0.6: (66.659, 66.648, 65.892, 66.441),
}
# By the stock's drift: the per cent by which (5.21) and (5.23) fall below (5.10).
TABLE_2 = {
    0.05: (4.09, 3.75),
    0.06: (5.85, 3.91),
    0.07: (7.22, 4.13),
    0.08: (9.73, 4.29),
    0.09: (12.90, 4.31),
    0.1: (17.82, 5.44),
    0.11: (22.54, 6.18),
    0.12: (29.64, 7.89),
    0.13: (34.11, 8.68),
    0.14: (42.08, 10.09),
}
# By the number of policies: the price of each for the mean intensity, and by (5.10).
TABLE_3 = {
    1: (62.807, 63.901),
    5: (61.887, 63.289),
    10: (61.108, 62.592),
    20: (60.404, 61.750),
    50: (59.653, 60.931),
    70: (58.507, 59.647),
    100: (57.971, 59.102),
    200: (57.841, 58.958),
}


def mean_intensity(t: Any) -> Any:
    return 0.02 * np.exp(0.08 * t + 0.1**2 * -np.expm1(-0.4 * t) / 0.8)


def stock_market(drift: float = 0.1) -> pa.Market:
    jumps = pa.VarianceGamma(sigma=0.2, theta=-0.2, nu=0.003)
    return pa.Market(0.04, pa.Stock(100, drift=drift, volatility=0, jumps=jumps))


def price(mortality: Any = MORTALITY, aversion: float = 0.05, drift: float = 0.1, **more: Any) -> Any:
    return pa.indifference_price(CONTRACT, mortality, stock_market(drift), pa.Exponential(aversion), **more)


def _beside(report: Report, by: str, names: list[str], printed: dict[Any, Any], ours: list[list[float]]) -> None:
    report.table(
        [by, *(column for name in names for column in (name, "printed"))],
        [(key, *np.column_stack((row, printed[key])).ravel()) for key, row in zip(printed, ours, strict=True)],
    )


def run(report: Report) -> None:
    principles = ["terminal", "runoff", "runoff_invested"]
    report.heading("Delong, Table 1: the price of one pure endowment, by risk aversion")
    _beside(
        report,
        "α",
        ["mean intensity", *principles],
        TABLE_1,
        [
            [
                price(mean_intensity, aversion).value,
                *(price(aversion=aversion, principle=name).value for name in principles),
            ]
            for aversion in TABLE_1
        ],
    )
    exact = pa.analytic.indifference_price(CONTRACT, mean_intensity, pa.Market(0.04), pa.Exponential(0.05))
    report.say(
        "The paper's figures are Monte Carlo estimates, and it does not state its short rate, here 0.04. Its "
        f"first column has a closed form, which at α = 0.05 is {exact:.3f} against the printed 62.807."
    )

    report.heading("Delong, Table 2: the per cent by which a run-off principle lowers the price, by the stock's drift")
    terminal = price().value
    _beside(
        report,
        "μ",
        principles[1:],
        TABLE_2,
        [
            [100 * (1 - price(drift=drift, principle=name).value / terminal) for name in principles[1:]]
            for drift in TABLE_2
        ],
    )
    report.say("These are ratios of the estimates in Table 1, so they carry the same sampling error.")

    report.heading("Delong, Table 3: the price per life, by the number of lives")
    _beside(
        report,
        "n",
        ["mean intensity", "terminal"],
        TABLE_3,
        [[price(mortality, policies=n).per_policy for mortality in (mean_intensity, MORTALITY)] for n in TABLE_3],
    )
    report.say(
        "The printed prices fall with n, which cannot be. Given the intensity's path the lives are independent, "
        "so the price per life is constant for a fixed intensity, and by Jensen's inequality it rises for a "
        "random one. The mean of exp(α · payments) rests on the rare outcomes in which nearly all survive; "
        "a simulation meets fewer of them as n grows, and so falls ever further short."
    )
    report.figure("delong_price_per_life", price(policies=200).plot().figure)
