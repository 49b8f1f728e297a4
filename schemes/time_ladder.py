"""The resolutions in time that error control climbs through."""

from functools import cache
from typing import NamedTuple

from grids.compiled import Indices
from schemes.extrapolated import Extrapolated
from schemes.ladder import Expected
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.stepper import Stepper
from schemes.timeline import Calendar, Timeline

_SMALL = 200  # nodes × steps, below which more steps cost less than one more solve


class TimeRung(NamedTuple):
    multiple: int  # of the calendar's own steps
    columns: int
    size: float


# An extrapolated step gains more from another column than from being shorter, and raising both at once makes the
# error fall steadily. Where dates already force short steps, the lowest rungs differ in their columns alone.
_RISING = tuple(TimeRung(m, k, m * k) for m, k in ((1, 3), (2, 4), (3, 5), (4, 6), (6, 7), (9, 7)))
_CROWDED = (
    *(TimeRung(1, k, 10 * 1.8 ** (k - 5)) for k in (2, 3, 4, 5)),
    TimeRung(2, 5, 16),
    TimeRung(3, 6, 27),
    TimeRung(5, 6, 45),
)


@cache
def _with_columns(columns: int) -> tuple[TimeRung, ...]:
    return tuple(TimeRung(m, columns, m) for m in (1, 2, 3, 5, 8))


class TimeLadder:
    """Rung zero is the first guess. If the caller fixed the steps, each rung doubles them."""

    def __init__(self, problem: Problem, settings: Settings, stepper: Stepper, nodes: float) -> None:
        self.problem, self.stepper, self.fixed = problem, stepper, settings.steps
        self.calendar = Calendar(problem)
        self.least_steps, tol = sum(self.calendar.counts.tolist()), settings.tol
        self._timelines: dict[int, Timeline] = {}
        self._rungs: tuple[TimeRung, ...]
        if not (isinstance(stepper, Extrapolated) and stepper.rises):
            self._rungs = _with_columns(stepper.columns)
            self._first = 2 + (tol < 2e-5 and not getattr(stepper, "precise", False))
        elif self.least_steps >= 12 * problem.steps and max(self.calendar.lengths) <= 2:
            self._rungs, self._first = _CROWDED, 2
        else:
            small = nodes * self.least_steps < _SMALL and not (problem.terms or problem.solver)
            self._rungs, self._first = _RISING, 2 + (tol < 3e-4) + (tol < (3e-6 if small else 3e-7))

    def _rung(self, rung: int) -> TimeRung:
        if self.fixed or not self.least_steps:
            return TimeRung(1, self.stepper.columns, 1)
        beyond = self._first + rung + 1 - len(self._rungs)
        if beyond <= 0:
            return self._rungs[self._first + rung]
        last = self._rungs[-1]
        multiple = round(last.multiple * 1.5**beyond)
        return TimeRung(multiple, last.columns, last.size * multiple / last.multiple)

    def size(self, rung: int) -> float:
        return self.steps(rung) if self.fixed else self._rung(rung).size

    def columns(self, rung: int) -> int:
        return self._rung(rung).columns

    def steps(self, rung: int) -> int:
        return (
            int(self.counts(self.calendar, rung).sum()) if self.fixed else self._rung(rung).multiple * self.least_steps
        )

    def counts(self, calendar: Calendar, rung: int) -> Indices:
        """The steps between each mark and the next."""
        if not self.fixed or not self.least_steps:
            return calendar.counts * self._rung(rung).multiple
        counts = calendar.spread(self.fixed)
        return counts * 2**rung if rung >= 0 else counts // 2**-rung

    def timeline(self, rung: int, calendar: Calendar | None = None) -> Timeline:
        """On the problem's own calendar, or on one with more marks."""
        if calendar is not None:
            return calendar.timeline(self.counts(calendar, rung), self.columns(rung))
        if rung not in self._timelines:
            self._timelines[rung] = self.timeline(rung, self.calendar)
        return self._timelines[rung]

    def is_free(self, rung: int) -> bool:
        """Whether a march on a rung below would save less than laying it out costs."""
        return False

    def expected(self, rung: int, fed_kinks: bool) -> Expected:
        now, before = self._rung(rung), self._rung(rung - 1)
        if now.columns == before.columns:  # where a mode is stiff, many columns fall short of their order
            return Expected(min(self.stepper.order, 4), 1.0) if now.columns > 4 else Expected(self.stepper.order, 0.5)
        if now.multiple == 1:  # one step between dates: superb for a smooth solution, uneven after a kink
            smooth = self.problem.linear and all(span.smooth for span in self.problem.spans)
            return Expected(6.5, 0.4) if smooth else Expected(6, 1.5)
        return Expected(4, 1.5) if fed_kinks else Expected(6, 0.5)
