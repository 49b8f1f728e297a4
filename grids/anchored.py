"""Meshes that put a node on each of some given points."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.mesh import Mesh, Span

_APART = 2.5  # cells, between anchors


@dataclass
class AnchoredSpan(Span):
    """Its meshes have nodes on the `anchors`, in their order and as far as there is room; with none, on the centre.

    A `rigid` mesh is never stretched. Where both ends are cut it slides onto the first anchor.
    """

    anchors: tuple[float, ...] = ()
    rigid: bool = False

    @classmethod
    def of(cls, span: Span, anchors: list[float], rigid: bool = False) -> "AnchoredSpan":
        return cls(
            **{field.name: getattr(span, field.name) for field in fields(Span)}, anchors=tuple(anchors), rigid=rigid
        )

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> Mesh:
        plain = super().mesh(intervals, order, trimmed)
        if self.rigid:
            if not (self.anchors and all(self.cut)):
                return plain
            slide = (plain.index(self.anchors[0]) + 0.5) % 1 - 0.5
            return Mesh(self, plain._origin + slide * plain._step, plain._step, plain.size, order, False)
        whole = super().mesh(intervals, order) if trimmed else plain
        places = [0.0, whole.size - 1.0]
        for x in self.anchors or (self.centre,):
            if self.lower < x < self.upper and min(abs(whole.index(x) - place) for place in places) > _APART:
                places.append(whole.index(x))
        dropped = round(whole.index(float(plain.nodes[0])))
        return _AnchoredMesh(plain, np.sort(places) - dropped)


class _AnchoredMesh(Mesh):
    """A mesh stretched evenly between some `places`, each of which takes the nearest node."""

    def __init__(self, plain: Mesh, places: Array) -> None:
        self._places, self._numbers = places, np.rint(places)
        super().__init__(plain.span, plain._origin, plain._step, plain.size, plain.order, False)

    def _placed(self, index: Any, log: bool) -> Array:
        return super()._placed(np.interp(index, self._numbers, self._places), log)

    def index(self, x: float) -> float:
        return float(np.interp(super().index(x), self._places, self._numbers))
