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
        pace = _SLOWEST_PACE
        for span in problem.spans:
            pace = _REVERSIONS / span.reversion if span.reversion * pace > _REVERSIONS else pace
        self._step = min((problem.horizon - problem.start) / max(len(lengths), problem.steps), 0.75 * pace)
        self._counts = self.calendar.steps_within(self._step)
        counts = self._counts.tolist()
        self.least_steps, self._share = sum(counts), max(map(truediv, lengths, counts)) / pace
        self._errors = [1.0]  # expected of no column, of one, ...
        for column, substeps in enumerate(SUBSTEPS):
            change, gain = self._errors[-1], self._gain(substeps)
            self._errors.append(change * gain)
            free = gain < 1e-3 and change > 1e-14 and self._nodes * self.least_steps * substeps < _FREE
            if change < settings.tol / 2 and column >= 2 and not free:
                break
        self._first = column

    def _gain(self, substeps: int) -> float:
        return (self._share / substeps) ** 2 if self._share < 0.5 * substeps else 0.25

    def size(self, rung: int) -> float:
        if rung > _MOST_CLIMBS or (columns := self._first + rung + 1) > len(SUBSTEPS):
            return math.inf
        while len(self._errors) <= columns:
            self._errors.append(self._errors[-1] * self._gain(SUBSTEPS[len(self._errors) - 1]))
        return self._errors[columns] ** (-1 / _EXPECTED.order)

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
