"""Snapshots that turn levels and frames into expected utilities, prices and holdings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from grids.compiled import Array
from grids.hermite import Stencils, matching
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import WEALTH, by_line
from schemes.snapshot import FIVE_POINTS, Snapshot

_SLACK = 0.01  # by which marginal utility may rise from one cell to the next


@dataclass(kw_only=True)
class WealthSnapshot(Snapshot, ABC):
    """Its components are the regimes. A point's wealth is a position on the axis, before any price is received."""

    insurer: Insurer

    @classmethod
    def of(cls, snapshot: Snapshot, insurer: Insurer) -> Self:
        return cls(**{field.name: getattr(snapshot, field.name) for field in fields(Snapshot)}, insurer=insurer)

    @cached_property
    def raw(self) -> Snapshot:
        """The components themselves."""
        return Snapshot(**{field.name: getattr(self, field.name) for field in fields(Snapshot)})

    @abstractmethod
    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array: ...

    def derivative(
        self, name: str, order: int = 1, component: int = 0, point: Mapping[str, Any] | None = None
    ) -> Array:
        """By wealth in the money of the day, and otherwise by the axis."""
        point, gauge = self.point if point is None else point, self.insurer.gauge
        span, x = self.grid.mesh(name).span, np.asarray(point[name], dtype=float)
        step = 3e-3 * span.width * (gauge.unit(x) if name == WEALTH else x if span.log else 1.0)
        places = [gauge.position(gauge.wealth(x) + k * step) if name == WEALTH else x + k * step for k in range(-2, 3)]
        change = sum(
            weight * self.value(component, {**point, name: place})
            for weight, place in zip(FIVE_POINTS[order], places, strict=True)
        )
        return np.asarray(change / (step / self.insurer.numeraire(t=self.time) if name == WEALTH else step) ** order)

    @cached_property
    def _holdings(self) -> Array:
        return self.insurer.holdings(self.grid, self.smooth, self.time)

    @abstractmethod
    def holding(self, regime: int, point: Mapping[str, Any], wealth: Any) -> Array:
        """The amount in the stock, for an insurer who has this wealth before what is due now."""

    @abstractmethod
    def is_concave(self) -> bool:
        """Whether the value of each regime is increasing and concave about today's state."""

    def _lines_through(self, point: Mapping[str, Any] | None) -> tuple[dict[str, Array], dict[str, Array], Any]:
        """Points as columns, the lines along wealth through them, and the shape that they had."""
        point, axes = self.point if point is None else point, self.grid.axes
        given = np.broadcast_arrays(*(np.asarray(point[name], dtype=float) for name in axes))
        columns = {name: x.reshape(-1, 1).copy() for name, x in zip(axes, given, strict=True)}
        return columns, {**columns, WEALTH: np.tile(self.grid.mesh(WEALTH).nodes, (given[0].size, 1))}, given[0].shape

    def _near_today(self) -> tuple[Array, Array]:
        """The nodes in the dense part of the wealth axis, and each regime's first component there."""
        mesh = self.grid.mesh(WEALTH)
        near = np.abs(mesh.nodes - mesh.span.centre) <= 1.5 * mesh.span.width
        nodes = mesh.nodes[2:-2][near[2:-2]]  # at the ends it is only taken to be straight
        along = {**self.point, WEALTH: nodes}
        return nodes, np.array(
            [self.grid.interpolate(values, along) for values in self.smooth[: self.insurer.book.size]]
        )


class Primal(WealthSnapshot):
    """Of the HJB equation itself, whose components are levels and frames."""

    def holding(self, regime: int, point: Mapping[str, Any], wealth: Any) -> Array:
        gauge, nodes = self.insurer.gauge, self.grid.mesh(WEALTH).nodes
        point = {**point, WEALTH: self.point[WEALTH]}
        surplus = wealth * self.insurer.numeraire(t=self.time) - self.raw.value(self.insurer.book.size + regime, point)
        position = gauge.position(np.clip(surplus, gauge.wealth(nodes[0]), gauge.wealth(nodes[-1])))
        return self.grid.interpolate(self._holdings[regime], {**point, WEALTH: position})

    def is_concave(self) -> bool:
        gauge, (nodes, levels) = self.insurer.gauge, self._near_today()
        # Each pair of cells counts utility from its middle node, so that nothing overflows.
        changes = levels[:, :-2] - levels[:, 1:-1], levels[:, 2:] - levels[:, 1:-1]
        down, up = (
            -np.expm1(-gauge.aversion * change) / gauge.aversion if gauge.aversion else change for change in changes
        )
        cells = np.diff(gauge.wealth(nodes))
        before, after = -down / cells[:-1], up / cells[1:]
        slack = _SLACK * np.abs(before) + 1e-9 * np.abs(levels).max(initial=0.0) / cells[1:]
        return bool((after <= before + slack).all() and (gauge.peak < np.inf or (after > -slack).all()))


class ExpectedUtility(Primal):
    @property
    def values(self) -> Array:
        return self.insurer.gauge.utility(self.smooth[:1])

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        return self.insurer.gauge.utility(self.raw.value(component, point))

    def certainty_equivalent(self) -> float:
        mesh = self.grid.mesh(WEALTH)
        sure = self.insurer.gauge.level(mesh.nodes)[None] + 0.0
        level = np.full((1, mesh.size), self.raw.value())
        found = matching(sure, level, np.array([[mesh.span.centre]]), Stencils.of(mesh))
        return float(self.insurer.gauge.wealth(found[0, 0]))


class Prices(Primal):
    def _roots(self, lines: Array, references: Array, positions: Array) -> Array:
        """The positions at which a regime's lines are as good as its reference's lines are at these."""
        mesh = self.grid.mesh(WEALTH)
        return matching(lines, references, positions, Stencils.of(mesh))

    def _price(self, roots: Array, frames: Array, positions: Array) -> Array:
        gauge, span = self.insurer.gauge, self.grid.mesh(WEALTH).span
        if not span.cut[0]:  # the lower end stands for the worst case itself
            roots = np.where(roots <= span.lower, -np.inf, roots)
        return (gauge.wealth(roots) - gauge.wealth(positions) + frames) / self.insurer.numeraire(t=self.time)

    @property
    def values(self) -> Array:
        book, values = self.insurer.book, by_line(self.grid, np.array(self.raw.values))
        positions = np.tile(self.grid.mesh(WEALTH).nodes, (values.shape[1], 1))
        prices = [
            self._price(self._roots(values[k], values[book.reference(k)], positions), values[book.size + k], positions)
            for k in book.regimes.values()
        ]
        return np.reshape(prices, (-1, *self.grid.shape[1:]))

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        """The root of the indifference equation."""
        book, (columns, along, shape) = self.insurer.book, self._lines_through(point)
        lines, references = (
            self.grid.interpolate(self.smooth[k], along) for k in (component, book.reference(component))
        )
        frames = self.raw.value(book.size + component, columns)
        return self._price(self._roots(lines, references, columns[WEALTH]), frames, columns[WEALTH]).reshape(shape)
