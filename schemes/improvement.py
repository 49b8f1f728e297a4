"""The control that is best at each node for given values: from a formula, or by a search between its bounds."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from schemes.bellman import Choice, Discretised, Rows

# Shares of the range. The two just inside the bounds show whether a bound is better than all that lies near it.
_LATTICE = np.concatenate(([0.0, 1.0, 1e-7, 1 - 1e-7], np.arange(1, 16) / 16))
_ZOOM = np.array([0, -4, -3, -2, -1, 1, 2, 3, 4]) / 5
_MOST_ZOOMS = 14


def improve(equation: Discretised, values: Array, current: Array, negligible: Array, cautious: bool) -> Array:
    """The best controls. A gain in the equation that is `negligible` is not pursued.

    A formula does not know of upwinding, so its choice may be a little worse than the `current` one. It is taken all
    the same, which keeps the answer independent of the start, unless `cautious`, which makes the iteration settle.
    """
    choice = equation.bellman.choice
    assert choice
    differences = equation.stencil.differences(values)
    reaction = equation.bellman.reaction
    about = values if reaction and choice.name in reaction.names else None

    def merits(controls: Array, rows: Rows | None = None) -> Array:
        found = choice.sign * (rows or equation.rows(controls, about)).apply(values, differences)
        return np.broadcast_to(found, (len(controls), *values.shape))

    if choice.best:
        controls = _proposals(equation, choice, values, differences, current, cautious)
        found = merits(controls)
        return _pick(controls, np.where(np.isnan(found), -math.inf, found).argmax(0))

    column = (-1,) + (1,) * values.ndim
    controls = (choice.lower * (1 - _LATTICE) + choice.upper * _LATTICE).reshape(column)
    if about is None and Choice not in equation.cache:
        equation.cache[Choice] = equation.rows(controls)
    found = merits(controls, equation.cache.get(Choice))
    index = found.argmax(0)
    best, reach = controls.ravel()[index], (choice.upper - choice.lower) / 16
    inside = (index >= 2) & (found.max(0) - found[:2].max(0) > 1e-7 * negligible)
    for _ in range(_MOST_ZOOMS):
        if not inside.any():
            break
        controls = np.clip(best + reach * _ZOOM.reshape(column), choice.lower, choice.upper)
        found = merits(controls)
        best, reach = _pick(controls, found.argmax(0)), reach / 5
        inside &= found.max(0) - found.min(0) > 20 * negligible
    if cautious:
        controls = np.array([current, best])
        return _pick(controls, merits(controls).argmax(0))
    return best


def _pick(controls: Array, index: Any) -> Array:
    return np.take_along_axis(controls, index[None], 0)[0]


def _proposals(
    equation: Discretised, choice: Choice, values: Array, differences: Array, current: Array, cautious: bool
) -> Array:
    """The formula at central and one-sided slopes, and the bounds, since a stationary point may be the worst one."""
    assert choice.best
    found: list[Any] = [current] if cautious else []
    for side in (None, 0, 1):
        terms = equation.solution_terms(choice.best, values, differences, side)
        proposed = np.clip(choice.best.evaluate({**equation.where, **terms}), choice.lower, choice.upper)
        found.append(np.where(np.isfinite(proposed), proposed, current))
    found += [bound for bound in (choice.lower, choice.upper) if math.isfinite(bound)] or [0.0]
    return np.array([np.broadcast_to(control, values.shape) for control in found])
