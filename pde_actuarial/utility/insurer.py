"""What the HJB equation and its dual have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from pde_actuarial.models.factor import Factor
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.gauge import Gauge
from pde_actuarial.utility.opportunity import Opportunity
from schemes.field import Field
from schemes.problem import Problem


@dataclass(frozen=True)
class Insurer(ABC):
    """Who holds a book and invests. With `runoff`, investment stops when the last policy ends.

    `wealth`, and `at_risk` (how far the policies can move it), are in the money of the `numeraire`.
    """

    book: Book
    gauge: Gauge
    opportunity: Opportunity
    numeraire: Field
    factors: Mapping[str, Factor]
    horizon: float
    runoff: bool
    wealth: float
    at_risk: float

    @cached_property
    def switches(self) -> Indices:
        return self.book.switches()

    @cached_property
    def investing(self) -> Indices:
        """The regimes that invest."""
        regimes = np.arange(self.book.size)
        return regimes[regimes % len(self.book.regimes) > 0] if self.runoff else regimes

    @cached_property
    def origin(self) -> float:
        """Today's place on the axis."""
        return float(self.gauge.position(self.wealth))

    @abstractmethod
    def completed(self, problem: Problem) -> Problem:
        """The problem of the factors alone, with the wealth axis, the utility, the payments and the terms added."""

    @abstractmethod
    def holdings(self, grid: Grid, values: Array, t: float) -> Array:
        """The amount in the stock at every node of every regime, in the money of time t."""
