"""The one time loop: from the horizon back to the start, stopping at events and saved times."""

from collections.abc import Callable, Sequence

from grids.compiled import aligned_zeros
from grids.grid import Grid
from schemes.field import Field
from schemes.problem import Event, Problem
from schemes.snapshot import Snapshot, apply_event, on_grid
from schemes.stage import Stage
from schemes.stepper import STATE_ROWS, Stepper
from schemes.timeline import Timeline

# Nodes × substeps in one stage. The first bounds the memory of its tables, and the second the wait after Ctrl-C.
_STAGE_NODES, _MOST_STAGE_NODES = 100_000, 4_000_000


def march(
    problem: Problem, grid: Grid, timeline: Timeline, stepper: Stepper, progress: Callable[[int, int], None]
) -> list[Snapshot]:
    """The solution at each of the calendar's saved times, and last at the start. Only these are kept."""
    calendar = timeline.calendar
    if (substeps := timeline.cache.get(stepper)) is None:
        substeps = timeline.cache[stepper] = stepper.substeps(timeline)
    total, final = substeps.step.size, calendar.marks.size - 1
    combined = substeps.combined
    state = aligned_zeros(STATE_ROWS + (0 if combined is None else combined.shape[1]), grid.size)
    values = state[0].reshape(grid.shape) if combined is None else state[STATE_ROWS:].reshape((-1, *grid.shape))
    if not problem.terminal.is_zero:
        values[...] = problem.terminal.evaluate(on_grid(grid, problem.horizon))
        state[1] = state[0]
    kept: dict[int, Snapshot] = {}
    wanted = {*calendar.saved, final}
    done = first = last = 0
    tabled = not getattr(stepper, "unsplit", False)
    length = _STAGE_NODES // grid.size or 1
    for mark in sorted({*wanted, *calendar.events}):
        stop = substeps.ends.item(timeline.ends.item(mark))
        while done < stop:
            if done == last:
                first, last = done, min(total, done + length)
                whole = last - first == total
                part, key = substeps if whole else substeps.between(first, last), (stepper, len(grid.shape))
                steps = timeline.cache.get(key) if whole else None
                stage = Stage(problem, grid, part.late, part.early, part.step, tabled, steps)
                if whole:
                    timeline.cache[key] = stage.steps
                advance = stepper.bind(stage, part.weight, part.flag)
                progress(done, total)
                if last < total and tabled and stage.is_compact:
                    length = max(1, min(_STAGE_NODES // max(grid.shape), _MOST_STAGE_NODES // grid.size))
            begin, done = done, min(stop, last)
            advance(state, begin - first, done - first)
        events: Sequence[Event] = calendar.events.get(mark, ())
        if mark in wanted:
            pending = events if mark else [*events, Event(problem.horizon, update=_replace_by(problem.terminal))]
            found = [values.copy()] if combined is None else combined.dot(state[STATE_ROWS:]).reshape(-1, *grid.shape)
            kept[mark] = Snapshot(grid, calendar.marks.item(mark), found[0], problem.point, pending, found[1:])
        if mark != final:
            for event in reversed(events):
                apply_event(event, grid, values)
            state[1] = state[0]
    return [kept[mark] for mark in (*calendar.saved, final)]


def _replace_by(field: Field) -> Callable[[Field], Field]:
    return lambda value: field
