"""Each policy's payments, summed against the curves of survival and bond prices."""

from typing import Any

import numpy as np

from grids.compiled import Array, Indices, kernel
from pde_actuarial.books.policies import Policies
from pde_actuarial.books.polynomials import NEAR, Curves

_ON_DEATH, _AT_TERM, _YEARLY = range(3)

Line = tuple[Array, Array, Array]  # one curve in time: its edges, and each panel's powers and error


def present_values(policies: Policies, closed: Any, lives: Curves, curve: Indices, bonds: Curves) -> Array:
    """For finite terms, the rows: reserve, a bound on its error, and the gross value in which nothing cancels.

    `curve` is each policy's place in `lives`, and `closed` marks those at whose term nobody is alive.
    """
    out = np.empty((3, curve.size))
    points, weights = np.polynomial.legendre.leggauss(lives.coefficients.shape[-1])
    _value_all(
        np.column_stack([*policies, closed]),
        curve,
        *map(np.ascontiguousarray, lives),
        (bonds.edges, np.ascontiguousarray(bonds.coefficients[0, :, 0]), np.ascontiguousarray(bonds.errors[0])),
        (points + 1) / 2,
        weights / 2,
        out,
    )
    return out


@kernel
def _at(edges: Array, powers: Array, panel: int, t: float) -> float:
    s = 2 * (t - edges[panel]) / max(edges[panel + 1] - edges[panel], NEAR) - 1
    value = 0.0
    for k in range(powers.shape[1] - 1, -1, -1):
        value = value * s + powers[panel, k]
    return value


@kernel
def _dated(life: Line, bonds: Line, start: float, gap: float, payments: int) -> tuple[float, float]:
    """One on each date to a survivor, and the error. A date on an edge belongs to the panel before it."""
    (edges, powers, errors), (bond_edges, bond_powers, bond_errors) = life, bonds
    value, error, p, b = 0.0, 0.0, 0, 0
    for n in range(payments):
        t = start + n * gap
        if t <= NEAR:
            value += 1.0
            continue
        while p + 2 < edges.size and t > edges[p + 1] + NEAR:
            p += 1
        while b + 2 < bond_edges.size and t > bond_edges[b + 1]:
            b += 1
        alive, price = _at(edges, powers, p, t), _at(bond_edges, bond_powers, b, t)
        value += alive * price
        error += errors[p] * abs(price) + bond_errors[b] * (abs(alive) + errors[p])
    return value, error


