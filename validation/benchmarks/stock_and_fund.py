"""A death benefit on the stock and an untraded fund, against py-pde."""

import math
import time

import numpy as np

import pde_actuarial as pa
from validation.report import Report, best_time

TOL, EXACT = 1e-4, 28.12870338
TERM, AVERSION, RATE, CORRELATION = 15, 0.02, 0.03, 0.6
# The peer's error is about 13 / cells² at this reach. At a reach of 9 the cut-off costs 1.5e-3, which happens to cancel
# that error near 75 cells; such a grid is of no use without the answer, so it does not count.
REACH, CELLS = 11.0, 331


def ours() -> pa.Result:
    contract = pa.Contract(
        TERM, age=55, death=lambda stock, fund: np.clip((stock + fund) / 2, 100, 200), death_paid="at_term"
    )
    market = pa.Market(
        RATE,
        pa.Stock(100, drift=0.08, volatility=0.2),
        pa.Fund(100, drift=0.06, volatility=0.15, correlation=CORRELATION),
    )
    return pa.indifference_price(
        contract, pa.Makeham(0.00022, 2.7e-6, 1.124), market, pa.Exponential(AVERSION), tol=TOL
    )


def peer() -> tuple[float, float]:
    """The price, and the seconds of a run once it is compiled. The axes are log prices over their volatilities."""
    import pde

    def generator(h: str) -> str:
        return (
            f"laplace({h}) / 2 + {CORRELATION} * d_dx(d_dy({h})) + {(RATE - 0.02) / 0.2} * d_dx({h})"
            f" + ({(0.06 - 0.0225 - 0.01125) / 0.15} + {(1 - CORRELATION**2) / 2} * d_dy({h})) * d_dy({h})"
        )

    dying = f"(0.00022 + 2.7e-6 * 1.124 ** ({55 + TERM} - t)) * (exp(dead - alive) - 1)"
    equation = pde.PDE({"alive": f"{generator('alive')} + {dying}", "dead": generator("dead")}, bc={"derivative": 0})
    grid = pde.CartesianGrid([(-REACH, REACH)] * 2, CELLS)
    x, y = np.moveaxis(grid.cell_coords, -1, 0)
    benefit = np.clip(50 * (np.exp(0.2 * x) + np.exp(0.15 * y)), 100, 200)
    start = pde.FieldCollection([pde.ScalarField(grid, 0.0), pde.ScalarField(grid, AVERSION * benefit)])
    steps = math.ceil(TERM / (0.45 * grid.discretization[0] ** 2))  # Euler's method is stable up to 0.5
    stepper = pde.EulerSolver(equation, adaptive=False).make_stepper(start, TERM / steps)
    stepper(start.copy(), 0.0, TERM / steps)
    began = time.perf_counter()
    stepper(start, 0.0, TERM)
    return float(start.data[0, CELLS // 2, CELLS // 2]) / (
        AVERSION * math.exp(RATE * TERM)
    ), time.perf_counter() - began


def run(report: Report) -> None:
    report.heading("A death benefit on the stock and a fund at 1e-4, against py-pde")
    result, seconds = ours(), best_time(ours)
    rows = [
        ("pde_actuarial", " × ".join(map(str, result.stats.nodes.values())), abs(result.value / EXACT - 1), seconds)
    ]
    if not report.quick:  # py-pde takes minutes to compile and run
        value, taken = peer()
        rows.append(("py-pde", f"{CELLS} × {CELLS}", abs(value / EXACT - 1), taken))
    report.table(["method", "nodes", "error", "seconds"], rows)
    if not report.quick:
        report.goal("stock-and-fund, the larger error", max(row[2] for row in rows), most=TOL)
        report.goal("stock-and-fund, times faster than py-pde", taken / seconds, least=20)
