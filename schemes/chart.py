"""A change of one axis that follows another: z = y / (x^slope · frame(t))."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from schemes.field import ONE, Field, Where
from schemes.smoothed import AVERAGE, smoothed


@dataclass(frozen=True)
class Chart:
    """The axis named `y` holds z, which equals y at t = 0 where x is at its `origin`.

    Amounts are averaged along z only if it `diffuses`, since nothing else would make up for the blur.
    """

    x: str
    y: str
    origin: float
    slope: float
    frame: Field = ONE
    diffuses: bool = True
    _pulled: dict[Field, Field] = field(default_factory=dict, compare=False)
    _averages: dict[tuple[Field, bool], Field] = field(default_factory=dict, compare=False)

    @cached_property
    def _names(self) -> frozenset[str]:
        return self.frame.names | {self.x}

    def _stretch(self, where: Where) -> Any:
        return (where[self.x] / self.origin) ** self.slope * self.frame.evaluate(where)

    def locate(self, point: Where, t: float) -> dict[str, Any]:
        """A point in x and y, as one in x and z."""
        return {**point, self.y: point[self.y] / self._stretch({**point, "t": t})}

    def pulled(self, given: Field) -> Field:
        """A field of x and y, as one of x and z."""
        if self.y not in given.names:
            return given

        def evaluate(where: Where) -> Any:
            # With a frame, what flows is averaged anew in every substep; along x alone that costs far less.
            along_z = self.diffuses and not (self.frame.names and np.ndim(where["t"]))

            def average(amount: Field) -> Any:
                if (amount, along_z) not in self._averages:
                    self._averages[amount, along_z] = smoothed(self.pulled(amount), () if along_z else (self.y,))
                return self._averages[amount, along_z].evaluate(where)

            return given.evaluate({**where, self.y: where[self.y] * self._stretch(where), AVERAGE: average})

        return self._pulled.setdefault(given, Field(evaluate, given.names | self._names, given.dates))
