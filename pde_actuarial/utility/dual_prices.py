"""Snapshots of the dual equation, which turn it back into prices and holdings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.utility.dual import Dual
from pde_actuarial.utility.moves import WEALTH, by_line
from pde_actuarial.utility.snapshots import WealthSnapshot
from schemes.conjugate import matching_conjugates

_SLACK = 0.01  # of the money at stake: the ripple that a corner may leave
_HALVINGS = 12  # of the axis in the search for a wealth, after which a straight line is good to 1e-6


@dataclass(kw_only=True)
class DualPrices(WealthSnapshot):
    insurer: Dual

    def _parts(self, regime: int) -> list[int]:
        """The components of a regime and its reference."""
        book = self.insurer.book
        return [k + part for part in (0, book.size) for k in (regime, book.reference(regime))]

    def _prices(self, regime: int, lines: Array, stock: Array, positions: Array) -> Array:
        """At `positions` (line, any), from those components along lines with these stock prices."""
        insurer = self.insurer
        offsets = insurer.offsets(np.array(self._parts(regime)[:2]), self.time, stock)
        wealth = insurer.gauge.wealth(positions)
        found = matching_conjugates(lines, *insurer.line(self.grid), offsets, wealth)
        return (found - wealth) / insurer.numeraire(t=self.time)

    @property
    def values(self) -> Array:
        grid = self.grid
        values = by_line(grid, np.array(self.raw.values))
        stock = grid.coordinates["stock"] + np.zeros(grid.shape[1:])
        positions = np.tile(grid.mesh(WEALTH).nodes, (values.shape[1], 1))
        prices = [
            self._prices(k, values[self._parts(k)], stock[..., 0], positions)
            for k in self.insurer.book.regimes.values()
        ]
        return np.reshape(prices, (-1, *grid.shape[1:]))

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        """The root of the indifference equation."""
        columns, along, shape = self._lines_through(point)
        lines = np.array([self.raw.value(k, along) for k in self._parts(component)])
        return self._prices(component, lines, columns["stock"], columns[WEALTH]).reshape(shape)

    def holding(self, regime: int, point: Mapping[str, Any], wealth: Any) -> Array:
        grid, nodes, wealths = self.grid, self.grid.mesh(WEALTH).nodes, self.smooth[regime]

        def at(values: Array, place: Any) -> Array:
            return grid.interpolate(values, {**point, WEALTH: place})

        due = self.raw.value(regime, {**point, WEALTH: nodes[0]}) - at(wealths, nodes[0])
        left = wealth * self.insurer.numeraire(t=self.time) - due
        lower, step = nodes[0], nodes[-1] - nodes[0]
        for _ in range(_HALVINGS):
            step /= 2
            lower = lower + step * (at(wealths, lower + step) < left)
        poorer, richer = at(wealths, lower), at(wealths, lower + step)
        least = at(self._holdings[regime], lower)
        most = at(self._holdings[regime], lower + step)
        # Beyond the ends the line goes on, unless wealth has levelled off there at the worst case.
        rise = np.where(richer - poorer > 1e-3 * step * np.abs(left - poorer), richer - poorer, np.inf)
        return least + (most - least) * (left - poorer) / rise

    def is_concave(self) -> bool:
        """Wealth must rise as marginal utility falls."""
        wealths = self._near_today()[1]
        falls = np.maximum.accumulate(wealths, axis=1) - wealths
        return bool((falls <= _SLACK * (np.abs(wealths) + self.insurer.at_risk)).all())
