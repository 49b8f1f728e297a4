"""Switches between regimes for a concave value V(x) that is held as its Legendre transform.

The axis is ξ = −log V′. Of 2R components, the first R hold x(ξ), and the next R hold Φ = x − V e^ξ. The first decide
what is best and the second value it, so an error in x costs Φ only its square. A bound on x needs no boundary: x levels
off there as ξ falls. Beyond the axis, x is a constant plus a multiple of e^(growth · ξ), as it is if V is a power.
"""

import math
from typing import NamedTuple

import numpy as np

from grids.compiled import Array, Indices, inlined, kernel, lean_kernel
from grids.hermite import Stencils, cell_of, fill_curve, in_cell
from schemes.switching import COST, COUNT, INTO, ORIGIN, RATE

_SETTLED = 1e-3  # a last Newton step this small leaves its cube in Φ
_LEAST = 1e-10  # of x: the part that grows beyond an end, where none is seen
_WIDEST = 300.0  # the log of a ratio of marginal values, which must not overflow


class Conjugate(NamedTuple):
    """One regime along one line, with x and Φ as curves of `grids.hermite`."""

    x: Array
    transform: Array
    knots: Array
    growth: float


@kernel
def _blank(knots: Array, growth: float) -> Conjugate:
    return Conjugate(np.empty((3, knots.size)), np.empty((3, knots.size)), knots, growth)


@lean_kernel
def _fill(values: Array, k: int, regimes: int, line: int, stencils: Stencils, found: Conjugate) -> None:
    fill_curve(values[k, line], stencils, found.x)
    fill_curve(values[regimes + k, line], stencils, found.transform)


@lean_kernel
def _beyond(of: Conjugate, xi: float) -> tuple[float, float, float]:
    """As `_at`, past an end. There Φ follows from Φ − Φ′ = x."""
    end, inner = (0, 1) if xi < of.knots[0] else (of.knots.size - 1, of.knots.size - 2)
    part = (of.x[0, inner] - of.x[0, end]) / math.expm1(of.growth * (of.knots[inner] - of.knots[end]))
    part, past, excess = max(part, _LEAST * abs(of.x[0, end])), xi - of.knots[end], of.growth - 1
    level, grown = of.x[0, end] - part, part * math.exp(min(of.growth * past, _WIDEST))
    integral = math.expm1(min(excess * past, _WIDEST)) / excess if excess else past
    return level + grown, of.growth * grown, level + (of.transform[0, end] - level - part * integral) * math.exp(past)


@inlined
def _at(of: Conjugate, xi: float, cell: int) -> tuple[float, float, float]:
    """x, dx/dξ and Φ, given the cell of ξ."""
    if of.knots[0] <= xi <= of.knots[-1]:
        x, rise, _ = in_cell(of.x, of.knots, cell, xi)
        return x, rise, in_cell(of.transform, of.knots, cell, xi)[0]
    return _beyond(of, xi)


@lean_kernel
def _mix(own: Conjugate, other: Conjugate, offset: float, hazard: float, cost: float, tilts: Array, out: Array) -> None:
    """x and Φ of a lottery between V(x) and V_other(x − cost), whose ξ is further on by `offset`.

    The tilt is the log of the ratio of the two marginal values, at which both outcomes have the same x. It is found by
    Newton's method, kept inside a bracket.
    """
    knots, stay, leave = own.knots, math.exp(-hazard), -math.expm1(-hazard)
    mine = theirs = 0
    for i in range(knots.size):
        below, above, reach, step = -_WIDEST, _WIDEST, 2.0, 0.0
        tilt = tilts[i]
        for _ in range(100):
            tilt += step
            weight = leave * math.exp(tilt)
            share, moved = weight / (stay + weight), knots[i] + math.log(stay + weight)
            mine, theirs = cell_of(knots, moved, mine), cell_of(knots, moved - tilt + offset, theirs)
            x, rise, here = _at(own, moved, mine)
            y, other_rise, there = _at(other, moved - tilt + offset, theirs)
            gap, slope = y + cost - x, share * rise + (1 - share) * other_rise
            below, above = (tilt, above) if gap > 0 else (below, tilt)
            step = gap / slope if slope * reach > abs(gap) else math.copysign(reach, gap)
            if not below <= tilt + step <= above:
                step = (below + above) / 2 - tilt
            if stay == 0 or not abs(step) > _SETTLED:
                break
            reach = max(reach, 2 * abs(step))
        tilts[i] = tilt + step if stay else 0.0
        out[0, i] = x + share * rise * step if stay else y + cost
        out[1, i] = here + share * (there + cost - here + (1 - share) * gap * step / 2)


