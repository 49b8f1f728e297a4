"""The dual of the least probability of ruin, w = min over x of (V + x y), with its free boundary held still.

w reaches 1, with no slope, at y = Y(λ). In z = log(Y / y) that is z = 0, and u = w / y is smooth on z ≥ 0. Then

    wealth x = u − u_z,    V = y u_z,    V_x = −y,    −V_x / V_xx = x_z,    Y = 1 / u(0, λ),

and the HJB equation over y is payout − (λ + r) x − stop_rate · u_z − reward · x_z + L V / y = 0, with x = 0 at z = 0.
The grid holds ψ = log u, which is nearly straight in z both where wealth levels off and where it grows without bound.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Span
from pde_actuarial.results.result import Derivative
from pde_actuarial.ruin.dual_equation import SMEARING
from pde_actuarial.ruin.dual_solver import DualSolver
from pde_actuarial.ruin.intensity_axis import INTENSITY
from pde_actuarial.ruin.method import Method
from pde_actuarial.ruin.model import WEALTH
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.sounding import sounded

if TYPE_CHECKING:
    import xarray

_DEEPEST = 32.0  # a probability below exp(−this) is not followed
_USUAL_TAIL = 12.0  # times stop_rate: a fall in growth below zero that the plain layout still covers


class Dual(Method):
    """Newton's method on the dual equation, and the transform back."""

    complete: ClassVar[bool] = True  # whether the equation keeps the term in w_λy² / w_yy

    def problem(self, wealth: float) -> Problem:
        model, solver = self.model, DualSolver(self.model, self.complete)
        depth = min(float(model.years(wealth)), _DEEPEST / model.decay) * model.margin
        if not model.span:
            return Problem((self._span(depth),), model.point(0.0), math.inf, solver=solver)
        depth, probability = self._sounded(solver, model.span, wealth, min(depth, 4.0))
        intensities = model.reaching(probability).span
        assert intensities
        spans = self._span(depth), intensities
        tail = min(-(model.rate + intensities.lower) / (_USUAL_TAIL * model.stop_rate), 4.0)
        if tail > 1:
            # Ruin then comes from paths that grow very rich and lose it all, over centuries of negative growth.
            longer = self._span(depth, tail), _lowered(intensities, tail)
            spans = longer if solver.sharpened(_rough_grid(*longer), SMEARING / min(tail**2, 5.0)) else spans
        return Problem(spans, model.point(0.0), math.inf, solver=solver)

    def _sounded(self, solver: DualSolver, intensities: Span, wealth: float, guess: float) -> tuple[float, float]:
        """The depth in z and the probability at this wealth, by rough solves. A constant intensity is a poor guide."""

        def solve(depth: float) -> Snapshot:
            return solver.solved(_rough_grid(self._span(depth), intensities))

        def place(rough: Snapshot) -> float:
            """A little short of it, so that a near miss costs no further solve."""
            return float(self._where(rough, wealth, self.model.intensity)[WEALTH]) - 1

        depth, rough = sounded(solve, place, guess, 2.0, _DEEPEST)
        return depth, float(self.read(rough, wealth))

    def _span(self, depth: float, tail: float = 1.0) -> Span:
        """A probability falls by e over margin / decay in z, and the sooner the higher the intensity."""
        model = self.model
        today = 2 * model.margin / model.decay
        width = max(min(today, 2.0), min(depth, 4.0))
        if model.span:
            highest = replace(model, intensity=model.span.upper)
            width = float(np.clip(2 * highest.margin / highest.decay, min(today, 2.0) / 10, 2.0))
        beyond = model.dynamics.fading + 2 if model.dynamics else 9.0
        long_tail = model.span and model.rate + model.span.lower < -model.stop_rate
        far = 1.4 * (depth + 1.6 * beyond if long_tail else min(depth + beyond, _DEEPEST))  # to spare for trimming
        span = Span(WEALTH, 0.0, tail * far, 0.0, width, cut=(False, True), linear=(False, True))
        return replace(span, intervals=round((12 if model.span else 20) * span.length()) + 14)

    def _where(self, snapshot: Snapshot, wealth: Any, intensity: Any) -> dict[str, Any]:
        """The z at which x is this wealth: first the node that makes w − x y greatest, then Newton's method."""
        grid, nodes = snapshot.grid, snapshot.grid.meshes[0].nodes
        wealth, intensity = np.broadcast_arrays(wealth, intensity)
        levels, which = np.unique(intensity, return_inverse=True)
        lines = np.exp(snapshot.value(point={WEALTH: nodes, INTENSITY: levels[:, None]})).reshape(-1, nodes.size)
        best = ((lines[which.reshape(wealth.shape)] - wealth[..., None]) * np.exp(-nodes)).argmax(-1)
        lower = nodes[np.maximum(best - 1, 0)]
        upper = nodes[np.minimum(best + 1, nodes.size - 1)]
        point = {WEALTH: nodes[best], INTENSITY: intensity}
        x = _wealth(snapshot)
        rising = _tolerance(snapshot)
        for _ in range(6):
            step = (wealth - grid.interpolate(x, point)) / np.maximum(grid.interpolate(rising, point), 1e-300)
            point[WEALTH] = np.clip(point[WEALTH] + step, lower, upper)
        return point

    def read(
        self, snapshot: Snapshot, wealth: Any, derivative: Derivative | None = None, intensity: Any = None
    ) -> Array:
        point = self._where(snapshot, wealth, self.model.intensity if intensity is None else intensity)
        boundary = {**point, WEALTH: 0.0}
        u = np.exp(snapshot.value(point=point))
        y = np.exp(-point[WEALTH] - snapshot.value(point=boundary))
        if not derivative:  # this form is stationary in z
            # For wealth past the far end it is the bound w, so that the cut-off shows as an error.
            past = (u <= wealth) & (point[WEALTH] >= snapshot.grid.meshes[0].nodes[-2])
            return y * np.where(past, u, np.maximum(u - wealth, 0.0))
        rising = snapshot.grid.interpolate(_tolerance(snapshot), point)
        if derivative[0] == WEALTH:
            return -y if derivative[1] == 1 else y / rising
        # By the formulae of `DualEquation`, with u_z = u − x.
        slope, moved = (snapshot.derivative(INTENSITY, point=where) for where in (point, boundary))
        if derivative[1] == 1:
            return y * (u * slope - moved * (u - wealth))
        bend, bent = (snapshot.derivative(INTENSITY, 2, point=where) for where in (point, boundary))
        across = snapshot.grid.interpolate(snapshot.grid.derivative(_wealth(snapshot), INTENSITY), point)
        return y * (u * (bend + slope * (slope - 2 * moved)) + (moved**2 - bent) * (u - wealth) + across**2 / rising)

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
        boundary = np.exp(-snapshot.smooth[0, 0])
        y = np.linspace(0.0, 1.25 * boundary.max(), 201)
        column = y.reshape((-1,) + (1,) * boundary.ndim)
        z = np.clip(np.log(boundary / np.maximum(column, 1e-300 * y[-1])), 0.0, grid.meshes[0].nodes[-1])
        w = np.minimum(column, boundary) * np.exp(snapshot.value(point={**grid.coordinates, WEALTH: z}))
        others = {mesh.name: mesh.nodes for mesh in grid.meshes[1:]}
        return xarray.DataArray(
            w, {"y": y, **others, "boundary": (tuple(others), boundary)}, ("y", *others), "dual value"
        )


