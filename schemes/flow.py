"""The terms without derivatives, solved exactly for frozen coefficients: V ← decay · V + income + gains · V.

So a rate may be as large as it likes.
"""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, filled, lean_kernel
from grids.lanes import LANES, load, store, where_small
from schemes.field import GRID, Where
from schemes.problem import Problem

NO_TABLE = np.zeros((1, 1, 0))


@lean_kernel
def apply_flow(values: Array, k: int, flow: Array, gains: Array, links: Indices, scratch: Array) -> None:
    """V ← decay · V + income + gains · V."""
    if links.shape[0]:
        for i in range(values.size):
            scratch[i] = values[i]
    if flow.shape[2] == 1:
        decay, income = flow[k, 0, 0], flow[k, 1, 0]
        for i in range(values.size):
            values[i] = decay * values[i] + income
    else:
        for i in range(values.size):
            values[i] = flow[k, 0, i] * values[i] + flow[k, 1, i]
    nodes = gains.shape[2]
    for link in range(links.shape[0]):
        origin, into = links[link, 0] * nodes, links[link, 1] * nodes
        for i in range(nodes):
            values[np.uint64(origin + i)] += gains[k, link, i] * scratch[np.uint64(into + i)]


@lean_kernel
def _fill(
    steps: Array, along: Array, decays: Array, across: Array, factors: Array, income: Array, table: Array
) -> None:
    """The rows (decay, income), where the exponent is a part `along` the lines plus a part `across` them.

    Parts come with their exponentials, as (substep, line, node). Their first two dimensions may have size one.
    """
    lines, nodes = table.shape[2], table.shape[3]
    for k in range(table.shape[0]):
        for line in range(lines):
            own = (k * along.shape[1] + min(line, along.shape[1] - 1)) * nodes
            earned = (min(k, income.shape[0] - 1) * income.shape[1] + min(line, income.shape[1] - 1)) * nodes
            outer, place = np.uint64(min(line, across.shape[1] - 1)), (2 * k * lines + line) * nodes
            for i in range(0, nodes, LANES):
                n = min(LANES, nodes - i)
                z, decay = (
                    load(along, own + i, n) + across[k, outer, 0],
                    load(decays, own + i, n) * factors[k, outer, 0],
                )
                series = 1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040)))
                share = where_small(z, 0.04, 1.0 + z * (1 / 2 + z * (1 / 6 + z * series)), (decay - 1.0) / z)
                store(table, place + i, n, decay)
                store(table, place + lines * nodes + i, n, steps[k] * load(income, earned + i, n) * share)


def flow_tables(problem: Problem, where: Where, steps: Array) -> tuple[Array, Array]:
    """The tables of (decay, income) and of the gains, for substeps of these lengths."""
    grid = where[GRID]
    rates, income, gains = [problem.discount.evaluate(where)], problem.source.evaluate(where), []
    for transfer in problem.transfers:
        if transfer.rate.is_zero and not transfer.into:
            continue
        rate = transfer.rate.evaluate(where)
        if problem.components > 1:
            rate = rate * (grid.component == transfer.origin)
        rates.append(rate)
        if not transfer.payout.is_zero:
            income = income + rate * transfer.payout.evaluate(where)
        for _, share in transfer.into:
            gains.append((transfer.origin, rate * share.evaluate(where)))
    table = _table(steps, rates, income, grid.shape)
    if not gains:
        return table, NO_TABLE
    weight = _table(steps, rates, 1.0, grid.shape)[:, 1]
    weight = weight.reshape(-1, *(grid.shape if weight.shape[1] > 1 else (1,) * len(grid.shape)))
    linked = np.empty((steps.size, len(gains), *grid.shape[1:]))
    for k, (origin, gain) in enumerate(gains):
        product = weight * gain
        linked[:, k] = product[:, min(origin, product.shape[1] - 1)]
    return table, linked.reshape(steps.size, len(gains), -1)


def _varies(values: Any, axes: int) -> bool:
    """Whether values differ between nodes or components."""
    return not isinstance(values, float) and values.size > (len(values) if values.ndim > axes else 1)


def _table(steps: Array, rates: list[Any], income: Any, shape: tuple[int, ...]) -> Array:
    """A rate that is constant along the last axis is kept apart, which saves most of the exponentials."""
    parts: list[Any] = [None, None]
    uniform = not _varies(income, len(shape))
    for rate in rates:
        varies = _varies(rate, len(shape))
        uniform, apart = uniform and not varies, varies and rate.shape[-1] < shape[-1]
        parts[apart] = rate if parts[apart] is None else parts[apart] + rate
    shape = (1,) * len(shape) if uniform else shape
    back = -steps.reshape((-1,) + (1,) * len(shape))
    along = _by_line((0.0 if parts[0] is None else parts[0]) * back, shape, shape[-1])
    across = _by_line((0.0 if parts[1] is None else parts[1]) * back, shape, 1)
    table = np.empty((steps.size, 2, math.prod(shape[:-1]), shape[-1]))
    income = filled(income, (1, 1, shape[-1])) if isinstance(income, float) else _by_line(income, shape, shape[-1])
    _fill(steps, along, np.exp(along), across, np.exp(across), income, table)
    return table.reshape(steps.size, 2, -1)


def _by_line(values: Array, shape: tuple[int, ...], nodes: int) -> Array:
    """Values that broadcast to (substep, *shape), as (substeps or 1, lines or 1, nodes)."""
    given = (1,) * (len(shape) + 1 - values.ndim) + values.shape
    lines = given[1:-1] if values.size == given[0] * given[-1] else shape[:-1]
    return filled(values, (given[0], *lines, nodes)).reshape(given[0], -1, nodes)
