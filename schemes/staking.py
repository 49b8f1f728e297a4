"""The best stake p in a gamble: it moves x, or on a log axis eˣ in proportion, by p (excess dt + σ dW + jumps).

The unknown W stands for the value −exp(−a W) / a, where a is the `aversion`, and for W itself at a = 0.
Values are (component, line, node), and each line runs along x.
"""

import math

import numpy as np

from grids.compiled import Array, Indices, kernel, lean_kernel
from grids.hermite import Stencils, fill_curve, on_curve

_BOLDEST = 1.5  # beside a floor that an income holds it from, the best stake risks at most what will be in hand
_SETTLED = 3e-5  # a last Newton step this small leaves its cube in the Hamiltonian


@lean_kernel
def _jump_terms(
    curve: Array, knots: Array, i: int, log: float, aversion: float, jumps: Array, stake: float
) -> tuple[float, float, float]:
    """The compensated jump term at a node, and its first two derivatives by the stake."""
    term = slope = bend = 0.0
    for q in range(jumps.shape[1]):
        size, weight = jumps[0, q], jumps[1, q]
        move = stake * size
        there, steep, curved = on_curve(curve, knots, knots[i] + (math.log1p(move) if log else move), i)
        gain, ratio, shrink = there - curve[0, i], 1.0, 1 / (1 + log * move)
        if aversion != 0.0:
            change = math.expm1(min(-aversion * gain, 300.0))
            gain, ratio = -change / aversion, 1 + change
        term += weight * (gain - move * curve[1, i])
        slope += weight * size * (ratio * steep * shrink - curve[1, i])
        bend += weight * (size * shrink) ** 2 * ratio * (curved - steep * (log + aversion * steep))
    return term, slope, bend


@lean_kernel
def _best_with_jumps(
    curve: Array,
    knots: Array,
    i: int,
    log: float,
    aversion: float,
    jumps: Array,
    reward: float,
    cost: float,
    least: float,
    most: float,
    stake: float,
) -> tuple[float, float]:
    """The p between the bounds that maximises p · reward − p² · cost / 2 + the jump term, and that maximum.

    By Newton's method from `stake`, kept inside a bracket.
    """
    below, above, best, last = -math.inf, math.inf, 0.0, math.inf
    for _ in range(80):
        term, slope, bend = _jump_terms(curve, knots, i, log, aversion, jumps, stake)
        best, slope, bend = term + stake * (reward - stake * cost / 2), slope + reward - stake * cost, bend - cost
        if slope > 0:
            below = stake
        else:
            above = stake
        aim = min(max(stake - slope / bend if bend < 0 else math.copysign(math.inf, slope), least), most)
        step = aim - stake
        if not abs(step) > _SETTLED * abs(stake):
            return aim, best + step * (slope + step * bend / 2)
        if not below < aim < above or (abs(step) > last / 2 and above - below < math.inf):
            aim = (max(below, least) + min(above, most)) / 2
        stake, last = aim, abs(aim - stake)
    return stake, best


@kernel
def best_stakes(
    values: Array,
    active: Indices,
    stencils: Stencils,
    log: float,
    aversion: float,
    excess: Array,
    variance: Array,
    cross: Array,
    jumps: Array,
    bounds: Array,
    stakes: Array,
    steering: Array,
    step: float,
    cornered: bool,
) -> None:
    """Find the stakes of the `active` components, and add `step` times the Hamiltonian to their values.

    `excess` and `variance` are by line, `cross` is what a unit stake gains through other axes, `jumps` holds relative
    sizes and their rates, and `bounds` the least and the greatest stake at each node. The Hamiltonian's linear part is
    left out of the values and added to `steering`, as (diffusion, drift), for an implicit sweep to take. If eˣ can be
    `cornered` at zero, that already holds the drift of any income.
    """
    knots = stencils.knots
    curve, spread = np.empty((3, knots.size)), 0.0
    for q in range(jumps.shape[1]):
        spread += jumps[1, q] * min(jumps[0, q] ** 2, 1.0)
    for k in active:
        for line in range(values.shape[1]):
            fill_curve(values[k, line], stencils, curve)
            total = variance[line] + spread
            usual = 3 * abs(excess[line] / (total * (1 + aversion * curve[1, -1])))  # far above the stake of the rich
            for i in range(knots.size):
                slope, bend = curve[1, i], curve[2, i]
                # A convex wrinkle is a fault of the grid, which gambling on it would spread. But beside the floor it
                # would last, so there it is ironed out by a stake like its neighbours'.
                concavity = slope * (log + aversion * slope) - bend
                concavity = abs(concavity) if cornered else concavity
                reward, cost = excess[line] * slope + cross[k, line, i], variance[line] * concavity
                stake = best = 0.0
                if concavity > 0 and total > 0 and (i > 0 or not cornered):
                    least, most = bounds[0, i], bounds[1, i]
                    if cornered:
                        # It is held for a whole step, so it may not risk much more than will be in hand.
                        purse = _BOLDEST * (1 + step * steering[1, k, line, i]) / math.sqrt(total * step) + usual
                        least, most = max(least, -purse), min(most, purse)
                    stake = min(max(reward / (total * concavity), least), most)
                    best = stake * (reward - stake * cost / 2)
                    if spread > 0 and stake != 0.0:
                        stake, best = _best_with_jumps(
                            curve,
                            knots,
                            i,
                            log,
                            aversion,
                            jumps,
                            reward,
                            cost,
                            least,
                            most,
                            min(max(stakes[k, line, i] or stake, least), most),
                        )
                diffusion = total * stake * stake / 2
                drift = stake * excess[line] - diffusion * (log + 2 * aversion * slope)
                stakes[k, line, i] = stake
                steering[0, k, line, i] += diffusion
                steering[1, k, line, i] += drift
                values[k, line, i] += step * (best - diffusion * bend - drift * slope)
