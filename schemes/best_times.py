"""When waiting on a bound starts or ceases to pay.

With little noise, the best time to stop is one of these. It must then be a step boundary: between two, it would leave
an erratic error that no refinement shows.
"""

from collections.abc import Callable

import numpy as np

from grids.compiled import Array
from schemes.field import Field
from schemes.problem import Problem

_SAMPLES = 400  # of the whole time
_ZOOM, _ROUNDS = 32, 3  # the samples between two that differ in sign, and how often that is repeated
_MOST_TIMES = 100  # more turns than this are noise

Others = Callable[[Array], Array]
"""The components at the problem's point at some times, as (component, time)."""


def _gain(problem: Problem, level: Field, others: Others | None, t: Array) -> Array:
    """The equation's left side at the problem's point, with the bound for V and without any `terms`."""
    where = {**problem.point, "t": t, "component": 0}
    here, moment = level.evaluate(where), 1e-7 * problem.horizon
    gain = (level.evaluate({**where, "t": t + moment}) - level.evaluate({**where, "t": t - moment})) / (2 * moment)
    gain = gain + problem.source.evaluate(where) - problem.discount.evaluate(where) * here
    for span in problem.spans:
        x = problem.point[span.name]
        step = 1e-3 * span.width * (x if span.log else 1.0)
        if span.name in level.names and span.lower <= x - step and x + step <= span.upper:
            down, up = (level.evaluate({**where, span.name: x + move}) for move in (-step, step))
            for part, change in (
                (problem.drift, (up - down) / (2 * step)),
                (problem.diffusion, (up - 2 * here + down) / step**2),
            ):
                gain = gain + (part[span.name].evaluate(where) * change if span.name in part else 0.0)
    for transfer in problem.transfers:
        if transfer.origin == 0:
            received = transfer.payout.evaluate(where)
            for component, share in transfer.into if others else ():
                received = received + share.evaluate(where) * others(t)[component]  # type: ignore[misc]
            gain = gain + transfer.rate.evaluate(where) * (received - here)
    noise = 1e-8 * np.abs(here) / problem.horizon
    return np.where(np.abs(gain) > noise, gain, 0.0) + np.zeros(t.shape)


def switching_times(problem: Problem, level: Field, others: Others | None = None) -> list[float]:
    """The times, other than the problem's dates, at which the gain from waiting turns into a loss, or back."""
    if not any("t" in field.names for field in (level, *problem.fields())) and not others:
        return []
    length = problem.horizon - problem.start
    events = [event.time for event in problem.events]
    known = np.array(sorted({problem.start, problem.horizon, *level.dates, *problem.all_dates, *events}))
    gap = 1e-6 * problem.horizon
    times = np.concatenate((np.linspace(problem.start, problem.horizon, _SAMPLES), known - gap, known + gap))
    times = np.unique(times[(times > problem.start + gap / 2) & (times < problem.horizon - gap / 2)])[None]
    if length <= 4 * gap:
        return []
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS + 1):
            gain = _gain(problem, level, others, times.ravel()).reshape(times.shape)
            turns = ((gain[:, :-1] > 0) != (gain[:, 1:] > 0)) & np.isfinite(gain[:, :-1] + gain[:, 1:])
            turns &= np.searchsorted(known, times[:, :-1] - gap / 2) == np.searchsorted(known, times[:, 1:] + gap / 2)
            if len(times) > 1 or times.shape[1] == _ZOOM:
                turns &= np.cumsum(turns, axis=1) == 1
            early, late = times[:, :-1][turns], times[:, 1:][turns]
            if not 0 < early.size <= _MOST_TIMES:
                return []
            times = np.linspace(early, late, _ZOOM, axis=1)
    return ((early + late) / 2).tolist()
