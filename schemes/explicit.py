"""Explicit steps of order 8 for a `Logarithmic` term and the linear equation together, on a count and one axis.

Nothing is split, and a whole run of steps is one compiled call. A step samples the coefficients, and the kernel crosses
it in as many substeps as stability needs. Those shorten as the steps do, so error control sees their error too.

The axis's linear ends become walls, and its differences upwind ones, which suits a solution with corners.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from grids.lanes import LANES
from schemes.field import GRID
from schemes.logarithmic import Logarithmic, count_mesh
from schemes.logarithmic_rates import RATES
from schemes.runge_kutta import explicit_steps
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps
from schemes.timeline import Timeline, resolution
from schemes.whole_steps import whole_steps

_SHARES = (np.polynomial.legendre.leggauss(5)[0] + 1) / 2  # of a step, at which the coefficients are sampled
_BASIS = np.linalg.inv(np.vander(_SHARES)).T.copy()
_MOST_WORK, _MOST_SMOOTH_WORK = 1e8, 4e6  # nodes × substeps in a march, with walls and a ceiling, and otherwise
_NODES_PER_CALL = 2000  # times steps, which bounds the wait after Ctrl-C


@cache
def _tableau() -> Array:
    """Dormand and Prince's: a row for each stage and one for the result, with their times in the last column."""
    from scipy.integrate import DOP853

    return np.column_stack((np.vstack((DOP853.A, DOP853.B)), np.append(DOP853.C, 1.0)))


@dataclass(eq=False)
class Explicit:
    """For a problem with no discount, transfers or boundary conditions, whose payouts and sources are the same all
    along the axis. The term's variance must be the problem's own.

    After the date `until`, where rates are too large for it, steps are split and extrapolated. Before it, rates level
    off at `ceiling` times the root of the steps' fineness, so that the axis's far end does not set their length.
    With a ceiling, negative rates count as zero.
    """

    term: Logarithmic
    effort: float
    until: float = math.inf
    ceiling: float = math.inf
    name: str = "explicit"
    order: float = 2
    columns: int = 1

    precise = unsplit = True

    def substeps(self, timeline: Timeline) -> Substeps:
        """The weight of a step is the fineness: how many times the fewest steps there are."""
        edges, steps = timeline.edges, timeline.steps
        fineness = max(steps / max(sum(timeline.calendar.counts.tolist()), 1), 1.0)
        late, early, ends, weights = edges[:-1], edges[1:], np.arange(steps + 1), np.empty(steps)
        weights.fill(fineness)
        return Substeps(late, early, late - early, weights, ends[1:], ends)

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        if stage.late[0] <= (until := self.until + resolution(stage.problem.horizon)):
            return self._bind(stage, 0, float(weight[0]))
        late = int(np.sum(stage.late > until))
        split = whole_steps(stage.problem, stage.grid, stage.late[:late], stage.early[:late])
        if late == weight.size:
            return split
        explicit = self._bind(stage, late, float(weight[0]))

        def advance(state: Array, first: int, last: int) -> None:
            split(state, min(first, late), min(last, late))
            explicit(state, max(first - late, 0), max(last - late, 0))

        return advance

    def _bind(self, stage: Stage, skipped: int, fineness: float) -> Advance:
        grid, problem, term, steps = stage.grid, stage.problem, self.term, stage.step[skipped:]
        mesh, counts = grid.meshes[-1], count_mesh(grid)
        samples = self._sample(stage, stage.late[skipped:], steps, fineness)
        radii = counts.radii + 3 * fineness**0.25  # a fast transition's error then falls as the step squared
        work = _MOST_WORK if any(mesh.span.linear) and self.ceiling < math.inf else _MOST_SMOOTH_WORK
        most = work / grid.size / (problem.horizon - problem.start)  # substeps in unit time, short of a blow-up
        if self.ceiling < math.inf:
            most = max(most, self.ceiling * fineness**0.5 * float(radii.max()) / 2)
        layout = (
            (_BASIS, _tableau()),
            most,
            (
                term.scale,
                term.links,
                term.baseline_table(problem.components),
                counts.nodes,
                counts.excess,
                counts.reach,
                radii,
            ),
            (mesh.nodes, mesh.first, mesh.second, mesh.start, mesh.span.linear),
        )
        run = max(_NODES_PER_CALL // grid.size, 1)

        def advance(state: Array, first: int, last: int) -> None:
            for k in range(first, last, run):
                part = slice(k, min(k + run, last))
                explicit_steps(state[0], steps[part], samples[part], *layout)

        return advance

    def _sample(self, stage: Stage, late: Array, steps: Array, fineness: float) -> Array:
        """The kernel's coefficients within these steps, as (step, sample, coefficient)."""
        grid, problem, moves = stage.grid, stage.problem, self.term.transitions
        mesh, times = grid.meshes[-1], np.empty((steps.size * _SHARES.size, 1))
        _sample_times(late, steps, times)
        fields = [problem.diffusion[mesh.name], problem.drift[mesh.name], *[move.rate for move in moves]]
        width, lines = _padded(mesh.size), grid.size // mesh.size
        singles = len(fields) * width
        found = np.zeros((times.size, singles + _padded(len(moves) + lines)))
        where = {"t": times, mesh.name: mesh.nodes, GRID: grid}
        for k, field in enumerate(fields):
            found[:, k * width : k * width + mesh.size] = field.evaluate(where)
        for k, move in enumerate(moves, singles):
            if not move.payout.is_zero:
                found[:, k : k + 1] = move.payout.evaluate(where)
        if not problem.source.is_zero:
            sources = np.empty((times.size, *grid.shape[:-1], 1))
            sources[...] = problem.source.evaluate(on_grid(grid, times.reshape((-1,) + (1,) * len(grid.shape))))
            found[:, singles + len(moves) :][:, :lines] = sources.reshape(-1, lines)
        if self.ceiling < math.inf:
            rates = found[:, RATES * width : singles]
            shares = np.clip(rates / (cap := self.ceiling * fineness**0.5), 0.0, 1e3)
            rates[...] = cap * shares / (1 + shares**8) ** (1 / 8)
        return found.reshape(steps.size, _SHARES.size, -1)


@lean_kernel
def _sample_times(late: Array, steps: Array, times: Array) -> None:
    for k in range(times.size):
        times[k, 0] = late[k // _SHARES.size] - steps[k // _SHARES.size] * _SHARES[k % _SHARES.size]


def _padded(size: int) -> int:
    return size + -size % LANES
