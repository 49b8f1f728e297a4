"""A reserve that also says where the holder surrenders."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.results.result import Result
from pde_actuarial.surrender.rights import Rights
from schemes.field import Field
from schemes.solution import Solution

if TYPE_CHECKING:
    import xarray


class SurrenderReserve(Result):
    """The reserve when the holder surrenders at the best time."""

    def __init__(
        self,
        solution: Solution,
        scales: Mapping[str, Field],
        rights: Rights,
        policies: int,
        contract: Contract,
        mortality: Intensity,
        market: Market,
    ) -> None:
        super().__init__(solution, "reserve", scales, policies, {0: policies}, contract, mortality, market)
        self._rights = rights

    @cached_property
    def _decisions(self) -> tuple["xarray.DataArray", "xarray.DataArray | None"]:
        from pde_actuarial.surrender.boundary import decisions

        return decisions(self)

    @property
    def surrenders(self) -> "xarray.DataArray":
        """Whether the holder surrenders, by time and state."""
        return self._decisions[0]

    @property
    def boundary(self) -> "xarray.DataArray":
        """The level at which surrender begins, by time and any further axes, and NaN where there is none.

        The coordinate `side` says whether the holder surrenders "below" or "above" it, and is an axis if both occur.
        """
        if (found := self._decisions[1]) is None:
            raise ValueError("nothing is random, so there is no boundary; `surrenders` says when the holder leaves")
        return found

    def plot_boundary(self, ax: Any = None, **fixed: float) -> Any:
        """Draw the region over time, and return the matplotlib axes. Further variables are `fixed`, or as today."""
        from pde_actuarial.surrender.plots import plot_boundary

        return plot_boundary(self, ax, fixed)
