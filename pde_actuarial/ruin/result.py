"""The least probability of ruin, with the strategy that attains it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.resampling import interpolate_linearly
from pde_actuarial.inputs.checks import number
from pde_actuarial.results.result import Derivative, Read
from pde_actuarial.results.strategy import Hedged, check_all
from pde_actuarial.ruin.dual import Dual
from pde_actuarial.ruin.intensity_axis import INTENSITY
from pde_actuarial.ruin.method import Method
from pde_actuarial.ruin.model import WEALTH, RuinModel
from schemes.errors import ToleranceError
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution

if TYPE_CHECKING:
    import xarray

_UNRESOLVED = 1e-9  # a probability so small that the grid says little of the strategy
_UNFOLLOWED = 1e-13  # and one that a grid with a random intensity may take for zero


class RuinResult(Hedged):
    """`wealth`, `payout` and the amounts in the stock are per survivor. `mortality` is the intensity as given."""

    def __init__(
        self, solution: Solution, solver: Method, method: str, wealth: float, intensity: Any, market: Any
    ) -> None:
        model = solver.model
        with np.errstate(all="ignore"):
            grid, values, amounts = solver.by_wealth(solution.snapshot)
        point = model.point(min(wealth, float(grid.meshes[0].nodes[-1])))
        shown = replace(
            solution,
            problem=Problem(tuple(mesh.span for mesh in grid.meshes), point, math.inf),
            snapshot=Snapshot(grid, 0.0, solver.bounded(values), point),
            readings=solver.bounded(solution.readings),
            errors=np.maximum(solution.errors, _UNFOLLOWED * (wealth < model.safe_level and model.span is not None)),
        )
        super().__init__(shown, "probability of ruin", mortality=intensity, market=market)
        self.wealth, self.payout, self.stop_rate, self.method = wealth, model.payout, model.stop_rate, method
        self._solver = solver
        self._solved = solution.snapshot
        self._amounts = _mended(solver.model, grid, values, amounts)

    @cached_property
    def investment(self) -> float:  # type: ignore[override]
        """The amount in the stock now, solved to a relative error of 100 · tol, or 1e-3 if that is less."""
        solver, settings = self._solver, self._solution.settings
        if abs(self.value) < _UNRESOLVED and self.wealth < solver.model.safe_level:
            if solver.model.span:
                raise ToleranceError(
                    f"the probability of ruin is below {_UNRESOLVED:g}, too small to settle the best "
                    "investment; `strategy()` gives the one for a constant intensity",
                    self,
                )
            return self.strategy()
        settings = replace(settings, tol=min(100 * settings.tol, 1e-3), atol=0.0, insists=False)
        size = 1e-2 * abs(solver.model.amount(self.payout / solver.model.margin))
        return solver.solve(self.wealth, solver.amount, settings, lambda solution: float(solution.readings[0]), size)

    @cached_property
    def dual_surface(self) -> "xarray.DataArray":
        """w = min over x of (V + x y), by the multiplier y and the intensity. Its coordinate `boundary` is the y at
        which w reaches 1."""
        if not isinstance(self._solver, Dual):
            raise AttributeError(f"method={self.method!r} has no dual surface; use method='dual'")
        return self._solver.surface(self._solved)

    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        grid, wealth = self._solution.snapshot.grid, np.asarray(state.get(WEALTH, self.wealth), dtype=float)
        amount = interpolate_linearly(grid, self._amounts, self._locate(t, state, clip=True))
        return np.where(wealth < grid.meshes[0].nodes[-1], amount, self._solver.model.constant_amount(wealth))

    def _locate(self, t: float, state: Mapping[str, Any], clip: bool = False) -> dict[str, Any]:
        if WEALTH in state:  # the strategy goes on beyond the grid
            state = {**state, WEALTH: np.minimum(state[WEALTH], self._solution.problem.spans[0].upper)}
        return super()._locate(t, state, clip)

    def _elsewhere(self, t: Any, state: dict[str, Any], read: Read, derivative: Derivative | None) -> Any:
        """Each intensity has its own solve, laid out about it. Time does not matter."""
        self._check_names(state)
        if not state and not derivative and t is None:
            return self.value
        model = self._solver.model
        times, wealth, intensity = np.broadcast_arrays(
            0.0 if t is None else t, state.get(WEALTH, self.wealth), state.get(INTENSITY, model.intensity)
        )
        check_all(times, "t", 0)
        check_all(wealth, WEALTH, 0)
        out = np.empty(wealth.shape)
        for level in np.unique(intensity).tolist():
            solver = replace(self._solver, model=model.starting_at(number(level, INTENSITY)))
            out[intensity == level] = _solved(solver, wealth[intensity == level], derivative, self._solution.settings)
        return out if out.ndim else float(out)

    def _rows(self) -> list[tuple[str, str]]:
        return [("method", self.method)]


def _mended(model: RuinModel, grid: Grid, values: Array, amounts: Array) -> Array:
    """The amounts at the nodes, with those for a constant intensity wherever ruin is too unlikely to settle them."""
    levels = grid.meshes[1].nodes.tolist() if len(grid.meshes) > 1 else [model.intensity]
    frozen = [replace(model, intensity=level).constant_amount(grid.meshes[0].nodes) for level in levels]
    resolved = (np.abs(values[0]) >= _UNRESOLVED) & np.isfinite(amounts[0])
    return np.where(resolved, amounts[0], np.reshape(np.transpose(frozen), resolved.shape))


def _solved(solver: Method, wealth: Any, derivative: Derivative | None, settings: Settings) -> Any:
    model, size = solver.model, 1e-4
    if derivative:
        name, order = derivative
        size = 1e-2 * (model.decay / model.payout if name == WEALTH else 1 / model.decay) ** order
        settings = replace(settings, atol=0.0)  # which is for a probability
    found = solver.solve(
        wealth,
        lambda snapshot, x: solver.read(snapshot, x, derivative),
        replace(settings, insists=False),
        lambda solution: solution.readings,
        size,
    )
    return found if derivative else solver.bounded(found)
