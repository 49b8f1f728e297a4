"""The term weight · variance · V_x² / 2, which diffusion leaves in the equation for a logarithm."""

import math
from collections.abc import Callable

import numpy as np

from grids.compiled import FIRST, NO, Array, Indices, kernel, lean_kernel
from grids.products import product
from schemes.stage import Stage

_CONCAVE = 0.15  # of the blunting: a payoff's concave corner opens by itself, and needs only be kept from ringing


@kernel
def _linearise_gradient(
    values: Array,
    sources: Array,
    weights: Array,
    variance: Array,
    baselines: Indices,
    inner: int,
    first: Array,
    start: Indices,
    walled: bool,
    coefficients: Array,
) -> None:
    """Linearise weight · variance · V_x² / 2 about the values: its slope joins the drift, and the rest is a source.

    If the axis is `walled`, the drift does not lead out of it: an end would then feed on its own slope without bound.
    """
    components, counts, nodes = values.shape
    size = start.size
    lines, slopes = (values.size // (size * inner), size, inner), np.zeros(values.shape)
    product(FIRST, lines[0] * size, first, start, values.reshape(lines), NO, slopes.reshape(lines))
    by_line = slopes.reshape(lines)
    for line in range(lines[0] if walled else 0):
        for x in range(inner):
            by_line[line, 0, x], by_line[line, -1, x] = max(by_line[line, 0, x], 0.0), min(by_line[line, -1, x], 0.0)
    for c in range(components):
        for i in range(counts):
            for x in range(nodes):
                push, node = weights[i] * variance[min(x, variance.size - 1)], (c * counts + i) * nodes + x
                sources[c, i, x] -= 0.5 * push * slopes[c, i, x] ** 2
                coefficients[1, node] += push * slopes[c, i, x]
                if baselines[c] >= 0:
                    coefficients[1, node] += push * slopes[baselines[c], i, x]


@lean_kernel
def _blunt_corners(values: Array, weights: Array, concave: float, diffusion: Array) -> None:
    """Add diffusion, as upwinding would, where the squared gradient keeps a corner sharper than the mesh can follow.

    Arrays are (line, node, inner), with a weight for each line. On a smooth solution the change is of eighth order.
    """
    lines, size, inner = values.shape
    for line in range(lines):
        for x in range(inner):
            before = here = 0.0
            for i in range(1, size - 1):
                after = 0.0
                if i < size - 3:
                    after = (
                        values[line, i - 1, x]
                        + values[line, i + 3, x]
                        + 6.0 * values[line, i + 1, x]
                        - 4.0 * (values[line, i, x] + values[line, i + 2, x])
                    ) ** 2
                ends = values[line, max(i - 2, 0), x] + values[line, min(i + 2, size - 1), x]
                weight = weights[line] * (1.0 if ends > 2.0 * values[line, i, x] else concave)
                diffusion[line, i, x] *= math.sqrt(1.0 + weight**2 * (before + 2.0 * here + after) / 16.0)
                before, here = here, after


def squared_gradient(
    stage: Stage, name: str, variance: Array, sources: Array, weights: Array, baselines: Indices
) -> Callable[[Array, int], None]:
    """For each substep, steer the axis `name` by the term's linearisation and add the rest of it to `sources`.

    Values and `sources` are (component, count, node) and `variance` is (substep, node). There is a weight for each
    count, and for each component a baseline that it is measured from, negative if there is none.
    """
    mesh = stage.grid.mesh(name)
    shape = stage.grid.lines(sources, stage.grid.axes[name]).shape
    by_line = np.repeat(np.tile(weights, baselines.size), shape[0] // (baselines.size * weights.size))
    kinked = all(mesh.span.linear)  # the one-sided ends of a smooth axis would not bear more diffusion
    rough = mesh.span.pinned  # it carries a payoff

    def linearise(values: Array, k: int) -> None:
        coefficients = stage.coefficients(name, k).reshape(2, -1)
        _linearise_gradient(
            values, sources, weights, variance[k], baselines, shape[2], mesh.first, mesh.start, rough, coefficients
        )
        if kinked:
            _blunt_corners(values.reshape(shape), by_line, _CONCAVE if rough else 1.0, coefficients[0].reshape(shape))

    return linearise
