"""A rough price of one policy if the random variables stayed where they are, which serves to lay out the grid."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices, inner_kernel, kernel
from pde_actuarial.exponential.liability import Liability
from schemes.logarithmic import links_of

_STEPS = 6
_SHARES = np.append(np.arange(0.5, _STEPS) / _STEPS, 1 - 1e-9)[:, None]  # of the horizon: the middles, and the end


class Frozen(NamedTuple):
    """At each point the price and the greatest rate of all moves together, and over all the largest payout."""

    prices: Array
    rates: Array
    payout: float


@inner_kernel
def _exp(x: float) -> float:
    return math.exp(x) if x else 1.0  # the largest term of each sum is so


@kernel
def _step_back(paid: Array, rates: Array, payouts: Array, links: Indices, step: float, aversion: float) -> Any:
    """`paid` is (time, state, point), and the others are (time, move, point). `paid` and `payouts` are used up."""
    fastest, largest = np.zeros(paid.shape[2]), 0.0
    for k in range(_STEPS, -1, -1):
        for state in range(paid.shape[1]):
            for x in range(paid.shape[2]):
                rate, top = 0.0, -math.inf
                for e in range(len(links)):
                    if links[e, 0] == state and rates[k, e, x] > 0:
                        rate, largest = rate + rates[k, e, x], max(largest, abs(payouts[k, e, x]))
                        payouts[k, e, x] += paid[k + 1, links[e, 1], x] if k < _STEPS and links[e, 1] >= 0 else 0.0
                        top = max(top, aversion * payouts[k, e, x])
                fastest[x] = max(fastest[x], rate)
                if k < _STEPS:
                    hazard, ahead = step * rate, paid[k + 1, state, x]
                    leaving = 1 - math.exp(-hazard) if hazard > 1e-8 else hazard
                    shift = max(top, aversion * ahead - hazard)
                    mean = _exp(aversion * ahead - hazard - shift) if aversion else (1 - leaving) * ahead
                    for e in range(len(links)):
                        if links[e, 0] == state and rates[k, e, x] > 0:
                            worth = _exp(aversion * payouts[k, e, x] - shift) if aversion else payouts[k, e, x]
                            mean += leaving * rates[k, e, x] / rate * worth
                    paid[k, state, x] += (shift + math.log(mean)) / aversion if aversion else mean
    return fastest, largest


def frozen(owed: Liability, horizon: float, aversion: float, point: Mapping[str, Any], size: int = 1) -> Frozen:
    """At each of `size` points. It is α times the price that is good to rounding, so the mean needs α = 0."""
    step, where = horizon / _STEPS, {**point, "t": _SHARES * horizon}
    paid, shape = np.zeros((_STEPS + 1, len(owed.payments), size)), (_STEPS + 1, len(owed.moves), size)
    rates, payouts = np.empty(shape), np.zeros(shape)
    for state, stream in enumerate(owed.payments):
        if not stream.rate.is_zero:
            paid[:, state] = step * stream.rate.evaluate(where)
            paid[-1, state] = 0.0
        dates = defaultdict(list)
        for time, amount in stream.sums:
            dates[amount, round(time / (step or 1.0))].append(time)
        for (amount, row), times in dates.items():
            paid[row, state] += len(times) * amount.evaluate({**point, "t": sum(times) / len(times)})
    for k, move in enumerate(owed.moves):
        rates[:, k] = move.rate.evaluate(where)
        if not move.payout.is_zero:
            payouts[:, k] = move.payout.evaluate(where)
    fastest, largest = _step_back(paid, rates, payouts, links_of(owed.moves), step, aversion)
    return Frozen(paid[0, owed.start], fastest, largest)
