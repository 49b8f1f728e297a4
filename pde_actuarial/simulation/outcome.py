"""What is kept of the paths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array

FAN_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
FAN_TIMES = 60


class Outcome(NamedTuple):
    """One entry for each path. The sums of money after `ruined` are discounted to today."""

    final: Mapping[str, Array]  # wealth and the random variables, at the end
    ruined: Any
    wealth: Array
    paid: Array
    gains_alone: Array  # from the investment that an exponential investor makes without the contract
    strayed: Array  # the running loss of a quadratic hedge, which is not discounted
    ignored: Array  # the integral of the negative part of the intensity

    @staticmethod
    def joined(chunks: Sequence["Outcome"]) -> "Outcome":
        final = {name: np.concatenate([chunk.final[name] for chunk in chunks]) for name in chunks[0].final}
        return Outcome(final, *(np.concatenate(parts) for parts in list(zip(*chunks, strict=True))[1:]))


class Recorder:
    """Quantiles over time, at every so many steps and at the `last`. With a `stride` of zero it keeps nothing."""

    def __init__(self, stride: int = 0, last: int = 0) -> None:
        self.stride, self.last = stride, last
        self.times: list[float] = []
        self.quantiles: dict[str, list[Array]] = defaultdict(list)

    def wants(self, index: int) -> bool:
        return bool(self.stride) and index <= self.last and (index % self.stride == 0 or index == self.last)

    def record(self, index: int, t: float, variables: Mapping[str, Array]) -> None:
        if self.wants(index):
            self.times.append(t)
            for name, values in variables.items():
                self.quantiles[name].append(np.quantile(values, FAN_LEVELS))
