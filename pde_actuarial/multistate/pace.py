"""Step boundaries that keep pace with fast transitions.

Within a step a life makes one move at most. Where a stay is much shorter than a step, that error does not fall with
the step, so error control would not see it.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from grids.compiled import Array
from pde_actuarial.multistate.chain import Pair
from schemes.errors import UnsupportedError
from schemes.fading import INSTANT
from schemes.field import Field

_MOVES_PER_STEP = 0.5
_MOST_STEPS = 200_000
_PERIOD = 0.25  # years between samples; fixed, so that a longer horizon keeps the dates of a shorter one
_FEW_MOVES = 40.0
_FADED = 1e-14
_EXIT_SHARE = 1 / 4  # what a move into a state with no value counts for
_PACED_EXITS = (1.0, 1000.0)  # the intensities of those that count


def transition_matrices(states: Sequence[str], rates: Mapping[Pair, Array], years: float, interest: Array) -> Array:
    """Among some of the states, the discounted chances over periods of so many years, each with its own rates."""
    from scipy.linalg import expm

    generator = -np.eye(len(states)) * interest[:, None, None]
    for (origin, into), rate in rates.items():
        if origin in states:
            capped, row = np.clip(rate, 0.0, INSTANT), states.index(origin)
            generator[:, row, row] -= capped
            if into in states:
                generator[:, row, states.index(into)] += capped
    return expm(years * generator)


def paced(
    intensities: Mapping[Pair, Field], valued: Collection[str], horizon: float, point: Mapping[str, float]
) -> dict[Pair, Field]:
    """The intensities, with dates that follow the moves into the `valued` states, whose values change with time.

    They follow fast moves out of those states more loosely.
    """
    moving = [pair for pair in intensities if pair[0] in valued or pair[1] in valued]
    if not moving or not horizon:
        return dict(intensities)
    edges = np.append(np.arange(0.0, horizon, _PERIOD), horizon)
    times, length = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    with np.errstate(all="ignore"):
        rates = {pair: field(t=times, **point) + 0 * times for pair, field in intensities.items()}
    origins = list(dict.fromkeys(origin for origin, _ in intensities))
    moves = np.zeros((times.size, len(origins)))
    for pair in moving:
        rate, (least, most) = np.abs(rates[pair]), _PACED_EXITS
        share = rate < INSTANT if pair[1] in valued else (least < rate) * (rate <= most) * _EXIT_SHARE
        moves[:, origins.index(pair[0])] += length * rate * share
    if moves.sum() > _FEW_MOVES:  # leave out the years in which a state is empty
        held, early = np.ones(len(origins)), np.cumsum(moves, axis=0) < _FEW_MOVES
        for k, matrix in enumerate(transition_matrices(origins, rates, _PERIOD, 0 * times)):
            moves[k] *= early[k] | (held * (1 + moves[k]) > _FADED)
            held = held @ matrix
    total = np.append(0.0, np.cumsum(moves.max(axis=1)))
    if total[-1] > _MOST_STEPS * _MOVES_PER_STEP:
        raise UnsupportedError(
            f"the chain's fastest state could be left {total[-1]:,.0f} times within the term, past "
            f"the limit of {_MOST_STEPS * _MOVES_PER_STEP:,.0f}; merge it with the next state"
        )
    dates = np.interp(np.arange(_MOVES_PER_STEP, total[-1], _MOVES_PER_STEP), total, edges).tolist()
    if not dates:
        return dict(intensities)
    fastest = max(moving, key=lambda pair: rates[pair].sum())
    field = intensities[fastest]
    # With no `constant`, so that arithmetic keeps the dates.
    return {**intensities, fastest: Field(field.evaluate, field.names, field.dates.union(dates))}
