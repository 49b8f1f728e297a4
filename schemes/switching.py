"""Switches between regimes that also shift one axis, each regime being solved in a frame of its own.

Values are (component, line, node). Of 2R components, the first R hold W, which stands for −exp(−a W) / a as in
`schemes.staking`. The next R hold the frames, which are constant along a line. A node x of regime k is the position
frame[k] + x, or frame[k] + eˣ on a log axis, where the frame must be high enough that no switch lands below a frame.
"""

import math

import numpy as np

from grids.compiled import Array, Indices, kernel
from grids.hermite import fill_curve, on_curve

CERTAIN = 1e10  # a rate that nothing outlasts
ORIGIN, INTO, RATE, COUNT, COST = range(5)  # the columns of `switches`


@kernel
def _raise_frames(frames: Array, switches: Indices, peaks: Array, costs: Array) -> bool:
    """Lift each frame to the dearest way out of its regime, and say whether they settle."""
    for switch in switches:
        if peaks[switch[RATE]] >= CERTAIN:
            frames[switch[ORIGIN]] = -math.inf
    for _ in range(frames.size + 1):
        settled = True
        for switch in switches:
            needed = costs[switch[COST]] + frames[switch[INTO]]
            if peaks[switch[RATE]] > 0 and needed > frames[switch[ORIGIN]]:
                settled = settled and needed - frames[switch[ORIGIN]] <= 1e-12 * abs(needed)
                frames[switch[ORIGIN]] = needed
        if settled:
            return True
    return False


@kernel
def _shifted(curve: Array, knots: Array, sizes: Array, log: float, shift: float, out: Array) -> None:
    for i in range(knots.size):
        if shift == 0.0 or (log and shift < 0):
            out[i] = curve[0, i]
        else:
            out[i] = on_curve(curve, knots, math.log(sizes[i] + shift) if log else knots[i] + shift)[0]


@kernel
def _mean(outcomes: Array, chances: Array, count: int, i: int, aversion: float) -> float:
    """The W that is as good as a lottery, without overflow and with all its digits at a small aversion."""
    base = outcomes[0, i]
    for k in range(1, count):
        base = outcomes[k, i] if aversion * (outcomes[k, i] - base) < 0 else base
    total = change = 0.0
    for k in range(count):
        lead = outcomes[k, i] - base
        if aversion == 0.0:
            change += chances[k] * lead
        else:
            ratio = math.exp(-aversion * lead) if lead else 1.0
            total += chances[k] * ratio
            change += chances[k] * (ratio - 1 if abs(aversion) > 0.1 else math.expm1(-aversion * lead))
    if aversion == 0.0:
        return base + change
    return base - (math.log1p(change) if total > 0.5 else math.log(total)) / aversion


@kernel
def switch_regimes(
    values: Array,
    regimes: int,
    knots: Array,
    first: Array,
    second: Array,
    start: Indices,
    log: float,
    aversion: float,
    switches: Indices,
    rates: Array,
    peaks: Array,
    costs: Array,
    flows: Array,
    step: float,
) -> bool:
    """Take the values back over a step, or return false if a cycle of switches makes a frame infinite.

    `rates`, `peaks` (the most that a rate can be) and `costs` are (line, kind), and `flows` is (line, regime). A switch
    happens at COUNT times its RATE, and lowers the position by its COST. They are sorted by ORIGIN, and one into an
    earlier regime sees that regime's new values, so that a cascade passes in one step.
    """
    size, sizes = knots.size, np.exp(log * knots)
    curves, frames, fresh = np.empty((regimes, 3, size)), np.empty(regimes), np.empty(regimes)
    outcomes, chances = np.empty((switches.shape[0] + 1, size)), np.empty(switches.shape[0] + 1)
    for line in range(values.shape[1]):
        for k in range(regimes):
            frames[k] = fresh[k] = values[regimes + k, line, 0] + step * flows[line, k]
            fill_curve(values[k, line], first, second, start, curves[k])
        if log and not _raise_frames(fresh, switches, peaks[line], costs[line]):
            return False
        e = 0
        for k in range(regimes):
            count, leaving = 0, 0.0
            while e < switches.shape[0] and switches[e, ORIGIN] == k:
                into, rate = switches[e, INTO], switches[e, COUNT] * rates[line, switches[e, RATE]]
                if rate != 0.0:
                    shift = fresh[k] - costs[line, switches[e, COST]] - frames[into]
                    _shifted(curves[into], knots, sizes, log, shift, outcomes[count])
                    chances[count], leaving, count = rate, leaving + rate, count + 1
                e += 1
            for j in range(count):
                chances[j] *= -math.expm1(-leaving * step) / leaving
            chances[count] = math.exp(-leaving * step)
            if chances[count] > 0:
                _shifted(curves[k], knots, sizes, log, fresh[k] - frames[k], outcomes[count])
                count += 1
            for i in range(size):
                values[k, line, i] = _mean(outcomes, chances, count, i, aversion)
                values[regimes + k, line, i] = fresh[k]
            frames[k] = fresh[k]
            fill_curve(values[k, line], first, second, start, curves[k])
    return True
