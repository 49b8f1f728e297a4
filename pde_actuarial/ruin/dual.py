"""The dual of the least probability of ruin, w = min over x of (V + x y), with its free boundary held still.

w reaches 1, with no slope, at y = Y(λ). In z = log(Y / y) that is z = 0, and u = w / y is smooth on z ≥ 0. Then

    wealth x = u − u_z,    V = y u_z,    V_x = −y,    −V_x / V_xx = x_z,    Y = 1 / u(0, λ),

and the HJB equation over y is payout − (λ + r) x − stop_rate · u_z − reward · x_z + L V / y = 0, with x = 0 at z = 0.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Span
from pde_actuarial.ruin.dual_equation import DualEquation
from pde_actuarial.ruin.method import Derivative, Method
from pde_actuarial.ruin.model import INTENSITY, WEALTH
from schemes.errors import ConvergenceError
from schemes.newton import newton
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.unsplit import iteration_accuracy

if TYPE_CHECKING:
    import xarray

_DEEPEST = 32.0  # a probability below exp(−this) is not followed


class Dual(Method):
    """Newton's method on the dual equation, and the transform back."""

    complete: ClassVar[bool] = True  # whether the equation keeps the term in w_λy² / w_yy

    def problem(self, wealth: float) -> Problem:
        model = self.model
        depth = min(float(model.years(wealth)), _DEEPEST / model.decay) * model.margin
        if model.span and model.growth * wealth > 0.9 * model.payout:  # a constant intensity is no guide there
            depth = max(min(depth, 8.0), 3.0)
        width = max(min(2.0, 2 * model.margin / model.decay), min(depth, 4.0))
        intervals = round(14 * math.asinh((depth + 12) / width)) + 14
        if model.span and model.rate + model.span.lower < -(model.stop_rate + model.reward):
            # Where wealth shrinks so fast, u grows almost as exp(z), and long cells would lose its concavity.
            width, intervals = 3 * width, round(1.3 * intervals)
        span = Span(WEALTH, 0.0, depth + 12, 0.0, width, cut=(False, True), linear=(False, False), intervals=intervals)
        return Problem(model.spans(span), model.point(0.0), math.inf, solver=_Solver(self), orders=(4, 6, 2))

    def _where(self, snapshot: Snapshot, wealth: Any, intensity: Any) -> dict[str, Any]:
        """The z at which x is this wealth: first the node that makes w − x y greatest, then Newton's method."""
        grid, u = snapshot.grid, snapshot.smooth[0]
        wealth, intensity = np.broadcast_arrays(wealth, intensity)
        nodes, x, rising = grid.meshes[0].nodes, _wealth(snapshot), _tolerance(snapshot)
        levels, which = np.unique(intensity, return_inverse=True)
        lines = grid.interpolate(u, {WEALTH: nodes, INTENSITY: levels[:, None]}).reshape(-1, nodes.size)
        best = ((lines[which.reshape(wealth.shape)] - wealth[..., None]) * np.exp(-nodes)).argmax(-1)
        lower, upper = nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, nodes.size - 1)]
        point = {WEALTH: nodes[best], INTENSITY: intensity}
        for _ in range(6):
            step = (wealth - grid.interpolate(x, point)) / np.maximum(grid.interpolate(rising, point), 1e-300)
            point[WEALTH] = np.clip(point[WEALTH] + step, lower, upper)
        return point

    def read(
        self, snapshot: Snapshot, wealth: Any, derivative: Derivative | None = None, intensity: Any = None
    ) -> Array:
        grid, u = snapshot.grid, snapshot.smooth[0]
        point = self._where(snapshot, wealth, self.model.intensity if intensity is None else intensity)
        y = np.exp(-point[WEALTH]) / grid.interpolate(u, {**point, WEALTH: 0.0})
        if not derivative:  # this form is stationary in z
            return np.maximum(y * (grid.interpolate(u, point) - wealth), 0.0)
        if derivative[0] == WEALTH:
            return -y if derivative[1] == 1 else y / grid.interpolate(_tolerance(snapshot), point)
        terms = DualEquation(self.model, grid, True).by_intensity(u.ravel())
        return y * grid.interpolate(terms[derivative[1] - 1].reshape(u.shape), point)

    def by_wealth(self, snapshot: Snapshot) -> tuple[Grid, Array, Array]:
        model, solved = self.model, snapshot.grid
        last = float(solved.interpolate(_wealth(snapshot), model.point(0.85 * solved.meshes[0].nodes[-1])))
        last = model.safe_level if model.safe_level < 2 * last else last
        span = Span(
            WEALTH,
            0.0,
            last,
            0.0,
            2 * model.payout / model.decay,
            cut=(False, last < model.safe_level),
            linear=(False, False),
        )
        grid = Grid([span.mesh(120, 4), *solved.meshes[1:]])
        wealth, intensity = grid.coordinates[WEALTH], grid.coordinates.get(INTENSITY, model.intensity)
        tolerance = solved.interpolate(_tolerance(snapshot), self._where(snapshot, wealth, intensity))
        return grid, self.read(snapshot, wealth, None, intensity)[None], model.amount(np.maximum(tolerance, 0.0))[None]

    def surface(self, snapshot: Snapshot) -> "xarray.DataArray":
        import xarray

        grid = snapshot.grid
        boundary = 1 / snapshot.smooth[0, 0]
        y = np.linspace(0.0, 1.25 * boundary.max(), 201)
        column = y.reshape((-1,) + (1,) * boundary.ndim)
        z = np.clip(np.log(boundary / np.maximum(column, 1e-300 * y[-1])), 0.0, grid.meshes[0].nodes[-1])
        w = np.minimum(column, boundary) * snapshot.value(point={**grid.coordinates, WEALTH: z})
        others = {mesh.name: mesh.nodes for mesh in grid.meshes[1:]}
        return xarray.DataArray(
            w, {"y": y, **others, "boundary": (tuple(others), boundary)}, ("y", *others), "dual value"
        )