def _rough_grid(depths: Span, intensities: Span) -> Grid:
    intervals = depths.intervals * 3 // 4, max(18, 3 * intensities.least_intervals(4) // 2)
    return Grid([depths.mesh(intervals[0], 4), intensities.mesh(intervals[1], 4)])


def _lowered(intensities: Span, tail: float) -> Span:
    """Reaching further down, and with its nodes spread more evenly, for a tail so many times the usual one."""
    if intensities.log or not intensities.cut[0]:
        return intensities
    width = max(intensities.width, min(tail * intensities.width, (intensities.upper - intensities.lower) / 6))
    further = intensities.widened(min(tail, 2.2))
    return replace(further, upper=intensities.upper, cut=(further.cut[0], intensities.cut[1]), width=width)


def _wealth(snapshot: Snapshot) -> Array:
    """x at the nodes."""
    return np.exp(snapshot.smooth[0]) * (1 - snapshot.grid.derivative(snapshot.smooth[0], WEALTH))


def _tolerance(snapshot: Snapshot) -> Array:
    """x_z at the nodes."""
    slope, bend = (snapshot.grid.derivative(snapshot.smooth[0], WEALTH, order) for order in (1, 2))
    return np.exp(snapshot.smooth[0]) * (slope * (1 - slope) - bend)


class LinearDual(Dual):
    """Equation (5.4) of Cahyaningtias et al., which takes V_λλ for w_λλ and so leaves out − w_λy² / w_yy."""

    complete = False