@kernel
def switch_conjugates(
    values: Array,
    stencils: Stencils,
    growth: float,
    offsets: Array,
    switches: Indices,
    rates: Array,
    costs: Array,
    tilts: Array,
    step: float,
) -> None:
    """Take x and Φ back over a step, as `switch_regimes` does. A node's ξ is its knot plus `offsets` (regime, line).

    `tilts` (switch, line, node) holds the guesses that one step leaves for the next.
    """
    own, other, regimes = _blank(stencils.knots, growth), _blank(stencils.knots, growth), offsets.shape[0]
    for line in range(values.shape[1]):
        for e in range(switches.shape[0]):
            hazard = step * switches[e, COUNT] * rates[line, switches[e, RATE]]
            if not hazard > 0:
                continue
            k, into, cost = switches[e, ORIGIN], switches[e, INTO], costs[line, switches[e, COST]]
            _fill(values, k, regimes, line, stencils, own)
            _fill(values, into, regimes, line, stencils, other)
            offset = offsets[k, line] - offsets[into, line]
            _mix(own, other, offset, hazard, cost, tilts[e, line], values[k : k + regimes + 1 : regimes, line])


@lean_kernel
def _anywhere(of: Conjugate, xi: float) -> tuple[float, float, float]:
    return _at(of, xi, cell_of(of.knots, xi, of.knots.size // 2))


@lean_kernel
def _reaching(of: Conjugate, x: float) -> float:
    """The ξ at which x is reached."""
    xi, step = (of.knots[0] + of.knots[-1]) / 2, _WIDEST / 8 / of.growth
    for _ in range(45):
        xi, step = xi + math.copysign(step, x - _anywhere(of, xi)[0]), step / 2
    return xi


@kernel
def _least_for(of: Conjugate, worth: float, origin: float) -> float:
    """The least x whose value is worth · e^(−origin): the greatest Φ + worth · e^(ξ − origin)."""
    knots, far = of.knots, 30 / min(of.growth, 1.0)
    best = np.argmax(of.transform[0] + worth * np.exp(knots - origin))
    below = knots[best - 1] if best > 0 else knots[0] - far
    above = knots[best + 1] if best < knots.size - 1 else knots[-1] + far
    for _ in range(45):
        xi = (below + above) / 2
        x, _, transform = _anywhere(of, xi)
        needed = transform + worth * math.exp(xi - origin)
        below, above = (xi, above) if needed > x else (below, xi)
    return needed


@kernel
def matching_conjugates(values: Array, stencils: Stencils, growth: float, offsets: Array, points: Array) -> Array:
    """The x at which the first of two regimes has the value that the second has at `points` (line, any)."""
    found, own, other = np.empty(points.shape), _blank(stencils.knots, growth), _blank(stencils.knots, growth)
    for line in range(points.shape[0]):
        _fill(values, 0, 2, line, stencils, own)
        _fill(values, 1, 2, line, stencils, other)
        for k in range(points.shape[1]):
            xi = _reaching(other, points[line, k])
            origin = xi + offsets[1, line] - offsets[0, line]
            found[line, k] = _least_for(own, points[line, k] - _anywhere(other, xi)[2], origin)
    return found
