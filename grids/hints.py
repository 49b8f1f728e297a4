"""Where a function of some meshes' variables is rough, found by searching along a few lines through them."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grids.compiled import Array, Indices, filled
from grids.line_averages import NARROW
from grids.mesh import Mesh
from grids.panels import USUAL_MISFIT, Features, survey

FIRST_SHEET = np.zeros(1, np.int64)
_SLACK = 3e-4  # of the accuracy: every grid shares the error of a misplaced kink, so error control cannot see it
_STRADDLE, _FOURTH_DIFFERENCES = 5e-6 * np.arange(-3.0, 4.0), np.diff(np.eye(7), 4)

# Places are shares of a mesh. Lines along every mesh but the first cross the others at these.
_MIDDLE, _BESIDE = 0.48, 0.49
_CROSSINGS = (0.07, _MIDDLE, _BESIDE, 0.93)
_SAME_PLACE = 1e-5  # a break is located no better
_GRAZING = 0.3  # the slope below which a break crosses too few of the lines along the first mesh
_MOST_POCKETS = 16

Function = Callable[[Sequence[Array], Indices], Array]
"""Takes one coordinate array per mesh and the number of the sheet, all broadcasting together."""

Line = tuple[int, tuple[float, ...]]
"""The mesh that it runs along, and its place on each mesh."""


class Hints(NamedTuple):
    """What a search tells the quadrature."""

    cuts: list[list[float]]  # for each mesh, where to cut its cells
    narrowest: float  # the least distance between two features, in cells
    steep: bool  # some feature is smooth, but narrow beside the cells
    leading: int = 0  # the mesh that had better come first, since only that one adapts to a break that moves

    @property
    def spiked(self) -> bool:
        """Whether a cell may hold a whole bump, of which the B-spline keeps only four orders."""
        return self.narrowest < (1.0 if self.steep else NARROW)


@cache
def _first_lines(count: int) -> tuple[Line, ...]:
    return (0, (_MIDDLE,) * count), *[(axis, (place,) * count) for axis in range(1, count) for place in _CROSSINGS]


@lru_cache(maxsize=8)
def _layout(lines: tuple[Line, ...]) -> Array:
    """By mesh and line: how far the line runs along the mesh, and where it starts."""
    runs = np.arange(len(lines[0][1]))[:, None] == [axis for axis, _ in lines]
    return np.array([runs, ~runs * np.array([places for _, places in lines]).T])


def _along(function: Function, meshes: Sequence[Mesh], lines: Sequence[Line]) -> Callable[[Array, Indices], Array]:
    """The function by the share of a line and that line's number."""
    if len(meshes) == 1:
        return lambda share, line: function([meshes[0].position(share * (meshes[0].size - 1.0))], FIRST_SHEET)
    runs, starts = _layout(tuple(lines)) * np.array([[mesh.size - 1.0] for mesh in meshes])
    return lambda share, line: function(
        [mesh.position(runs[k][line] * share + starts[k][line]) for k, mesh in enumerate(meshes)], FIRST_SHEET
    )


def _misfit(axis: int, accuracy: float) -> float:
    """Every grid shares the error on the pieces of a steep feature too. The first mesh's rule has twice the order."""
    return min(USUAL_MISFIT, 0.1 * accuracy if axis else math.sqrt(1e-5 * accuracy))


def _search(function: Function, meshes: Sequence[Mesh], lines: Sequence[Line], accuracy: float) -> list[Features]:
    misfits = [_misfit(axis, accuracy) for axis, _ in lines]
    return survey(_along(function, meshes, lines), len(lines), slack=_SLACK * accuracy, misfits=misfits)