def _wealth(snapshot: Snapshot) -> Array:
    """x at the nodes."""
    return snapshot.smooth[0] - snapshot.grid.derivative(snapshot.smooth[0], WEALTH)


def _tolerance(snapshot: Snapshot) -> Array:
    """x_z at the nodes."""
    grid, u = snapshot.grid, snapshot.smooth[0]
    return grid.derivative(u, WEALTH) - grid.derivative(u, WEALTH, 2)


class LinearDual(Dual):
    """Equation (5.4) of Cahyaningtias et al., which takes V_λλ for w_λλ and so leaves out − w_λy² / w_yy."""

    complete = False


class _Solver:
    """A `Problem.solver`. It starts from the last grid's solution. On the first, the intensity spreads by degrees."""

    effort = 15  # in solves by the default stepper

    def __init__(self, method: Dual) -> None:
        self.method = method
        self._last: Snapshot | None = None

    def __call__(
        self, problem: Problem, grid: Grid, timeline: None, stepper: Any, progress: Callable[[int, int], None]
    ) -> list[Snapshot]:
        progress(0, 1)
        try:
            values = self._from_last(grid) if self._last else self._by_degrees(grid)
        except ConvergenceError as error:
            if not self._last:
                raise ConvergenceError(f"{error}. method='primal' needs no such iteration", error.state) from None
            return [Snapshot(grid, 0.0, np.full(grid.shape, math.nan), problem.point)]  # too coarse
        self._last = Snapshot(grid, 0.0, values.reshape(grid.shape), problem.point)
        return [self._last]

    def _newton(self, grid: Grid, start: Array, share: float = 1.0) -> Array:
        equation = DualEquation(self.method.model, grid, self.method.complete, share)
        return newton(equation.residual, equation.jacobian, start, iteration_accuracy(grid))

    def _from_last(self, grid: Grid) -> Array:
        assert self._last
        where = {
            mesh.name: np.clip(grid.coordinates[mesh.name], mesh.nodes[0], mesh.nodes[-1])
            for mesh in self._last.grid.meshes
        }
        return self._newton(grid, np.abs(self._last.value(point=where)).ravel())

    def _by_degrees(self, grid: Grid) -> Array:
        model = self.method.model
        years = grid.coordinates[WEALTH] / model.margin + np.zeros(grid.shape)
        values = (model.wealth(years) + model.payout * np.exp(-model.growth * years) / model.decay).ravel()
        share, stride = 0.0, 1.0
        while share < 1:
            try:
                values, share = self._newton(grid, values, min(share + stride, 1.0)), min(share + stride, 1.0)
            except ConvergenceError:
                stride /= 3
                if stride < 0.02:
                    raise
        return values
