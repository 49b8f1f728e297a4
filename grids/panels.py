"""Adaptive panels: locate the kinks and jumps of a function that is only known by calling it, in bulk."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from grids.compiled import Array, Indices, filled, inner_kernel, kernel, lean_kernel
from grids.switches import UNWATCHED, Watch
from grids.waves import count_waves, rounding_noise

# Lobatto points see a kink right up to a panel's edge. The outer two sit just inside: far enough to stay on this side
# of a jump despite rounding, also in a tiny cell.
_LOBATTO = np.concatenate(([-1.0], np.sort(legendre.Legendre.basis(6).deriv().roots().real), [1.0]))
POINTS = (1 + _LOBATTO * (1 - 2e-7)) / 2
WEIGHTS = 1 / (42 * legendre.Legendre.basis(6)(_LOBATTO) ** 2)
TOP_COEFFICIENTS = np.ascontiguousarray(np.linalg.inv(legendre.legvander(2 * POINTS - 1, 6))[5:])

_SCAN_PANELS, _SCAN_SPLIT, _MOST_PANELS = 240, 48, 200_000
_MOST_FOLLOWED = 1000  # more changes of branch than this, none of which shows, are rounding
USUAL_MISFIT = 1e-6
_ONLY_LINE = np.zeros(1, np.int64)

# The columns of a panel in a search. The last two say why its parent was split.
_LEFT, _WIDTH, _LINE, _MISFIT, _FOLLOWED = range(5)
# What a search notes of a panel.
_BREAK, _SWITCH, _LIVELY = range(3)


@inner_kernel
def roughness(values: Array, panel: int) -> tuple[float, float]:
    """How far one panel's values are from a low polynomial, and their size."""
    fifth = sixth = size = 0.0
    for k in range(7):
        fifth += TOP_COEFFICIENTS[0, k] * values[panel, k]
        sixth += TOP_COEFFICIENTS[1, k] * values[panel, k]
        size = max(size, abs(values[panel, k]))
    return max(abs(sixth), 0.03 * abs(fifth)), size


@inner_kernel
def hides_switch(changes: float, misfit: float, size: float) -> bool:
    """Whether a function changes branch in a panel more often than its values show."""
    return changes > (misfit > 1e-7 * size)


@inner_kernel
def _note(notes: Array, row: int, kind: int, line: float, left: float, width: float, misfit: float) -> int:
    notes[row, 0], notes[row, 1], notes[row, 2], notes[row, 3], notes[row, 4] = kind, line, left, width, misfit
    return row + 1


@inner_kernel
def _has_neighbour(panels: Array, family: int) -> bool:
    """Whether the parent of a family lay beside another panel that was split."""
    line, left, near = panels[family, _LINE], panels[family, _LEFT], 1.5 * _SCAN_SPLIT * panels[family, _WIDTH]
    before, after = family - _SCAN_SPLIT, family + _SCAN_SPLIT
    return (before >= 0 and panels[before, _LINE] == line and left - panels[before, _LEFT] < near) or (
        after < panels.shape[0] and panels[after, _LINE] == line and panels[after, _LEFT] - left < near
    )


@inner_kernel
def _stands_out(misfits: Array, family: int, panel: int) -> bool:
    """Whether a panel is far rougher than the nearest of its family, as at a kink."""
    before = misfits[panel - 1] if panel > family else 0.0
    after = misfits[panel + 1] if panel + 1 < family + _SCAN_SPLIT else 0.0
    return misfits[panel] > 1e3 * max(before, after)


