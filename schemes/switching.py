"""Switches between regimes that also shift one axis, each regime being solved in a frame of its own.

Values are (component, line, node). Of 2R components, the first R hold W, which stands for −exp(−a W) / a as in
`schemes.staking`. The next R hold the frames, which are constant along a line. A node x of regime k is the position
frame[k] + x, or frame[k] + eˣ on a log axis, where the frame must be high enough that no switch lands below a frame.
"""

import math

import numpy as np

from grids.compiled import Array, Indices, kernel, lean_kernel
from grids.hermite import Stencils, cell_of, fill_curve, on_curve

CERTAIN = 1e10  # a rate that nothing outlasts
ORIGIN, INTO, RATE, COUNT, COST = range(5)  # the columns of `switches`


@lean_kernel
def raise_frames(frames: Array, switches: Indices, peaks: Array, costs: Array) -> bool:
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


@lean_kernel
def _shifted(curve: Array, knots: Array, sizes: Array, log: float, shift: float, out: Array) -> None:
    cell = 0
    for i in range(knots.size):
        if shift == 0.0 or (log and shift < 0):
            out[i] = curve[0, i]
        else:
            x = math.log(sizes[i] + shift) if log else knots[i] + shift
            cell = cell_of(knots, x, cell)
            out[i] = on_curve(curve, knots, x, cell)[0]


@lean_kernel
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
def lift_frames(
    values: Array,
    stencils: Stencils,
    switches: Indices,
    peaks: Array,
    costs: Array,
    flows: Array,
    step: float,
    income: Array,
    carried: bool,
) -> bool:
    """On a log axis, take the frames back over a step, or return false if a cycle of switches makes one infinite.

    `peaks` (the most that a rate can be) are (line, kind), `costs` the same at the later and the earlier end of the
    step, and `flows` (line, regime). Where a frame must rise, W moves with it. What it gains steadily is an `income`,
    as (regime, line), which is left to the caller unless it is `carried` here too.
    """
    knots, regimes = stencils.knots, flows.shape[1]
    sizes, curve, frames = np.exp(knots), np.empty((3, knots.size)), np.empty((2, regimes))
    for line in range(values.shape[1]):
        for k in range(regimes):
            frames[0, k] = values[regimes + k, line, 0]
        if not raise_frames(frames[0], switches, peaks[line], costs[0, line]):
            return False
        for k in range(regimes):
            frames[1, k] = frames[0, k] + step * flows[line, k]
        if not raise_frames(frames[1], switches, peaks[line], costs[1, line]):
            return False
        for k in range(regimes):
            steady = frames[1, k] - (frames[0, k] + step * flows[line, k])
            income[k, line] = max(steady, 0.0) / step
            rise = frames[0, k] - values[regimes + k, line, 0] + carried * steady
            if rise > 0:
                fill_curve(values[k, line], stencils, curve)
                _shifted(curve, knots, sizes, 1.0, rise, values[k, line])
            for i in range(knots.size):
                values[regimes + k, line, i] = frames[1, k]
    return True


@kernel
def switch_regimes(
    values: Array,
    regimes: int,
    stencils: Stencils,
    log: float,
    aversion: float,
    switches: Indices,
    rates: Array,
    costs: Array,
    step: float,
) -> None:
    """Take W back over a step. `rates` and `costs` are (line, kind).

    A switch happens at COUNT times its RATE, and lowers the position by its COST. They are sorted by ORIGIN, and one
    into an earlier regime sees that regime's new values, so that a cascade passes in one step.
    """
    knots = stencils.knots
    sizes, curves = np.exp(log * knots), np.empty((regimes, 3, knots.size))
    outcomes, chances = np.empty((switches.shape[0] + 1, knots.size)), np.empty(switches.shape[0] + 1)
    for line in range(values.shape[1]):
        frames, filled, e = values[regimes : 2 * regimes, line, 0], np.zeros(regimes, np.bool_), 0
        for k in range(regimes):
            count, leaving = 0, 0.0
            while e < switches.shape[0] and switches[e, ORIGIN] == k:
                into, rate = switches[e, INTO], switches[e, COUNT] * rates[line, switches[e, RATE]]
                if rate != 0.0:
                    if not filled[into]:
                        fill_curve(values[into, line], stencils, curves[into])
                    shift, filled[into] = frames[k] - (costs[line, switches[e, COST]] + frames[into]), True
                    _shifted(curves[into], knots, sizes, log, shift, outcomes[count])
                    chances[count], leaving, count = rate, leaving + rate, count + 1
                e += 1
            if count == 0:
                continue
            for j in range(count):
                chances[j] *= -math.expm1(-leaving * step) / leaving
            chances[count], filled[k] = math.exp(-leaving * step), False
            for i in range(knots.size):
                outcomes[count, i] = values[k, line, i]
                values[k, line, i] = _mean(outcomes, chances, count + (chances[count] > 0), i, aversion)