@kernel
def _flowing(
    life: Line, bonds: Line, start: float, end: float, points: Array, weights: Array, scratch: Array
) -> tuple[float, float, float, float, float]:
    """One a year to a survivor, and one on death if `start` is 0, each with its error, by Gauss's rule.

    Last comes what an error in survival to `end` adds to that of the death benefit.
    """
    (edges, powers, errors), (bond_edges, bond_powers, bond_errors) = life, bonds
    annuity = annuity_error = death = death_error = 0.0
    t, p, b, before, price = start, 0, 0, 1.0, 1.0
    while t < end:
        while p + 2 < edges.size and t >= edges[p + 1] - NEAR:
            p += 1
        while b + 2 < bond_edges.size and t >= bond_edges[b + 1] - NEAR:
            b += 1
        stop = min(
            end, edges[p + 1] if p + 2 < edges.size else end, bond_edges[b + 1] if b + 2 < bond_edges.size else end
        )
        stop = end if stop > end - NEAR else stop
        # The rows of scratch: s on the life's panel and on the bond's, survival, its slope, and the bond's price.
        # The columns: Gauss's points, then the two ends.
        scale, bond_scale = 2 / max(edges[p + 1] - edges[p], NEAR), 2 / (bond_edges[b + 1] - bond_edges[b])
        for j in range(points.size + 2):
            time = t + (stop - t) * (points[j] if j < points.size else j - points.size)
            scratch[0, j], scratch[1, j] = (time - edges[p]) * scale - 1, (time - bond_edges[b]) * bond_scale - 1
            scratch[2, j] = scratch[3, j] = scratch[4, j] = 0.0
        for k in range(powers.shape[1] - 1, -1, -1):
            for j in range(points.size + 2):
                scratch[3, j] = scratch[3, j] * scratch[0, j] + scratch[2, j]
                scratch[2, j] = scratch[2, j] * scratch[0, j] + powers[p, k]
        for k in range(bond_powers.shape[1] - 1, -1, -1):
            for j in range(points.size + 2):
                scratch[4, j] = scratch[4, j] * scratch[1, j] + bond_powers[b, k]
        alive, dearest, swing, price = abs(scratch[2, -2]), abs(scratch[4, -2]), 0.0, scratch[4, -2]
        death += price * (before - scratch[2, -2])  # where q is 1 and the force constant, all die at once
        for j in range(points.size):
            annuity += (stop - t) * weights[j] * scratch[2, j] * scratch[4, j]
            death -= (stop - t) * weights[j] * scratch[3, j] * scale * scratch[4, j]
            alive, dearest = max(alive, abs(scratch[2, j])), max(dearest, abs(scratch[4, j]))
            swing, price = swing + abs(scratch[4, j] - price), scratch[4, j]
        swing, price = swing + abs(scratch[4, -1] - price), scratch[4, -1]
        annuity_error += (stop - t) * (errors[p] * dearest + bond_errors[b] * (alive + errors[p]))
        # By parts, an error in survival counts against the change in the bond's price, and at the end.
        death_error += errors[p] * swing + bond_errors[b] * (abs(before - scratch[2, -1]) + errors[p])
        t, before = stop, scratch[2, -1]
    return annuity, annuity_error, death, death_error, errors[p] * abs(price) if start < end else 0.0


@kernel
def _value_all(
    policies: Array,
    curve: Indices,
    edges: Array,
    moving: Array,
    coefficients: Array,
    errors: Array,
    bonds: Line,
    points: Array,
    weights: Array,
    out: Array,
) -> None:
    own_edges, powers = np.empty(edges.size), np.empty((edges.size, coefficients.shape[3]))
    scratch = np.empty((5, points.size + 2))
    for row in range(curve.size):
        age, term, premium, annuity, death, survival, deferment, premium_term, frequency, closed = policies[row]
        u, c, panels = age - np.floor(age), curve[row], 0
        own_edges[0] = 0.0
        while panels + 1 < edges.size and (panels == 0 or own_edges[panels] < term - NEAR):
            for k in range(powers.shape[1]):
                powers[panels, k] = 0.0
            for i in range(coefficients.shape[2] - 1, -1, -1):
                for k in range(powers.shape[1]):
                    powers[panels, k] = powers[panels, k] * (2 * u - 1) + coefficients[c, panels, i, k]
            panels += 1
            own_edges[panels] = edges[panels] - moving[panels] * u
        life = own_edges[: panels + 1], powers, errors[c]
        total = bound = gross = 0.0
        whole = _flowing(life, bonds, 0.0, term if death else 0.0, points, weights, scratch)
        for amount, start, end, kind in (
            (death, 0.0, term, _ON_DEATH),
            (survival, term, term, _AT_TERM),
            (annuity, deferment, term, _YEARLY),
            (-premium, 0.0, min(premium_term, term), _YEARLY),
        ):
            if amount == 0 or start > end:
                continue
            if kind == _ON_DEATH:
                value, error = whole[2], whole[3] + (0.0 if closed else whole[4])
            elif kind == _AT_TERM:
                value, error = _dated(life, bonds, term, 0.0, np.int64(1))
            elif frequency:
                payments = int(np.floor((end - NEAR - start) * frequency)) + 1
                value, error = _dated(life, bonds, start, 1 / frequency, payments)
                amount /= frequency
            elif death and start == 0 and end == term:
                value, error = whole[0], whole[1]
            else:
                value, error = _flowing(life, bonds, start, end, points, weights, scratch)[:2]
            total, bound, gross = total + amount * value, bound + abs(amount) * error, gross + abs(amount * value)
        out[0, row], out[1, row], out[2, row] = total, bound + 1e-13 * gross, gross
