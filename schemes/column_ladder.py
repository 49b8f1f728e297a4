"""The resolutions in time for `Romberg`: every rung has the same steps, and one more column than the last."""

import math
from operator import truediv

from grids.compiled import Indices
from schemes.ladder import Expected
from schemes.problem import Problem
from schemes.romberg import SUBSTEPS
from schemes.settings import Settings
from schemes.stepper import Stepper
from schemes.time_ladder import TimeLadder
from schemes.timeline import Calendar

# A column with substeps of length h is expected to cut the error by (h / pace)².
_SLOWEST_PACE, _REVERSIONS = 20.0, 4.0
_FREE = 30_000  # nodes × substeps that cost little beside the rest of a solve
_MOST_CLIMBS = 4  # a solution that needs more is not smooth
_EXPECTED = Expected(8, 3.0, nominal=True)  # a slower term may hide beneath terms that fall so fast


class ColumnLadder(TimeLadder):
    """A rung's size is such that its expected error falls at a fixed order."""

    def __init__(self, problem: Problem, settings: Settings, stepper: Stepper, nodes: float) -> None:
        self.problem, self.stepper, self.fixed, self._timelines = problem, stepper, None, {}
        self.calendar, self._nodes = Calendar(problem), nodes + 20
        lengths = self.calendar.lengths
        pace = 1 / max([1 / _SLOWEST_PACE] + [span.reversion / _REVERSIONS for span in problem.spans])
        self._step = min((problem.horizon - problem.start) / max(len(lengths), problem.steps), 0.75 * pace)
        self._counts = self.calendar.steps_within(self._step)
        counts = self._counts.tolist()
        self.least_steps, share = sum(counts), max(map(truediv, lengths, counts)) / pace
        self._gains = [(share / substeps) ** 2 if share < 0.5 * substeps else 0.25 for substeps in SUBSTEPS]
        change = 1.0  # that the next column makes
        for column, (substeps, gain) in enumerate(zip(SUBSTEPS, self._gains, strict=True)):
            free = gain < 1e-3 and change > 1e-14 and self._nodes * self.least_steps * substeps < _FREE
            if column >= 2 and change < settings.tol / 2 and not free:
                break
            change *= gain
        self._first = column

    def size(self, rung: int) -> float:
        if rung > _MOST_CLIMBS or self.columns(rung) > len(SUBSTEPS):
            return math.inf
        return math.prod(self._gains[: self.columns(rung)]) ** (-1 / _EXPECTED.order)

    def columns(self, rung: int) -> int:
        return self._first + rung + 1

    def steps(self, rung: int) -> int:
        return self.least_steps

    def counts(self, calendar: Calendar, rung: int) -> Indices:
        return self._counts if calendar is self.calendar else calendar.steps_within(self._step)

    def is_free(self, rung: int) -> bool:
        return self._nodes * self.least_steps * SUBSTEPS[self.columns(rung) - 1] < _FREE / 5

    def expected(self, rung: int, fed_kinks: bool) -> Expected:
        return _EXPECTED
