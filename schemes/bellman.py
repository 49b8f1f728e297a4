"""An equation with a control, an obstacle or a reaction, and its monotone rows on one grid at one time."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from grids.boundaries import Dirichlet
from grids.compiled import Array
from grids.grid import Grid
from grids.monotone import Coefficients, Stencil
from schemes.bound import Bound
from schemes.field import ZERO, Field
from schemes.problem import Problem
from schemes.snapshot import on_grid

VALUE = "value"


def derivative_name(*axes: str) -> str:
    """The variable by which a field refers to a derivative of the solution."""
    return "∂".join((VALUE, *sorted(axes)))


@dataclass(frozen=True)
class Choice:
    """The variable `name`, chosen between its bounds to make the value greatest (`sign` 1) or least (−1).

    `best` gives it from the solution's derivatives, in place of a search. Iteration starts from `guess`.
    """

    name: str
    lower: float
    upper: float
    sign: float
    guess: Field
    best: Field | None = None


@dataclass(frozen=True, eq=False)
class Bellman:
    """The equation of `linear`, whose fields may hold the `choice`, plus `reaction`.

    V is at least `obstacle`, or at most that if `side` is −1.
    The reaction is a field of the solution and its first derivatives.
    """

    linear: Problem
    choice: Choice | None = None
    obstacle: Field | None = None
    side: float = 1.0
    reaction: Field | None = None

    @property
    def bound(self) -> Bound | None:
        axis = self.linear.spans[0].name if self.linear.spans else None
        return Bound(self.obstacle, self.side, axis) if self.obstacle else None

    @cached_property
    def pairs(self) -> dict[tuple[str, str], Field]:
        return {pair: field for pair, field in self.linear.covariance.items() if not field.is_zero}

    @cached_property
    def fields(self) -> list[Field]:
        extras = (self.obstacle, self.reaction, self.choice.best if self.choice else None)
        return [*(field for field in self.linear.fields() if field is not self.linear.terminal), *filter(None, extras)]

    @cached_property
    def chooses_noise(self) -> bool:
        return bool(self.choice and any(self.choice.name in part.names for part in self.linear.diffusion.values()))

    @cached_property
    def timeless(self) -> bool:
        return not any("t" in field.names for field in self.fields)


class Rows(NamedTuple):
    """The equation under given controls: Σ weight_k · difference_k − discount · V + source."""

    coefficients: Coefficients
    weights: list[Any]
    source: Any

    def apply(self, values: Array, differences: Array) -> Array:
        total = self.source - self.coefficients.discount * values
        for weight, difference in zip(self.weights, differences, strict=True):
            total = total + weight * difference
        return total


class Discretised:
    """Coefficients are taken at time `t`, and the obstacle and the boundary values at `end`."""

    def __init__(self, bellman: Bellman, grid: Grid, t: float, end: float) -> None:
        self.bellman, self.grid, self.where = bellman, grid, on_grid(grid, t)
        if (Stencil, bellman) not in grid.cache:
            pairs = [(grid.axes[one], grid.axes[other]) for one, other in bellman.pairs]
            grid.cache[Stencil, bellman] = Stencil(grid, bellman.linear.boundaries, pairs)
        self.stencil: Stencil = grid.cache[Stencil, bellman]
        self.obstacle: Any = bellman.obstacle and bellman.obstacle.evaluate(on_grid(grid, end, averaged=False))
        self.cache: dict[Any, Any] = {}
        self.fixed, self.fixed_values = np.zeros(grid.shape, bool), np.zeros(grid.shape)
        self._last: tuple[Array, Rows] | None = None
        self._slopes: dict[int, Array] = {}
        self._open_ends: list[tuple[int, Array, float]] = []  # the axis, the outward direction at the end, its distance
        for axis, mesh in enumerate(grid.meshes):
            for side, boundary in enumerate(bellman.linear.boundaries.get(mesh.name, (None, None))):
                position = float(mesh.nodes[-side])
                there = grid.coordinates[mesh.name] == position
                if boundary is None:
                    if mesh.span.cut[side]:
                        distance = max(abs(position), abs(position - mesh.span.centre))
                        self._open_ends.append((axis, there * (2.0 * side - 1), distance))
                    continue
                value = boundary.value.evaluate({**on_grid(grid, end, averaged=False), mesh.name: position})  # type: ignore[union-attr]
                if isinstance(boundary, Dirichlet):
                    self.fixed |= there
                    np.copyto(self.fixed_values, value, where=there)
                else:
                    self._slopes[axis] = self._slopes.get(axis, 0.0) + there * value

    @cached_property
    def nearness(self) -> Array:
        """One at the centre of the grid, and less by e for each width away from it."""
        spans, coordinates = [mesh.span for mesh in self.grid.meshes], self.grid.coordinates
        distances = (
            np.abs(span.scaled(coordinates[span.name]) - span.scaled(span.centre)) / span.width for span in spans
        )
        return np.exp(-sum(distances))

    @cached_property
    def central(self) -> "Discretised":
        """The same equation with no upwinding."""
        central = copy(self)
        central.stencil, central.cache, central._last = self.stencil.without_upwinding(), {}, None
        return central

    def _evaluate(self, field: Field, where: Mapping[str, Any]) -> Any:
        choice = self.bellman.choice
        if choice and choice.name in field.names:
            return field.evaluate(where)
        if field not in self.cache:
            self.cache[field] = field.evaluate(where)
        return self.cache[field]

    def policy_rows(self, control: Array, values: Array) -> Rows:
        """As `rows`, for one control at each node. From one iteration or step to the next it is often the same."""
        if self.bellman.reaction or self._last is None or not np.array_equal(control, self._last[0]):
            self._last = control, self.rows(control, values)
        return self._last[1]

    def rows(self, control: Any, values: Array | None = None) -> Rows:
        """Under these controls. Given `values`, with the reaction linearised about them."""
        bellman, linear = self.bellman, self.bellman.linear
        where = {**self.where, bellman.choice.name: control} if bellman.choice else self.where
        found = Coefficients(
            [self._evaluate(linear.drift.get(name, ZERO), where) for name in self.grid.axes],
            [self._evaluate(linear.diffusion.get(name, ZERO), where) for name in self.grid.axes],
            [self._evaluate(field, where) for field in bellman.pairs.values()],
            self._evaluate(linear.discount, where),
            self._evaluate(linear.source, where),
        )
        if bellman.reaction and values is not None:
            found = self._with_reaction(found, bellman.reaction, where, values)
        for axis, outward, distance in self._open_ends:
            # Drift out through a cut-off extrapolates the solution. A control or an obstacle would exploit that, and
            # it would hide a value that is infinite because growth outruns the discount. Then the process stops there.
            if bellman.choice or linear.stationary:
                chooses = bellman.choice or bellman.obstacle
                allowed = 0.0 if chooses else np.maximum(found.discount, 0.0) * distance * (1 - 1e-9)
                found.drift[axis] = np.where(outward * found.drift[axis] > allowed, 0.0, found.drift[axis])
        return Rows(found, self.stencil.weights(found), found.source + self.stencil.inflow(found, self._slopes))

    def solution_terms(
        self, field: Field, values: Array, differences: Array, side: int | None = None
    ) -> dict[str, Any]:
        """The solution and those of its derivatives that a field refers to. Slopes are one-sided given a `side`."""
        terms = {VALUE: values}
        for name, axis in self.grid.axes.items():
            if derivative_name(name) in field.names:
                terms[derivative_name(name)] = self.stencil.slope(differences, axis, side) + self._slopes.get(axis, 0.0)
            for other in list(self.grid.axes)[axis:]:
                if derivative_name(name, other) in field.names:
                    bend = self.stencil.curvature(differences, axis, self.grid.axes[other])
                    mirrored = self.stencil.lines[axis].mirror * self._slopes.get(axis, 0.0) * (name == other)
                    terms[derivative_name(name, other)] = bend - mirrored
        return terms

    def _with_reaction(
        self, found: Coefficients, reaction: Field, where: Mapping[str, Any], values: Array
    ) -> Coefficients:
        terms = self.solution_terms(reaction, values, self.stencil.differences(values))
        level = reaction.evaluate({**where, **terms})
        source, rates = found.source + level, {}
        for name in reaction.names & terms.keys():
            size = np.abs(terms[name])
            nudge = 1e-7 * (size + (1e-2 * float(np.median(size)) or 1e-2))
            rates[name] = (reaction.evaluate({**where, **terms, name: terms[name] + nudge}) - level) / nudge
            source = source - rates[name] * terms[name]
        drift = [
            own + rates.get(derivative_name(name), 0.0) for own, name in zip(found.drift, self.grid.axes, strict=True)
        ]
        return found._replace(drift=drift, discount=found.discount - rates.get(VALUE, 0.0), source=source)
