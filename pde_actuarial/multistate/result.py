"""Results that have a value in each state."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pde_actuarial.multistate.fields import starting_state
from pde_actuarial.results.result import Result

if TYPE_CHECKING:
    import xarray


class MultiStateResult(Result):
    """Its surface has a `state` dimension, and `at`, `sensitivity` and `plot` take `state=`, by default today's.

    Each component that is given a weight opens a block of components, one for each state.
    """

    @cached_property
    def probabilities(self) -> "xarray.DataArray":
        """The real-world chance of being in each state at the times of the surface, from today's state."""
        from pde_actuarial.multistate.probabilities import transition_probabilities
        from pde_actuarial.results.surface import saved_times

        found = transition_probabilities(
            self.mortality, saved_times(self), self.contract.age, self._solution.settings.tol, self.market
        )
        return found.isel(start=starting_state(self.contract, self.mortality), drop=True)

    def _labels(self) -> Mapping[str, tuple[Sequence[Any], Any]]:
        states = self.mortality.states
        return {"state": (states, states[starting_state(self.contract, self.mortality)])}

    def _weights(self, t: float, **labels: Any) -> Mapping[int, float]:
        state = self.mortality._index(labels["state"], "state")
        return {first + state: weight for first, weight in self._fixed_weights.items()}

    def _rows(self) -> list[tuple[str, str]]:
        return [("state", self._labels()["state"][1]), *super()._rows()]
