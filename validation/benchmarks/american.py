"""A put that may be surrendered at any time, against QuantLib's finite-difference engine."""

from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import pde_actuarial as pa
from validation.report import Report, best_time

TOL = 1e-5
_TODAY = ql.Date(1, 1, 2020)


class Option(NamedTuple):
    price: float
    strike: float
    rate: float
    dividend: float
    volatility: float
    days: int
    call: bool = False

    def contract(self) -> pa.Contract:
        def payoff(stock: Any) -> Any:
            return np.maximum(stock - self.strike if self.call else self.strike - stock, 0)

        return pa.Contract(self.days / 365, survival=payoff, surrender=payoff)


def _quantlib_value(option: Option, engine: Any, *arguments: Any) -> float:
    ql.Settings.instance().evaluationDate = _TODAY
    count = ql.Actual365Fixed()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, count)) for rate in (option.dividend, option.rate)
    ]
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(_TODAY, ql.NullCalendar(), option.volatility, count)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(option.price)), *curves, volatility)
    priced = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if option.call else ql.Option.Put, option.strike),
        ql.AmericanExercise(_TODAY, _TODAY + option.days),
    )
    priced.setPricingEngine(engine(process, *arguments))
    return priced.NPV()


def fixed_point_value(option: Option) -> float:
    """From the integral equation of the boundary, with more nodes than QuantLib's own most precise setting."""
    return _quantlib_value(option, ql.QdFpAmericanEngine, ql.QdFpLegendreTanhSinhScheme(200, 24, 96, 1e-12))


def _best_grid(option: Option, exact: float, tol: float) -> tuple[int, int]:
    """The least nodes × steps within the tolerance, where that is not by errors in space and time cancelling."""

    def error(steps: int, nodes: int) -> float:
        return _quantlib_value(option, ql.FdBlackScholesVanillaEngine, steps, nodes) / exact - 1

    sizes = sorted(
        ((round(100 * 2 ** (i / 2)), round(100 * 2 ** (j / 2))) for i in range(21) for j in range(10)),
        key=lambda size: size[0] * size[1],
    )
    # Its error is a / steps + b / nodes², so three cheap solves say which grids are worth trying.
    base = error(800, 400)
    in_time, in_space = (base - error(1600, 400)) * 1600, (base - error(800, 800)) * 400**2 / 0.75
    for steps, nodes in sizes:
        if (
            max(abs(in_time / steps + in_space / nodes**2), abs(in_space / nodes**2)) <= 1.1 * tol
            and abs(error(steps, nodes)) <= tol
        ):
            return steps, nodes
    raise RuntimeError("QuantLib did not reach the tolerance")


def run(report: Report) -> None:
    tol = 1e-4 if report.quick else TOL
    report.heading(f"Surrender at any time, at {tol:g}")
    option = Option(100, 110, 0.03, 0.0, 0.2, 3650)
    exact, contract = fixed_point_value(option), option.contract()
    market = pa.Market(option.rate, pa.Stock(option.price, volatility=option.volatility))
    ours, our_time = (
        pa.reserve(contract, 0, market, tol=tol),
        best_time(lambda: pa.reserve(contract, 0, market, tol=tol)),
    )
    steps, nodes = _best_grid(option, exact, tol)

    def peer() -> float:
        return _quantlib_value(option, ql.FdBlackScholesVanillaEngine, steps, nodes)

    peer_time = best_time(peer)
    report.table(
        ["engine", "nodes", "steps", "relative error", "ms"],
        [
            [
                "pde_actuarial",
                ours.stats.nodes["stock"],
                ours.stats.steps,
                abs(ours.value / exact - 1),
                1000 * our_time,
            ],
            ["QuantLib", nodes, steps, abs(peer() / exact - 1), 1000 * peer_time],
        ],
    )
    report.goal("surrender-any-time, relative error", abs(ours.value / exact - 1), most=tol)
    if not report.quick:
        report.goal("surrender-any-time, times faster than QuantLib", peer_time / our_time, least=50)
