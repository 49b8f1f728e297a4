"""An axis that ends in walls, for a solution with corners or with layers too thin to resolve."""

from dataclasses import dataclass, replace
from typing import Any

from grids.mesh import Span


@dataclass
class WalledSpan(Span):
    """Its ends stay linear when they reach their limits, so that its stencils are never one-sided."""

    def _moved(self, lower: float, upper: float, **changes: Any) -> Span:
        return replace(super()._moved(lower, upper, **changes), linear=(True, True))

    def widened(self, factor: float) -> Span:
        """Less than others, since it was laid out with room to spare and its far end shortens the steps."""
        return super().widened(factor**0.5)
