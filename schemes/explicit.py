"""Explicit steps of order 8 for a `Logarithmic` term and the linear equation together, on a count and one axis.

Nothing is split, and a whole run of steps is one compiled call. A step samples the coefficients, and the kernel crosses
it in as many substeps as stability needs. Those shorten as the steps do, so error control sees their error too.

The axis's linear ends become walls, and its differences upwind ones, which suits a solution with corners.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from grids.compiled import Array, Indices
from grids.mesh import Span
from schemes.extrapolated import Extrapolated
from schemes.field import STEP, ZERO
from schemes.logarithmic import Logarithmic, count_mesh
from schemes.logarithmic_rates import ORDER, RATES, VARIANCE
from schemes.problem import Problem
from schemes.runge_kutta import explicit_steps
from schemes.settings import Settings
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps
from schemes.timeline import Timeline, resolution

_SHARES = (np.polynomial.legendre.leggauss(5)[0] + 1) / 2  # of a step, at which the coefficients are sampled
_BASIS = np.linalg.inv(np.vander(_SHARES)).T.copy()
_COURANT = 5.5  # the method is stable up to about 6
_MOST_WORK = 2e8  # nodes × substeps in a march
_NODES_PER_CALL = 2000  # times steps, which bounds the wait after Ctrl-C
_EXPLICIT = -1  # the flag of its own steps
_USUAL_WORK = 400  # of a march, for each node, in substeps of the default scheme
_STIFF = 100.0  # rate × horizon
_STEEP = 20.0  # scale × payout
_FAST = 2.0  # a rate
_SPLIT = Extrapolated(5)


@cache
def _tableau() -> Array:
    """Dormand and Prince's: a row for each stage and one for the result, with their times in the last column."""
    from scipy.integrate import DOP853

    return np.column_stack((np.vstack((DOP853.A, DOP853.B)), np.append(DOP853.C, 1.0)))


def _courant(fineness: float) -> float:
    """For so many times the fewest steps. The error of the substeps then falls as the square of the step."""
    return _COURANT * min(2 / fineness, 1.0) ** 0.25


