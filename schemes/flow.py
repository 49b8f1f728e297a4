"""The terms without derivatives, solved exactly for frozen coefficients: V ← decay · V + income + gains · V.

So a rate may be as large as it likes.
"""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, filled, inlined, lean_kernel
from grids.lane_functions import exp_and_mean, mean_from_exp
from grids.lanes import LANES, load, spread, store
from schemes.field import GRID, Where
from schemes.problem import Problem

NO_TABLE = np.zeros((1, 1, 0))


@inlined
def decay_and_earn(values: Array, k: int, flow: Array, out: Array) -> None:
    if flow.shape[2] == 1:
        decay, income = flow[k, 0, 0], flow[k, 1, 0]
        for i in range(values.size):
            out[i] = decay * values[i] + income
    else:
        for i in range(values.size):
            out[i] = flow[k, 0, i] * values[i] + flow[k, 1, i]


@inlined
def add_gains(values: Array, k: int, gains: Array, links: Indices, linked: Array) -> None:
    """values += gains · linked."""
    nodes = gains.shape[2]
    for link in range(links.shape[0]):
        origin, into = links[link, 0] * nodes, links[link, 1] * nodes
        for i in range(nodes):
            values[np.uint64(origin + i)] += gains[k, link, i] * linked[np.uint64(into + i)]


@lean_kernel
def apply_flow(values: Array, k: int, flow: Array, gains: Array, links: Indices, scratch: Array) -> None:
    """V ← decay · V + income + gains · V."""
    if links.shape[0]:
        for i in range(values.size):
            scratch[i] = values[i]
    decay_and_earn(values, k, flow, values)
    add_gains(values, k, gains, links, scratch)


@inlined
def _part(values: Array, k: int, line: int, node: int, count: int) -> Any:
    """Some nodes of an array (substep, line, node), any of whose sizes may be one."""
    row = min(k, values.shape[0] - 1) * values.shape[1] + min(line, values.shape[1] - 1)
    return load(values, row * values.shape[2] + node, count) if values.shape[2] > 1 else spread(values, row)


@lean_kernel
def _fill(steps: Array, discount: Array, rates: Array, income: Array, nodes: int, table: Array) -> None:
    """The table (substep, decay or income, node), for lines of so many nodes."""
    lines = table.shape[2] // nodes
    for k in range(table.shape[0]):
        for line in range(lines):
            place = (2 * k * lines + line) * nodes
            for i in range(0, nodes, LANES):
                n = min(LANES, nodes - i)
                decay, share = exp_and_mean(-steps[k] * (_part(discount, k, line, i, n) + _part(rates, k, line, i, n)))
                store(table, place + i, n, decay)
                store(table, place + lines * nodes + i, n, steps[k] * _part(income, k, line, i, n) * share)


@lean_kernel
def _fill_apart(
    steps: Array, discount: Array, rates: Array, income: Array, nodes: int, room: Array, table: Array
) -> None:
    """As `_fill`, where the discount differs only by line and the rates only by node, so that their decays multiply."""
    lines = room.size
    for k in range(table.shape[0]):
        row = min(k, discount.shape[0] - 1) * lines
        for line in range(0, lines, LANES):
            n = min(LANES, lines - line)
            store(room, line, n, exp_and_mean(-steps[k] * load(discount, row + line, n))[0])
        for i in range(0, nodes, LANES):
            n = min(LANES, nodes - i)
            leaving = -steps[k] * _part(rates, k, 0, i, n)
            staying = exp_and_mean(leaving)[0]
            for line in range(lines):
                decay, place = staying * spread(room, line), (2 * k * lines + line) * nodes + i
                share = mean_from_exp(leaving - steps[k] * spread(discount, row + line), decay)
                store(table, place, n, decay)
                store(table, place + lines * nodes, n, steps[k] * _part(income, k, line, i, n) * share)


def flow_tables(problem: Problem, where: Where, steps: Array) -> tuple[Array, Array]:
    """The tables of (decay, income) and of the gains, for substeps of these lengths."""
    grid = where[GRID]
    discount, income, gains = problem.discount.evaluate(where), problem.source.evaluate(where), []
    rates: Any = None
    for transfer in problem.transfers:
        if transfer.rate.is_zero and not transfer.into:
            continue
        rate = transfer.rate.evaluate(where)
        if problem.components > 1:
            rate = rate * (grid.component == transfer.origin)
        rates = rate if rates is None else rates + rate
        if not transfer.payout.is_zero:
            income = income + rate * transfer.payout.evaluate(where)
        for _, share in transfer.into:
            gains.append((transfer.origin, rate * share.evaluate(where)))
    rates = 0.0 if rates is None else rates
    table = _table(steps, discount, rates, income, grid.shape)
    if not gains:
        return table, NO_TABLE
    weight = _table(steps, discount, rates, 1.0, grid.shape)[:, 1]
    weight = weight.reshape(-1, *(grid.shape if weight.shape[1] > 1 else (1,) * len(grid.shape)))
    linked = np.empty((steps.size, len(gains), *grid.shape[1:]))
    for k, (origin, gain) in enumerate(gains):
        product = weight * gain
        linked[:, k] = product[:, min(origin, product.shape[1] - 1)]
    return table, linked.reshape(steps.size, len(gains), -1)


def _table(steps: Array, discount: Any, rates: Any, income: Any, shape: tuple[int, ...]) -> Array:
    """With a single node, if nothing differs between nodes."""
    parts = _by_line(discount, shape), _by_line(rates, shape), _by_line(income, shape)
    (_, lines, nodes), (_, rate_lines, rate_nodes) = parts[0].shape, parts[1].shape
    if lines == nodes == rate_lines == rate_nodes == 1 and parts[2].shape[1:] == (1, 1):
        shape = (1,)
    table = np.empty((steps.size, 2, math.prod(shape)))
    if lines > 1 == nodes == rate_lines:
        _fill_apart(steps, *parts, shape[-1], np.empty(lines), table)
    else:
        _fill(steps, *parts, shape[-1], table)
    return table


def _by_line(values: Any, shape: tuple[int, ...]) -> Array:
    """Values that broadcast to (substep, *shape), as (substeps or 1, lines or 1, nodes or 1)."""
    if not (given := getattr(values, "shape", ())):
        return np.array(values, float, ndmin=3)
    rows, nodes = given[0] if len(given) > len(shape) else 1, given[-1]
    lines = values.size // (rows * nodes)
    if 1 < lines < math.prod(shape) // shape[-1]:
        given = (rows, *shape[:-1], nodes)
    return filled(values, given).reshape(rows, -1, nodes)