def find_hints(function: Function, meshes: Sequence[Mesh], accuracy: float) -> Hints:
    """From the first sheet. With several meshes, only breaks that run straight across the others are of use."""
    lines = _first_lines(len(meshes))
    found, leading = _search(function, meshes, lines, accuracy), 0
    cuts = [(share, line) for line, features in enumerate(found) for share in features.breaks]
    if len(meshes) > 1:
        cuts = _staying_put(function, meshes, lines, cuts) + _straight_switches(lines, found)
        leading = next((axis for axis in range(1, len(meshes)) if _needs_adapting(axis, found)), 0)
        if further := _through_pockets(lines, found, cuts):
            more = _search(function, meshes, further, accuracy)
            cuts += [(share, line) for line, features in enumerate(more, len(lines)) for share in features.breaks]
            lines, found = (*lines, *further), found + more
    narrowest = 1.0
    for line, features in enumerate(found):
        axis = lines[line][0]
        cells, marks = meshes[axis].size - 1.0, sorted(features.breaks + features.switches)
        narrowest = min([narrowest, *[cells * (b - a) for a, b in pairwise(marks) if b > a]])
        if features.steep:
            pieces = 4 * (USUAL_MISFIT / _misfit(axis, accuracy)) ** (1 / 6)  # the width of a bump
            narrowest = min(narrowest, pieces * cells * float(np.diff(features.lively).min()))
            cuts += [(share, line) for share in features.lively]
    shares: list[list[float]] = [[] for _ in meshes]
    for share, line in sorted(cuts):
        if not (own := shares[lines[line][0]]) or share > own[-1] + 1e-13:
            own.append(share)
    places = [mesh.position((mesh.size - 1.0) * np.array(shares[k])).tolist() for k, mesh in enumerate(meshes)]
    return Hints(places, narrowest, any(features.steep for features in found), leading)


def _staying_put(
    function: Function, meshes: Sequence[Mesh], lines: Sequence[Line], breaks: list[tuple[float, int]]
) -> list[tuple[float, int]]:
    """Those that are still there when their line is moved a little."""
    if not breaks:
        return []
    moved = [(axis, (places[0] + (0.05 if places[0] < 0.5 else -0.04),) * len(places)) for axis, places in lines]
    shares, numbers = np.array(breaks).T[:, :, None]
    values = _along(function, meshes, [*lines, *moved])(
        np.minimum(np.abs(shares + _STRADDLE), 1.0), np.array([numbers, numbers + len(lines)], np.int64)
    )
    here, there = np.abs(filled(values, (2, len(breaks), 7)) @ _FOURTH_DIFFERENCES).max(axis=2).tolist()
    return [each for each, one, other in zip(breaks, here, there, strict=True) if other > 1e-3 * one]


def _distance(place: float, features: Features) -> float:
    return min([abs(place - other) for other in features.breaks + features.switches], default=math.inf)


def _centre(features: Features) -> float:
    return features.lively[len(features.lively) // 2]


def _straight_switches(lines: Sequence[Line], found: Sequence[Features]) -> list[tuple[float, int]]:
    """Those at one place on neighbouring lines. They may be breaks between the lines, within a window."""
    return [
        (share, line)
        for line in range(1, len(lines) - 1)
        for share in found[line].switches
        if lines[line + 1][0] == lines[line][0] and _distance(share, found[line + 1]) < 1e-9
    ]


def _needs_adapting(axis: int, found: Sequence[Features]) -> bool:
    """Whether a feature along this mesh moves with the others, but hardly crosses the lines along the first."""
    low, middle, beside, high = found[1 + len(_CROSSINGS) * (axis - 1) :][: len(_CROSSINGS)]
    alone = not (found[0].breaks or found[0].switches or found[0].steep)
    most = math.inf if alone else _GRAZING * (_BESIDE - _MIDDLE)
    for place in middle.breaks + middle.switches:
        if _SAME_PLACE < (move := _distance(place, beside)) < most:
            return True
        if move <= _SAME_PLACE and any(_SAME_PLACE < _distance(place, end) < 0.01 for end in (low, high)):
            return True
    far = [_centre(features) for features in (low, high) if features.steep]
    return middle.steep and (alone or any(abs(_centre(middle) - other) < _GRAZING * _MIDDLE for other in far))


def _through_pockets(lines: Sequence[Line], found: Sequence[Features], cuts: list[tuple[float, int]]) -> list[Line]:
    """Lines through each window or bump that the first lines all pass by, for it may hold features of its own."""
    count, further = len(lines[0][1]), []
    for across in range(count):
        own = [features for (axis, _), features in zip(lines, found, strict=True) if axis == across]
        edges = {round(share, 5) for share, line in cuts if lines[line][0] == across}
        edges.update([] if across else [round(share, 5) for share in own[0].switches])
        crossed = (_MIDDLE,) if across else _CROSSINGS
        places = [(a + b) / 2 for a, b in pairwise(sorted(edges)) if not any(a < each < b for each in crossed)]
        if not across or not edges.isdisjoint(round(share, 5) for share in own[1].switches):
            places += own[bool(across)].switches  # the square in a bump switches at its top
        places += [_centre(features) for features in own[:2] if features.steep]
        for place in sorted(places)[:: 1 + len(places) // _MOST_POCKETS]:
            at = tuple(place if k == across else _MIDDLE for k in range(count))
            further += [(axis, at) for axis in range(count) if axis != across]
    return further
