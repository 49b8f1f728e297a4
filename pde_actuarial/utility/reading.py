"""Snapshots that turn levels and frames into expected utilities, prices and holdings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from grids.compiled import Array
from grids.hermite import matching
from pde_actuarial.utility.hjb import WEALTH, Hamiltonian, by_line
from schemes.snapshot import Snapshot

_DIFFERENCES = {1: (1 / 12, -2 / 3, 0.0, 2 / 3, -1 / 12), 2: (-1 / 12, 4 / 3, -5 / 2, 4 / 3, -1 / 12)}


@dataclass(frozen=True, kw_only=True)
class Reading(Snapshot, ABC):
    """Its components are the regimes. A point's wealth is a position on the axis, before any price is received."""

    terms: Hamiltonian

    @classmethod
    def of(cls, snapshot: Snapshot, terms: Hamiltonian) -> Self:
        return cls(**{field.name: getattr(snapshot, field.name) for field in fields(Snapshot)}, terms=terms)

    @cached_property
    def raw(self) -> Snapshot:
        """The levels and the frames themselves."""
        return Snapshot(**{field.name: getattr(self, field.name) for field in fields(Snapshot)})

    @abstractmethod
    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array: ...

    def derivative(
        self, name: str, order: int = 1, component: int = 0, point: Mapping[str, Any] | None = None
    ) -> Array:
        """By wealth in the money of the day, and otherwise by the axis."""
        point, gauge = self.point if point is None else point, self.terms.gauge
        span, x = self.grid.mesh(name).span, np.asarray(point[name], dtype=float)
        step = 3e-3 * span.width * (gauge.unit(x) if name == WEALTH else x if span.log else 1.0)
        places = [gauge.position(gauge.wealth(x) + k * step) if name == WEALTH else x + k * step for k in range(-2, 3)]
        change = sum(
            weight * self.value(component, {**point, name: place})
            for weight, place in zip(_DIFFERENCES[order], places, strict=True)
        )
        return np.asarray(change / (step / self.terms.numeraire(t=self.time) if name == WEALTH else step) ** order)

    @cached_property
    def _holdings(self) -> Array:
        return self.terms.holdings(self.grid, self.smooth, self.time)

    def holding(self, regime: int, point: Mapping[str, Any], wealth: Any) -> Array:
        """The amount in the stock, for an insurer who has this wealth before what is due now."""
        gauge, nodes = self.terms.gauge, self.grid.mesh(WEALTH).nodes
        point = {**point, WEALTH: self.point[WEALTH]}
        surplus = wealth * self.terms.numeraire(t=self.time) - self.raw.value(self.terms.book.size + regime, point)
        position = gauge.position(np.clip(surplus, gauge.wealth(nodes[0]), gauge.wealth(nodes[-1])))
        return self.grid.interpolate(self._holdings[regime], {**point, WEALTH: position})


class ExpectedUtility(Reading):
    @property
    def values(self) -> Array:
        return self.terms.gauge.utility(self.smooth[:1])

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        return self.terms.gauge.utility(self.raw.value(component, point))

    def certainty_equivalent(self) -> float:
        mesh = self.grid.mesh(WEALTH)
        sure, level = self.terms.gauge.level(mesh.nodes)[None] + 0.0, np.full((1, mesh.size), self.raw.value())
        found = matching(sure, level, np.array([[mesh.span.centre]]), mesh.nodes, mesh.first, mesh.second, mesh.start)
        return float(self.terms.gauge.wealth(found[0, 0]))


class Prices(Reading):
    def _roots(self, lines: Array, references: Array, positions: Array) -> Array:
        """The positions at which a regime's lines are as good as its reference's lines are at these."""
        mesh = self.grid.mesh(WEALTH)
        return matching(lines, references, positions, mesh.nodes, mesh.first, mesh.second, mesh.start)

    def _price(self, roots: Array, frames: Array, positions: Array) -> Array:
        gauge = self.terms.gauge
        return (gauge.wealth(roots) - gauge.wealth(positions) + frames) / self.terms.numeraire(t=self.time)

    @property
    def values(self) -> Array:
        book, values = self.terms.book, by_line(self.grid, np.array(self.raw.values))
        positions = np.tile(self.grid.mesh(WEALTH).nodes, (values.shape[1], 1))
        prices = [
            self._price(self._roots(values[k], values[book.reference(k)], positions), values[book.size + k], positions)
            for k in book.regimes.values()
        ]
        return np.reshape(prices, (-1, *self.grid.shape[1:]))

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        """The root of the indifference equation."""
        point, book, nodes = self.point if point is None else point, self.terms.book, self.grid.mesh(WEALTH).nodes
        given = np.broadcast_arrays(*(np.asarray(point[name], dtype=float) for name in self.grid.axes))
        columns = {name: x.reshape(-1, 1).copy() for name, x in zip(self.grid.axes, given, strict=True)}
        along = {**columns, WEALTH: np.tile(nodes, (given[0].size, 1))}
        lines, references = (
            self.grid.interpolate(self.smooth[k], along) for k in (component, book.reference(component))
        )
        frames = self.raw.value(book.size + component, columns)
        return self._price(self._roots(lines, references, columns[WEALTH]), frames, columns[WEALTH]).reshape(
            given[0].shape
        )
