"""The jump term by FFT against the dense product, and a guarantee under Merton's jumps against Crank-Nicolson."""

import math

import numpy as np
from scipy import linalg, special

import pde_actuarial as pa
from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Span
from schemes.jumps import JumpTerm
from validation.benchmarks.peers import best_grid
from validation.report import Report, best_time, race

TERM, AGE, RATE, VOLATILITY, STRIKE = 10, 55, 0.03, 0.15, 100.0
MAKEHAM = (0.00022, 2.7e-6, 1.124)
JUMPS = pa.Merton(0.4, mean=-0.5, std=0.4)
MARKET = pa.Market(RATE, stock=pa.Stock(STRIKE, volatility=VOLATILITY, jumps=JUMPS))
_REACH = 3.0  # of the peer's log price, each way


def _put(stock: Array) -> Array:
    return np.maximum(STRIKE - stock, 0)


def _survival(t: Array) -> Array:
    a, b, c = MAKEHAM
    return np.exp(-a * t - b * c**AGE * (c**t - 1) / math.log(c))


def exact() -> float:
    points, weights = np.polynomial.legendre.leggauss(40)
    share = (1 + points) / 2
    a, b, c = MAKEHAM
    t = TERM * share**2
    deaths = _survival(t) * (a + b * c ** (AGE + t)) * TERM * share * weights
    puts = [pa.analytic.merton_series(MARKET, STRIKE, time) for time in (*t, TERM)]
    return float(np.append(deaths, _survival(np.array(TERM))) @ puts)


def ours(tol: float) -> pa.Result:
    return pa.reserve(pa.Contract(TERM, age=AGE, death=_put, survival=_put), pa.Makeham(*MAKEHAM), MARKET, tol=tol)