@kernel
def _descend(
    panels: Array, values: Array, changes: Array, typical: float, depth: int, slack: float
) -> tuple[Array, Array, Array]:
    """Split the panels that are rough, or whose `changes` of branch are more than their roughness accounts for.

    It returns the new panels, their points, and notes on the families in which the search has ended.
    """
    count = panels.shape[0]
    why, notes, noted, split = np.zeros((count, 2)), np.empty((count // 2 + 3 * count // _SCAN_SPLIT + 4, 5)), 0, 0
    misfits = np.empty(count)
    for family in range(0, count, _SCAN_SPLIT):
        worst, largest, where, switch, rough, followed = -1.0, typical, family, family, False, False
        total = 0.0
        for p in range(family, min(family + _SCAN_SPLIT, count)):
            misfit, size = roughness(values, p)
            size, width, misfits[p] = max(size, typical), panels[p, _WIDTH], misfit
            allowed = max(slack, 2e-15) if depth != 1 and misfit < 1e-5 * size else 2e-15
            if misfit * width > allowed * size and width > 2e-14:
                why[p, 0], rough = misfit, True
            if changes.size and panels[p, _FOLLOWED] and changes[p] > 0:
                switch = p
                if hides_switch(changes[p], misfit, size) and width > 1e-12:
                    why[p, 1], followed = 1.0, True
            split += why[p, 0] + why[p, 1] > 0
            largest, total = max(largest, size), total + misfit
            if misfit > worst:
                worst, where = misfit, p
        left, width, line = panels[family, _LEFT], panels[family, _WIDTH], panels[family, _LINE]
        before = panels[family, _MISFIT]
        # Where a function is only steep, its misfit falls fast or is spread evenly, and the next panel was rough too.
        # In the narrowest panels that means only that rounding has smeared a break.
        smooth = (worst < 1e-5 * before or worst < 0.2 * total) and width > 1e-10 and _has_neighbour(panels, family)
        if before > 0 and depth >= 2 and not (rough or smooth):
            noted = _note(notes, noted, _BREAK, line, panels[where, _LEFT], width, before)
        for p in range(family, family + _SCAN_SPLIT if depth >= 2 else 0):  # a fainter kink beside the worst one
            faint = p != where and why[p, 0] == 0 and misfits[p] * width > 2e-15 * largest
            if faint and _stands_out(misfits, family, p):
                noted = _note(notes, noted, _BREAK, line, panels[p, _LEFT], width, before)
        if panels[family, _FOLLOWED] and width <= 1e-12 and not (rough or followed):
            noted = _note(notes, noted, _SWITCH, line, panels[switch, _LEFT], width, before)
        if before > 1e-9 * largest and worst < 1e-5 * before and width > 1e-10:  # only what is smooth falls so fast
            noted = _note(notes, noted, _LIVELY, line, left, width * _SCAN_SPLIT, before)
    children, points, c = np.empty((split * _SCAN_SPLIT, 5)), np.empty((split * _SCAN_SPLIT, 7)), 0
    for p in range(count):
        width = panels[p, _WIDTH] / _SCAN_SPLIT
        for part in range(_SCAN_SPLIT * (why[p, 0] + why[p, 1] > 0)):
            children[c, _LEFT], children[c, _WIDTH] = panels[p, _LEFT] + part * width, width
            children[c, _LINE], children[c, _MISFIT], children[c, _FOLLOWED] = panels[p, _LINE], why[p, 0], why[p, 1]
            for k in range(7):
                points[c, k] = children[c, _LEFT] + width * POINTS[k]
            c += 1
    return children, points, notes[:noted]


@cache
def _first_panels(lines: int, each: int) -> tuple[Array, Array]:
    """With uneven edges, so that no kink at a round number hides on one."""
    edges = np.concatenate(([0.0], (np.arange(1, each) - 0.2360679775) / each, [1.0]))
    panels = np.zeros((lines, each, 5))
    panels[..., _LEFT], panels[..., _WIDTH], panels[..., _FOLLOWED] = edges[:-1], np.diff(edges), 1.0
    panels[..., _LINE] = np.arange(lines)[:, None]
    rows = panels.reshape(-1, 5)
    return rows, rows[:, _LEFT, None] + rows[:, _WIDTH, None] * POINTS


@lean_kernel
def _typical(values: Array, onward: bool) -> float:
    """The size of a function in the middle half, unless that would dwarf its central kinks, or `onward` its first."""
    middle, largest, nearest = values.shape[0] // 2, 0.0, 0.0
    for distance in range(middle // 2):
        size = max(roughness(values, middle + distance)[1], roughness(values, middle - 1 - distance)[1])
        largest, nearest = max(largest, size), nearest if nearest > 0.0 else size
    for p in range(middle if onward else 0):
        size = roughness(values, p)[1]
        if size > 0.0:
            return min(largest, 1e3 * min(nearest, size))
    return min(largest, 1e3 * nearest)


class Features(NamedTuple):
    """What a search found along one line, as shares of its length, in order."""

    breaks: list[float]  # kinks and jumps
    switches: list[float]  # changes of branch that leave no mark on this line, though they may on another
    lively: list[float]  # the edges of pieces that resolve where it is smooth, but far from a low polynomial
    steep: bool  # whether those show something narrower than the cells of a grid


_PLAIN = Features([], [], [], False)


def survey(
    function: Callable[[Array, Indices], Array],
    lines: int = 1,
    onward: bool = False,
    slack: float = 0.0,
    misfits: Sequence[float] = (USUAL_MISFIT,),
) -> list[Features]:
    """The features of a function along some lines. It takes shares of their length, and the number of the line.

    A function that is rough everywhere gets none. `onward` attends most to the start, as suits a function of time.
    `slack` is the relative error that misplacing a kink may leave in an integral, and `misfits` say for each line how
    far from a low polynomial its lively pieces may be.
    """
    panels, points = _first_panels(lines, each := _SCAN_PANELS if lines == 1 else _SCAN_PANELS // 5)
    notes: list[list[float]] = []
    sampled: list[Array] = []
    followed = 1
    while 0 < len(panels) <= _MOST_PANELS:
        line = panels[:, _LINE, None].astype(int) if lines > 1 else _ONLY_LINE
        if 0 < followed <= _MOST_FOLLOWED * _SCAN_SPLIT:
            with Watch(points.shape) as watch:
                values = filled(function(points, line), points.shape)
            changes = watch.changes
        else:
            values, changes = filled(function(points, line), points.shape), UNWATCHED
        if not sampled:
            if watch.blind and len(panels) == lines * each and values[0, 0] == values[-1, -1] and not np.ptp(values):
                panels, points = _first_panels(lines, 100 * each)  # it is hardly meant to be constant
                continue
            typical = _typical(values[: len(values) // lines], onward)
        panels, points, found = _descend(
            panels, values, changes, typical, len(sampled), slack * (lines > 1 or bool(sampled))
        )
        sampled.append(values)
        notes += found.tolist()
        followed = followed and len(panels) and int(np.count_nonzero(panels[:, _FOLLOWED]))
    if notes:
        features = [_features([note for note in notes if note[1] == k], sampled, misfits[k]) for k in range(lines)]
    else:
        features = [_PLAIN] * lines
    return [_cut_by_waves(features[0], sampled[0], function)] if onward else features


def _cut_by_waves(found: Features, values: Array, function: Callable[[Array, Indices], Array]) -> Features:
    """Steps that are longer than a wave can sample it at one phase, and agree with one another on a wrong mean."""
    points, breaks = _first_panels(1, len(values))[1], np.array(found.breaks, float)
    if (waves := count_waves(values, points, breaks, 0.0)) >= 2:
        waves = count_waves(values, points, breaks, rounding_noise(lambda x: function(x, _ONLY_LINE)))
    if waves < 2 or len(found.lively) > waves:
        return found
    return found._replace(lively=sorted(found.lively + [k / (waves + 1) for k in range(1, waves + 1)]))


def _features(notes: list[list[float]], sampled: list[Array], allowed: float) -> Features:
    breaks = sorted([left + width / 2 for kind, _, left, width, _ in notes if kind == _BREAK])
    if len(breaks) == len(notes):
        return Features(breaks, [], [], False)
    switches = sorted(left + width / 2 for kind, _, left, width, _ in notes if kind == _SWITCH)
    largest = max(np.abs(values).max() for values in sampled)
    lively = [(left, width, misfit / largest) for kind, _, left, width, misfit in notes if kind == _LIVELY]
    return Features(
        breaks,
        [x for x in switches if all(abs(x - other) > 1e-7 for other in breaks)],
        *_resolving(sorted(panel for panel in lively if panel[2] > 1e-9), allowed),
    )


def _resolving(panels: list[tuple[float, float, float]], allowed: float) -> tuple[list[float], bool]:
    """Cuts for smooth panels, given in order as (left, width, relative misfit), and whether they are steep."""
    cuts: list[float] = []
    for k, (left, width, misfit) in enumerate(panels):
        pieces = int((misfit / allowed) ** (1 / 6)) + 1
        cuts += [left + width * piece / pieces for piece in range(pieces + 1)]
        if width < 1e-3:  # the tails of a narrow bump must not be lost in one wide piece
            before = sum(panels[k - 1][:2]) if k else 0.0
            after = panels[k + 1][0] if k + 1 < len(panels) else 1.0
            cuts += [
                x for far in (2, 6, 18) for x in (left - far * width, left + (far + 1) * width) if before < x < after
            ]
    cuts = sorted({round(x, 14) for x in cuts})
    inside = bool(cuts) and cuts[0] > 0 and cuts[-1] < 1  # what merely grows fast is liveliest at an end
    return cuts, inside or any(misfit > USUAL_MISFIT for _, _, misfit in panels)


def find_breaks(function: Callable[[Array], Array], lower: float, upper: float, bumps: bool = False) -> list[float]:
    """The kinks and jumps of a function between two points, in order.

    With `bumps`, for a function of time, it adds where it varies fast, and where it may break at another state.
    """
    [found] = survey(lambda x, _: function(lower + (upper - lower) * x if lower else upper * x), onward=bumps)
    shares = sorted(found.breaks + found.switches + found.lively) if bumps else found.breaks
    return [lower + (upper - lower) * share for share in shares]
