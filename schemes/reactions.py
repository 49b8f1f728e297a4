"""Terms without second derivatives that tie unknowns together at each node, and their implicit Euler step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from schemes.errors import NotFiniteError
from schemes.field import Field, variable

# Relative sizes of a correction in Newton's method.
CONVERGED = 1e-8  # with an exact Jacobian, what is left after it is about its square
STALLED = 1e-6  # enough, where rounding stops the corrections from falling
MOST_ITERATIONS = 60
_NUDGE = 1e-7  # relative, for the Jacobian


def _key(component: int, axis: str = "") -> str:
    return f"<unknown {component}>{axis}"


def unknown(component: int, axis: str = "") -> Field:
    """For a reaction's field: one of the unknowns, or its derivative along an axis."""
    return variable(_key(component, axis))


@dataclass(frozen=True)
class Reactions:
    """One field for each component, of time, the axes and `unknown`s."""

    fields: Sequence[Field]

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset().union(*(field.names for field in self.fields))

    def use_slopes(self, axis: str) -> bool:
        return any(_key(k, axis) in self._names for k in range(len(self.fields)))

    def where(self, grid: Grid, t: float, values: Array) -> dict[str, Any]:
        """All that the fields need but the unknowns themselves. Derivatives are frozen at those of these values."""
        slopes = {
            _key(k, axis): grid.derivative(values[k], axis)
            for axis in grid.axes
            for k in range(len(values))
            if _key(k, axis) in self._names
        }
        return {"t": t, **grid.coordinates, **slopes}

    def linearised(self, inputs: Array, scale: Array, where: Mapping[str, Any], axis: str = "") -> tuple[Array, Array]:
        """The reactions as (component, ...) and their Jacobian as (component, input, ...), from one call of each.

        The inputs are the unknowns, and then their derivatives if an axis is named. `scale` holds their sizes.
        """
        count, nudges = len(self.fields), _NUDGE * scale
        trials = np.repeat(inputs[:, None], len(inputs) + 1, axis=1)
        named, found = dict(where), np.empty((count, *trials.shape[1:]))
        for k, trial in enumerate(trials):
            trial[k + 1] += nudges[k]
            named[_key(k) if k < count else _key(k - count, axis)] = trial
        for k, field in enumerate(self.fields):
            found[k] = field.evaluate(named)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / nudges

    def implicit_step(
        self, known: Array, guess: Array, step: float, shrink: Any, where: Mapping[str, Any]
    ) -> Array | None:
        """Solve shrink · V − step · reaction(V) = known at each node, by Newton's method.

        None means that the step is too long: no root was found, or one at which growth outruns the step.
        """
        values, size, floor = guess, np.inf, small_values(guess if guess.any() else known)
        for iteration in range(MOST_ITERATIONS):
            try:
                rates, matrix = self.linearised(values, np.abs(values) + floor, where)
            except NotFiniteError:
                return None
            matrix *= -step
            for k in range(len(values)):
                matrix[k, k] += shrink[k]
            correction = _solve(matrix, known + step * rates - shrink * values)
            values = values + correction
            before, size = size, float((np.abs(correction) / (np.abs(values) + floor)).max())
            if size <= CONVERGED or (iteration > 3 and before / 2 < size <= STALLED):
                return values if follows_growth(matrix) else None
            if size != size:
                break
        return None

    def eigenvalues(self, values: Array, where: Mapping[str, Any]) -> Any:
        """Those of the Jacobian at every node."""
        return np.linalg.eigvals(_by_node(self.linearised(values, np.abs(values) + small_values(values), where)[1]))


def small_values(values: Array) -> Array:
    """For each component, a size that is small beside its typical one and is not lost in its largest."""
    sizes = np.sort(np.abs(values).reshape(len(values), -1))
    floor = np.maximum(1e-2 * sizes[:, sizes.shape[1] // 2], 1e-6 * sizes[:, -1])
    return np.where(floor > 1e-280, floor, max(floor.max(), 1e-280) if floor.any() else 1e-3).reshape(
        (-1,) + (1,) * (values.ndim - 1)
    )


def follows_growth(matrix: Array) -> bool:
    """False if I − step · Jacobian plainly has a negative eigenvalue: the step would then damp a mode that grows."""
    if len(matrix) == 1:
        return bool(matrix.min() > 0)
    return bool(np.trace(matrix).min() > 0 and _determinant(matrix).min() > 0)


def _by_node(matrix: Array) -> Array:
    return np.moveaxis(matrix, (0, 1), (-2, -1))


def _determinant(matrix: Array) -> Array:
    """Or, for more than two components, its sign."""
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return np.linalg.slogdet(_by_node(matrix))[0]


def _solve(matrix: Array, right: Array) -> Array:
    if len(right) == 1:
        return right / matrix[0]
    if len(right) == 2:
        return np.array(
            [matrix[1, 1] * right[0] - matrix[0, 1] * right[1], matrix[0, 0] * right[1] - matrix[1, 0] * right[0]]
        ) / _determinant(matrix)
    try:
        found: Any = np.linalg.solve(_by_node(matrix), np.moveaxis(right, 0, -1)[..., None])
        return np.moveaxis(found[..., 0], -1, 0)
    except np.linalg.LinAlgError:
        return right * np.nan