def _dense_generator(nodes: int) -> tuple[Array, Array, Array, Array]:
    """Central differences and a dense jump matrix; the put; and what a unit of cash and a share below the grid add."""
    y, h = np.linspace(-_REACH, _REACH, nodes // 2 * 2 + 1, retstep=True)
    inner = y[1:-1]
    rows = np.arange(inner.size)
    matrix = h * linalg.toeplitz(JUMPS.density(-h * rows), JUMPS.density(h * rows))
    growth = math.exp(JUMPS.mean + JUMPS.std**2 / 2)
    bend, slope = VOLATILITY**2 / (2 * h * h), (RATE - VOLATILITY**2 / 2 - JUMPS.intensity * (growth - 1)) / (2 * h)
    matrix[rows, rows] -= 2 * bend + RATE + JUMPS.intensity
    matrix[rows[1:], rows[:-1]] += bend - slope
    matrix[rows[:-1], rows[1:]] += bend + slope
    below = (y[0] + h / 2 - inner - JUMPS.mean) / JUMPS.std
    cash = JUMPS.intensity * special.ndtr(below)
    share = JUMPS.intensity * growth * special.ndtr(below - JUMPS.std) * np.exp(inner)
    cash[0], share[0] = cash[0] + bend - slope, share[0] + (bend - slope) * math.exp(y[0])
    put = _put(STRIKE * np.exp(inner))
    put[inner.size // 2] = STRIKE * h / 8  # the mean over the cell at the kink
    return matrix, put, STRIKE * cash, STRIKE * share


def plain(nodes: int, steps: int) -> float:
    """Thiele's equation as it stands. The force of mortality changes the matrix, so every step factorises it."""
    matrix, put, cash, share = _dense_generator(nodes)
    half = TERM / steps / 2
    values, bond, fixed = put, 1.0, np.eye(put.size) - half * matrix
    for k, force in enumerate(np.diff(np.log(_survival(np.linspace(TERM, 0, steps + 1)))) / (2 * half)):
        system = fixed + np.diag(np.full(put.size, half * force))
        factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
        for _ in range(1 if k else 2):  # Rannacher's start
            inside = (bond + half * force) / (1 + half * (RATE + force))
            middle = linalg.lu_solve(factors, values + half * (force * put + cash * inside - share), check_finite=False)
            values, bond = (2 * middle - values, 2 * inside - bond) if k else (middle, inside)
    return float(values[put.size // 2])


def tailored(nodes: int, steps: int) -> float:
    """For this contract alone: one factorisation gives the put for every term, and mortality then weights those."""
    matrix, values, cash, share = _dense_generator(nodes)
    half, puts = TERM / steps / 2, [0.0]
    factors = linalg.lu_factor(np.eye(values.size) - half * matrix, overwrite_a=True, check_finite=False)

    def half_step(start: Array, t: float) -> Array:
        return linalg.lu_solve(factors, start + half * (cash * math.exp(-RATE * t) - share), check_finite=False)

    for k in range(steps):
        middle = half_step(values, (2 * k + 1) * half)
        values = 2 * middle - values if k else half_step(middle, 2 * half)
        puts.append(values[values.size // 2])
    alive = _survival(np.linspace(0.0, TERM, steps + 1))
    return float(alive[-1] * puts[-1] - np.diff(alive) @ np.convolve(puts, [0.5, 0.5], "valid"))


def _product_times(nodes: int, dense: bool) -> tuple[float, float]:
    """Seconds for one application of the jump term by FFT, and by its own matrix."""
    span = Span("stock", math.exp(-_REACH), math.exp(_REACH), 1.0, 1.0, log=True, uniform=True)
    grid = Grid([span.mesh(nodes - 1, 6)])
    operator = JumpTerm("stock", JUMPS.cumulant, 3 * _REACH).operator(grid)
    kernel, values = operator.kernel(operator.symbol()), _put(STRIKE * grid.meshes[0].nodes)

    def product(vector: Array) -> Array:
        out = np.zeros(nodes)
        operator.convolution.add(out, *kernel, vector)
        return out

    fast = best_time(lambda: product(values), 0.3)
    if not dense:
        return fast, math.nan
    matrix = np.array([product(unit) for unit in np.eye(nodes)]).T.copy()
    if not np.allclose(matrix @ values, product(values), atol=1e-6):
        raise RuntimeError("the dense product and the FFT disagree")
    return fast, best_time(lambda: matrix @ values, 0.3)


def run(report: Report) -> None:
    nodes, tol = (1024, 1e-4) if report.quick else (4096, 1e-5)
    report.heading("The jump term: FFT against the dense product")
    (fast, dense), larger = _product_times(nodes, True), _product_times(10 * nodes, False)[0]
    report.table(
        ["nodes", "FFT, ms", "dense, ms"], [(nodes, 1e3 * fast, 1e3 * dense), (10 * nodes, 1e3 * larger, math.nan)]
    )

    report.heading(f"A guarantee on death and survival under Merton's jumps, at {tol:g}")
    value = exact()
    result = ours(tol)
    grids = (
        ((200, 250, 300), (25, 35, 50, 70))
        if report.quick
        else ((300, 400, 500, 600, 700, 800), (35, 50, 70, 100, 140))
    )
    peers = [best_grid(solver, value, tol, *grids) for solver in (plain, tailored)]
    seconds, *theirs = race(lambda: ours(tol), *(peer.price for peer in peers))
    report.table(
        ["solver", "nodes", "steps", "relative error", "ms"],
        [
            (
                "pde_actuarial",
                result.stats.nodes["stock"],
                result.stats.steps,
                abs(result.value / value - 1),
                1e3 * seconds,
            ),
            *(
                (f"Crank-Nicolson, {name}", *peer.grid, peer.error, 1e3 * taken)
                for name, peer, taken in zip(("plain", "factorised once"), peers, theirs, strict=True)
            ),
        ],
    )
    report.say(f"speed over Crank-Nicolson that is factorised once: {theirs[1] / seconds:.2g}")
    if not report.quick:
        report.goal("FFT over the dense product at 4,096 nodes", dense / fast, least=15)
        report.goal("time for ten times the nodes", larger / fast, most=15)
        report.goal("speed over plain Crank-Nicolson", theirs[0] / seconds, least=20)
