"""The control that is best at each node for given values: from a formula, or by a search between its bounds."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from schemes.bellman import Choice, Discretised, Rows

# Shares of the range. The two just inside the bounds show whether a bound is better than all that lies near it.
_LATTICE = np.append(np.arange(17) / 16, [1e-7, 1 - 1e-7])
_ZOOM = np.arange(-3, 4) / 3
_MOST_ZOOMS = 20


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
    best, reach = controls.ravel()[found.argmax(0)], (choice.upper - choice.lower) / 16
    inside = found.max(0) - np.maximum(found[0], found[16]) > 1e-7 * negligible
    controls, found = np.broadcast_to(controls, found.shape)[:17], found[:17]
    for _ in range(_MOST_ZOOMS if inside.any() else 0):
        peak, doubt = _peak(controls, found)
        best, inside = np.where(inside, peak, best), inside & (doubt > negligible)
        # What a few nodes lose is spread over many, so it is the mean that counts.
        if not (equation.nearness * (np.where(inside, doubt / negligible, 0.0) - 1)).sum() > 0:
            break
        middle = np.clip(best, choice.lower + reach, choice.upper - reach)
        controls = np.clip(middle + reach * _ZOOM.reshape(column), choice.lower, choice.upper)
        reach = reach / 3
        found = merits(controls)
    if cautious:
        controls = np.array([current, best])
        return _pick(controls, merits(controls).argmax(0))
    return best


def improve_centrally(equation: Discretised, rows: Rows, values: Array, current: Array, negligible: Array) -> Array:
    """The controls of these rows, chosen again where upwinding has put a floor under the diffusion.

    Noise below that floor seems free, so they may be wrong by the same amount on every coarse grid.
    """
    if not (upwind := equation.stencil.upwinds(rows.coefficients)).any():
        return current
    return np.where(upwind, improve(equation.central, values, current, negligible, True), current)


def _peak(controls: Array, merits: Array) -> tuple[Array, Array]:
    """The top of a parabola about the best of some evenly spaced controls, and what that may still lose.

    The loss is judged by the third differences, which a kink makes large. There the best control itself is taken.
    """
    index = merits.argmax(0)
    middle = np.clip(index, 2, len(merits) - 3)
    near = np.take_along_axis(merits, middle + np.arange(-2, 3).reshape((-1,) + (1,) * index.ndim), 0)
    bends = np.diff(near, 2, axis=0)
    bend, uneven = np.maximum(-bends[1], 1e-300), np.abs(np.diff(bends, axis=0)).max(0)
    shift = np.clip((near[3] - near[1]) / (2 * bend), -2.0, 2.0)
    doubt = np.where(uneven < 0.2 * bend, uneven**2 / bend * (0.02 + shift**4 / 8), np.ptp(near, axis=0) / 8)
    sampled = _pick(controls, index)
    top = _pick(controls, middle) + shift * (controls[1] - controls[0])
    return np.where(uneven < 0.2 * bend, np.clip(top, controls[0], controls[-1]), sampled), doubt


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