@dataclass(frozen=True, eq=False)
class Explicit:
    """For a problem with no discount, transfers or boundary conditions, and stencils of order 6.

    After the date `until`, where rates are too large for it, steps are split and extrapolated. Before it, rates count
    as no more than `ceiling` times the fineness of the steps, so that the axis's far end does not set their length.
    """

    term: Logarithmic
    effort: float
    until: float = math.inf
    ceiling: float = math.inf
    name: str = "explicit"
    order: float = 2
    columns: int = 1

    def allows(self, settings: Settings, problem: Problem) -> bool:
        """It has one order, and takes the steps that it needs."""
        return not (settings.scheme or settings.steps) and settings.stencil_order(problem) == ORDER

    def substeps(self, timeline: Timeline) -> Substeps:
        """The weight of an explicit step is the fineness."""
        edges, steps = timeline.edges, timeline.steps
        fineness = max(steps / max(sum(timeline.calendar.counts.tolist()), 1), 1)
        own = Substeps(
            edges[:-1],
            edges[1:],
            edges[:-1] - edges[1:],
            np.full(steps, fineness),
            np.full(steps, _EXPLICIT),
            np.arange(steps + 1),
        )
        if self.until >= edges[0]:
            return own
        late = int(np.sum(edges > self.until + resolution(edges[0])))
        split = _SPLIT.substeps(replace(timeline, edges=edges[: late + 1], columns=_SPLIT.columns))
        own = own._replace(ends=own.ends[1:] + split.ends[-1] - late)
        return Substeps(*(np.concatenate((first, then[late:])) for first, then in zip(split, own, strict=True)))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        if flag[0] == _EXPLICIT:
            return self._bind(stage, 0, weight[0])
        split, late = _SPLIT.bind(stage, weight, flag), int(np.sum(flag != _EXPLICIT))
        if late == flag.size:
            return split
        explicit = self._bind(stage, late, weight[late])

        def advance(state: Array, first: int, last: int) -> None:
            split(state, min(first, late), min(last, late))
            explicit(state, max(first - late, 0), max(last - late, 0))

        return advance

    def _bind(self, stage: Stage, skipped: int, fineness: float) -> Advance:
        grid, problem, term, steps = stage.grid, stage.problem, self.term, stage.step[skipped:]
        mesh, counts = grid.meshes[-1], count_mesh(grid)
        samples = self._sample(stage, stage.late[skipped:, None] - steps[:, None] * _SHARES, fineness)
        layout = (
            (_BASIS, _tableau(), _courant(fineness)),
            (_MOST_WORK if any(mesh.span.linear) else _MOST_WORK / 50) / grid.size / (problem.horizon - problem.start),
            (
                term.scale,
                term.links,
                term.baseline_table(grid.shape[0]),
                counts.nodes,
                counts.excess,
                counts.reach,
                counts.radii,
            ),
            mesh.first,
            mesh.second,
            mesh.span.linear,
        )
        run = max(_NODES_PER_CALL // grid.size, 1)

        def advance(state: Array, first: int, last: int) -> None:
            for k in range(first, last, run):
                part = slice(k, min(k + run, last))
                explicit_steps(state[0], steps[part], samples[part], *layout)

        return advance

    def _sample(self, stage: Stage, times: Array, fineness: float) -> Array:
        """The kernel's coefficients at these times, as (step, sample, all of them)."""
        grid, problem, moves = stage.grid, stage.problem, self.term.transitions
        mesh, where = grid.meshes[-1], {**stage.where, "t": times.reshape((-1,) + (1,) * len(grid.shape))}
        del where[STEP]
        fields = [
            *(problem.diffusion[mesh.name], problem.drift[mesh.name], self.term.variances.get(mesh.name, ZERO)),
            *(move.rate for move in moves),
            *(move.payout for move in moves),
        ]
        sources = 0 if problem.source.is_zero else grid.size // mesh.size
        table = np.empty((len(fields) + sources, times.size, *(1,) * (len(grid.shape) - 1), mesh.size))
        for k, field in enumerate(fields):
            table[k] = field.evaluate(where)
        table = table.reshape(len(table), times.size, mesh.size).swapaxes(0, 1).copy()
        if sources:
            table[:, len(fields) :].reshape(-1, *grid.shape)[...] = problem.source.evaluate(where)
        if mesh.span.linear[0]:  # a variance that vanishes at the wall would cut the first node off from the rest
            table[:, VARIANCE, 0] += (table[:, VARIANCE, 1] - table[:, VARIANCE, 0]) / 4
        if self.ceiling < math.inf:
            rates = table[:, RATES : RATES + len(moves)]
            np.minimum(rates, self.ceiling * fineness, out=rates)
        return table.reshape(*times.shape, -1)


def explicit_scheme(problem: Problem, span: Span, term: Logarithmic, cornered: bool) -> Explicit | None:
    """The scheme for a problem on this span and maybe a count, or None if it is stiff and the split scheme will do.

    That scheme takes any rate, but it does not follow corners.
    """
    length = problem.horizon - problem.start
    dates = sorted(date for date in problem.all_dates if problem.start < date < problem.horizon)
    times = np.array([*(problem.start + length * k / 8 for k in range(1, 9)), *dates])
    ends = np.array([span.lower, problem.point[span.name], span.upper])
    where = {**problem.point, "t": times[:, None] - 1e-9 * length, span.name: ends, "component": 0}
    rates = sum((move.rate.evaluate(where) for move in term.transitions), np.zeros((times.size, 3)))
    effort = 4 + _USUAL_WORK / (1 + len(dates) + len(problem.events))
    if cornered:
        first = times.min(where=rates[:, 1] > _FAST, initial=math.inf)
        until = float(times.max(where=times < first, initial=problem.start)) if first < math.inf else math.inf
        return Explicit(term, effort, until, 2 * _FAST)
    drift = problem.drift[span.name].evaluate(where) / (ends if span.log else 1.0) + np.zeros(rates.shape)
    pull = abs(drift[0, 0] - drift[0, 2]) / (span.scaled(span.upper) - span.scaled(span.lower))
    steep = any(np.any(term.scale * abs(move.payout.evaluate(where)) > _STEEP) for move in term.transitions)
    return None if steep or not (rates.max() + pull) * length < _STIFF else Explicit(term, effort)
