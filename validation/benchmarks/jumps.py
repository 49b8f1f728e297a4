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
from validation.report import Report, best_time

TERM, AGE, RATE, VOLATILITY, STRIKE = 10, 55, 0.03, 0.15, 100.0
MAKEHAM = (0.00022, 2.7e-6, 1.124)
JUMPS = pa.Merton(0.4, mean=-0.5, std=0.4)
MARKET = pa.Market(RATE, stock=pa.Stock(STRIKE, volatility=VOLATILITY, jumps=JUMPS))
_REACH = 4.0  # of the peer's log price, each way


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


def crank_nicolson(nodes: int, steps: int) -> float:
    """Central differences and a dense jump matrix, factorised once. It finds the put for each term, and sums those.

    Below the grid the put is the discounted strike less the stock, and above it is zero.
    """
    y, h = np.linspace(-_REACH, _REACH, nodes // 2 * 2 + 1, retstep=True)
    inner, step = y[1:-1], TERM / steps
    offsets = h * np.arange(inner.size)
    matrix = h * linalg.toeplitz(JUMPS.density(-offsets), JUMPS.density(offsets))
    growth = math.exp(JUMPS.mean + JUMPS.std**2 / 2)
    bend, slope = VOLATILITY**2 / (2 * h * h), (RATE - VOLATILITY**2 / 2 - JUMPS.intensity * (growth - 1)) / (2 * h)
    rows = np.arange(inner.size)
    matrix[rows, rows] -= 2 * bend + RATE + JUMPS.intensity
    matrix[rows[1:], rows[:-1]] += bend - slope
    matrix[rows[:-1], rows[1:]] += bend + slope
    below = (y[0] + h / 2 - inner - JUMPS.mean) / JUMPS.std
    cash, share = JUMPS.intensity * special.ndtr(below), JUMPS.intensity * growth * special.ndtr(below - JUMPS.std) * np.exp(inner)
    cash[0], share[0] = cash[0] + bend - slope, share[0] + (bend - slope) * math.exp(y[0])
    factors = linalg.lu_factor(np.eye(inner.size) - step / 2 * matrix, overwrite_a=True, check_finite=False)

    def half_step(values: Array, t: float) -> Array:
        return linalg.lu_solve(factors, values + step / 2 * STRIKE * (cash * math.exp(-RATE * t) - share), check_finite=False)

    values, puts = _put(STRIKE * np.exp(inner)), [0.0]
    values[inner.size // 2] = STRIKE * h / 8  # the mean over the cell at the kink
    for k in range(steps):
        middle = half_step(values, (k + 0.5) * step)
        values = half_step(middle, (k + 1) * step) if k < 1 else 2 * middle - values  # Rannacher's start
        puts.append(values[inner.size // 2])
    alive = _survival(step * np.arange(steps + 1))
    return float(alive[-1] * puts[-1] - np.diff(alive) @ np.convolve(puts, [0.5, 0.5], "valid"))
