"""The peers, set up for the benchmark problems, and the search for their best grids."""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from validation.report import race

MAKEHAM = (0.000134, 0.0000353, 1.1020)


class Peer(NamedTuple):
    grid: tuple[int, ...]
    error: float
    price: Callable[[], float]


def best_grid(
    price: Callable[..., float],
    exact: float,
    tol: float,
    nodes: Iterable[int],
    steps: Iterable[int],
    dimensions: int = 1,
) -> Peer:
    """The cheapest (nodes, steps) that is within the tolerance, found in hindsight.

    The next grid in each direction must be within it too, so that errors which cancel by luck do not count.
    """
    nodes, steps = list(nodes), list(steps)
    errors: dict[tuple[int, int], float] = {}

    def error(i: int, j: int) -> float:
        if (i, j) not in errors:
            errors[i, j] = abs(price(nodes[i], steps[j]) / exact - 1)
        return errors[i, j]

    pairs = sorted(
        itertools.product(range(len(nodes) - 1), range(len(steps) - 1)),
        key=lambda pair: nodes[pair[0]] ** dimensions * steps[pair[1]],
    )
    for i, j in pairs:
        if error(i, j) <= tol and error(i + 1, j) <= tol and error(i, j + 1) <= tol:
            return Peer((nodes[i], steps[j]), error(i, j), partial(price, nodes[i], steps[j]))
    raise RuntimeError(f"the peer did not reach {tol:g} on any of these grids")


def _quantlib_process(volatility: float) -> Any:
    import QuantLib as ql

    today, basis = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, basis)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, basis)),
    )


def _ten_year_put() -> tuple[Any, Any]:
    import QuantLib as ql

    return ql.PlainVanillaPayoff(ql.Option.Put, 110.0), ql.EuropeanExercise(ql.Date(1, 1, 2025) + 3650)


def quantlib_guarantee(nodes: int, steps: int) -> float:
    import QuantLib as ql

    option = ql.VanillaOption(*_ten_year_put())
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(_quantlib_process(0.2), steps, nodes, 0))
    return float(option.NPV())


def quantlib_worst_of(nodes: int, steps: int) -> float:
    import QuantLib as ql

    payoff, exercise = _ten_year_put()
    option = ql.BasketOption(ql.MinBasketPayoff(payoff), exercise)
    option.setPricingEngine(
        ql.Fd2dBlackScholesVanillaEngine(_quantlib_process(0.2), _quantlib_process(0.15), 0.6, nodes, nodes, steps, 0)
    )
    return float(option.NPV())


def py_pde_annuity(exact: float, tol: float, ranges: list[tuple[float, float]]) -> Peer:
    """The 40-year annuity at 65, on py-pde's compiled right-hand side, with compiling left out.

    It gets the best of several grids on the ranges of the rate and the factor, and of SciPy's explicit integrators. Its
    errors along the two axes must be within the tolerance together without cancelling.
    """
    import pde
    from scipy.integrate import solve_ivp
    from scipy.interpolate import RectBivariateSpline

    a, b, c = MAKEHAM
    equation = pde.PDE(
        {
            "v": f"0.2 * (0.055 - x) * d_dx(v) + 0.00005 * d2_dx2(v) + 0.2 * (exp(-0.008 * (40 - t)) - y) * d_dy(v)"
            f" + 0.00045 * y * d2_dy2(v) - (x + ({a} + {b} * {c}**(105 - t)) * y) * v + 1"
        },
        bc={"curvature": 0},
    )

    def price(grid: Any, slope: Any, method: str) -> float:
        end = solve_ivp(
            lambda t, v: slope(v.reshape(grid.shape), t).ravel(),
            (0, 40),
            np.zeros(math.prod(grid.shape)),
            method,
            t_eval=[40],
            rtol=tol,
            atol=tol,
        ).y[:, -1]
        return float(RectBivariateSpline(*grid.axes_coords, end.reshape(grid.shape))(0.025, 1.0).item())

    def prices(shape: tuple[int, int]) -> list[Callable[[], float]]:
        grid = pde.CartesianGrid(ranges, shape)
        slope = equation.make_pde_rhs(pde.ScalarField(grid), backend="numba")
        return [partial(price, grid, slope, method) for method in ("RK23", "RK45")]

    def error(shape: tuple[int, int]) -> float:
        return prices(shape)[1]() / exact - 1

    # Each grid takes long to compile, so the nodes along the rate are worked out from its second order.
    first, good = error((48, 96)), []
    for across in (12, 16, 24):
        if (spare := tol - abs(error((48, across)) - first)) > 0:
            shape = math.ceil(48 * math.sqrt(abs(first) / spare)), across
            found = [Peer(shape, abs(each() / exact - 1), each) for each in prices(shape)]
            good += [peer for peer in found if peer.error <= tol]
    if not good:
        raise RuntimeError(f"py-pde did not reach {tol:g} on any of these grids")
    timings = race(*(peer.price for peer in good), rounds=2)
    return good[timings.index(min(timings))]
