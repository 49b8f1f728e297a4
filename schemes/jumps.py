"""The jump term ∫[V(y + x) − V − z V_y] (1 − tilt · z) ν(dx) along a log price y, where z = eˣ − 1.

Each substep applies its exponential, so no rate of jumps limits the step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.boundaries import Dirichlet
from grids.compiled import Array, Indices
from grids.convolution import Convolution, Kernel
from grids.grid import Grid
from schemes.field import GRID, STEP, ZERO, Field
from schemes.layout import FLOW
from schemes.problem import Problem
from schemes.stage import Stage


@dataclass(frozen=True, eq=False)
class JumpTerm:
    """A `Term` on an axis that is evenly spaced in y. The fields may depend on anything but that axis.

    `cumulant(p)` is ∫(e^(px) − 1 − pz) ν(dx), and `room` how far the log price may get. Where they are
    given, `variance` and `growth` are the problem's own along the axis, relative to the price.
    """

    axis: str
    cumulant: Callable[[Any], Any]
    room: float
    tilt: Field = ZERO
    variance: Field | None = None
    growth: Field | None = None
    damping: float = 0.25  # see `Convolution`
    whole: bool = False  # the exponential takes in the variance and the growth
    fed: bool = False  # an earlier term adds to the incomes

    linear = True

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        ghosts = _Ghosts(stage, self.axis) if _knocks_out(stage.problem, self.axis) else None
        # Where no sweep damps the short waves of a kinked source, they must be integrated along with the flow.
        undamped = stage.problem.diffusion.get(self.axis, ZERO).is_zero
        table = stage.tables[FLOW]
        earns = table.shape[2] > 1 and (self.fed or _earns_along(stage.problem, self.axis))
        incomes = table[:, 1] if undamped and earns and not ghosts else None
        operator = self.operator(stage.grid, ghosts is not None)
        add, kernels = operator.convolution.add, self.flows(stage, operator, with_source=incomes is not None)

        def advance(values: Array, k: int) -> None:
            if ghosts:
                longer = ghosts.extended(values, k)
                add(longer, *kernels[k], longer)
                values[...] = longer[ghosts.inside]
            elif incomes is None:
                add(values, *kernels[k], values)
            else:
                add(values, *kernels[k], values, incomes[k])

        return advance

    def flows(self, stage: Stage, operator: "JumpOperator", with_source: bool = False) -> list[Kernel]:
        """The kernel of each substep. Substeps that are alike share one."""
        fields = [self.tilt, *((self.variance or ZERO, self.growth or ZERO) if self.whole else (ZERO, ZERO))]
        if any("t" in field.names for field in fields):
            rows = which = np.arange(stage.step.size)
        else:
            rows, which = _lengths(stage)
        axis = stage.grid.axes[self.axis] + 2
        tilt, variance, growth = (
            np.moveaxis(stage.sample(field)[rows], axis, -1) if field.constant is None else field.constant
            for field in fields
        )
        steps = stage.step[rows].reshape((-1,) + (1,) * len(stage.grid.shape))
        kernels = list(map(Kernel, *operator.flow(steps, tilt, variance, growth, with_source)))
        return [kernels[row] for row in which.tolist()]

    def operator(self, grid: Grid, ghosts: bool = False) -> "JumpOperator":
        if (self, ghosts) not in grid.cache:
            mesh, axis = grid.mesh(self.axis), grid.axes[self.axis] + 1
            shape = tuple(n + 2 * (ghosts and k == axis) for k, n in enumerate(grid.shape))
            length = float(mesh.knots[-1] - mesh.knots[0])
            room = max(self.room - (0.0 if ghosts else length / 2), length / 2)  # bends are far from an open end
            convolution = Convolution(shape, axis, length / (mesh.size - 1), room, self.damping)
            grid.cache[self, ghosts] = JumpOperator(convolution, self.cumulant)
        return grid.cache[self, ghosts]


def _lengths(stage: Stage) -> tuple[Indices, Indices]:
    """One substep of each length, and for every substep which of those it is like."""
    if _lengths not in stage.steps.known:
        stage.steps.known[_lengths] = np.unique(np.log(stage.step).round(12), return_index=True, return_inverse=True)
    return stage.steps.known[_lengths][1:]


class JumpOperator:
    """The symbols of one measure on one grid."""

    def __init__(self, convolution: Convolution, cumulant: Callable[[Any], Any]) -> None:
        self.convolution, self._cumulant = convolution, cumulant
        self._plain, self._weighted = cumulant(convolution.powers), None

    @property
    def weighted(self) -> Any:
        """The symbol for the measure z ν."""
        if self._weighted is None:
            p = self.convolution.powers
            self._weighted = self._cumulant(p + 1) - self._plain - p * self._cumulant(2.0)
        return self._weighted

    def symbol(self, tilt: Any = 0.0, variance: Any = 0.0, growth: Any = 0.0) -> Any:
        """Of the generator of a price with these jumps, and this variance and expected growth."""
        p = self.convolution.powers
        symbol = self._plain + p * (growth + (p - 1) * (variance / 2))
        tilted = tilt if type(tilt) is float else np.any(tilt)
        return symbol - tilt * self.weighted if tilted else symbol

    def kernel(self, symbol: Any, at_one: Any = 0.0) -> Kernel:
        """Of a symbol that is the same on every line."""
        convolution = self.convolution
        shaped = convolution.resolved(symbol, symbol[-1].real).reshape((1,) * (1 + len(convolution.others)) + (-1,))
        return convolution.kernel(shaped, at_one)

    def flow(self, steps: Array, tilt: Any, variance: Any, growth: Any, with_source: bool) -> Kernel:
        """For each step h, e^(hA) − 1; and as a second part (e^(hA) − 1) / (hA) − 1, which acts on h · source.

        The arguments broadcast to (step, *other axes, 1).
        """
        symbol = self.symbol(tilt, variance, growth)
        exponent = steps * self.convolution.resolved(symbol, -np.abs(symbol[..., -1:]))
        parts = _flow_parts(exponent, with_source)
        return self.convolution.kernel(parts, _flow_parts(steps * growth, with_source)[..., 0])


def _flow_parts(exponent: Any, with_source: bool) -> Any:
    exponent = exponent[:, None] - 1e-150  # so that a zero divides safely
    change = np.expm1(exponent)
    return np.concatenate((change, change / exponent - 1), axis=1) if with_source else change


def _earns_along(problem: Problem, axis: str) -> bool:
    fields = [problem.source, *(transfer.rate * transfer.payout for transfer in problem.transfers)]
    return any(axis in field.names for field in fields)


def _knocks_out(problem: Problem, axis: str) -> bool:
    return any(isinstance(end, Dirichlet) for end in problem.boundaries.get(axis, ()))


class _Ghosts:
    """One more node at each end, which sets the far field: beyond a Dirichlet end, the condition's own value."""

    def __init__(self, stage: Stage, name: str) -> None:
        mesh, self.axis = stage.grid.mesh(name), stage.grid.axes[name] + 1
        self.inside = (slice(None),) * self.axis + (slice(1, -1),)
        spacing = float(mesh.knots[1] - mesh.knots[0])
        self.ratios, self.rises = np.exp([-spacing, spacing]), []
        where = {key: value for key, value in stage.where.items() if key not in (GRID, STEP)}
        shape = (stage.step.size, *(1 if k == self.axis else n for k, n in enumerate(stage.grid.shape)))
        for end, boundary in enumerate(stage.problem.boundaries[name]):
            knots = mesh.knots[-end] + np.array([0.0, 2 * end - 1]) * spacing
            if isinstance(boundary, Dirichlet):
                on, beyond = (
                    boundary.value.evaluate({**where, name: x})  # type: ignore[union-attr]
                    for x in (np.exp(knots) if mesh.span.log else knots)
                )
                self.rises.append(np.broadcast_to(beyond - on, shape))
            else:
                self.rises.append(None)  # type: ignore[arg-type]

    def extended(self, values: Array, k: int) -> Array:
        ends = []
        for outer, inner, ratio, rise in zip((0, -1), (1, -2), self.ratios, self.rises, strict=True):
            last = values.take([outer], self.axis)
            ends.append(last + (ratio * (last - values.take([inner], self.axis)) if rise is None else rise[k]))
        return np.concatenate((ends[0], values, ends[1]), self.axis)


def exponentiated(problem: Problem) -> Problem:
    """The same problem, with the drift and the diffusion of a jumping axis moved into its exponential if they can be.

    That is exact in time and spectral in space. It does not suit an equation that constrains or steers the sweep.
    """
    for k, term in enumerate(problem.terms):
        if isinstance(term, JumpTerm) and term.variance and term.growth:
            return replace(
                problem,
                terms=(*problem.terms[:k], replace(term, whole=True), *problem.terms[k + 1 :]),
                drift={**problem.drift, term.axis: ZERO},
                diffusion={**problem.diffusion, term.axis: ZERO},
                dates=problem.all_dates,
            )
    return problem
