"""Results on a wealth axis."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.models.preferences import Preference
from pde_actuarial.results.strategy import Hedged
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import WEALTH
from pde_actuarial.utility.snapshots import WealthSnapshot
from pde_actuarial.valuations.basis import Basis
from schemes.errors import ToleranceError
from schemes.solution import Solution

if TYPE_CHECKING:
    import xarray


class _OnWealthAxis(Hedged):
    """The solution's second reading is the investment."""

    def __init__(
        self, solution: Solution, title: str, basis: Basis, preference: Preference, wealth: float, **inputs: Any
    ) -> None:
        super().__init__(solution, title, basis.scales, market=basis.market, **inputs)
        self.preference, self.wealth, self.investment = preference, wealth, float(solution.readings[1])

    def _verified(self) -> Self:
        """The scheme is not monotone, so only a concave solution is known to be the value function."""
        settings, snapshot = self._solution.settings, cast(WealthSnapshot, self._solution.snapshot)
        with np.errstate(all="ignore"):
            sound = ((settings.nodes or settings.steps) and not settings.insists) or snapshot.is_concave()
        if not sound:
            raise ToleranceError(
                "the value function that was found is not increasing and concave in wealth, so it may be a false "
                f"solution. It gives {self.value:.10g}, in this error's `result`; a tighter tol or more nodes may do",
                self,
            )
        return self

    @property
    def _insurer(self) -> Insurer:
        return cast(WealthSnapshot, self._solution.snapshot).insurer

    @cached_property
    def surface(self) -> "xarray.DataArray":
        """Wealth is labelled by its value today; `wealth_at_t` is what that grows to at the short rate."""
        from pde_actuarial.results.surface import surface

        found, problem, insurer = surface(self), self._solution.problem, self._insurer
        # The far reaches of the axis serve the solution, but prices there would need wealth beyond its ends.
        x, today = found[WEALTH].to_numpy(), problem.point[WEALTH]
        near = np.abs(x - today) <= (1.5 if insurer.gauge.log else 2 * problem.spans[-1].width)
        times = found["t"].to_numpy()
        later = insurer.gauge.wealth(x[near]) / (insurer.numeraire(t=times) + np.zeros(times.shape))[:, None]
        return found.isel({WEALTH: near}).assign_coords(
            {WEALTH: self._coordinate(WEALTH, x[near]), "wealth_at_t": (("t", WEALTH), later)}
        )

    def _coordinate(self, name: str, x: Any) -> Any:
        if name == WEALTH:
            return self._insurer.gauge.wealth(x) / self._insurer.numeraire(t=0.0)
        return super()._coordinate(name, x)

    def _locate(self, t: float, state: Mapping[str, Any], clip: bool = False) -> dict[str, Any]:
        point = super()._locate(t, {name: x for name, x in state.items() if name != WEALTH}, clip)
        if WEALTH in state:
            gauge = self._insurer.gauge
            span = self._solution.problem.spans[-1]
            money = float(self._insurer.numeraire(t=t))
            lower, upper = gauge.wealth(span.lower) / money, gauge.wealth(span.upper) / money
            given = np.asarray(state[WEALTH], dtype=float)
            outside = given[~((given >= lower) & (given <= upper))]
            if outside.size and not clip:
                raise ValueError(
                    f"wealth={outside[0]:g} is outside the solved range at t={t:g}, {lower:g} to {upper:g}"
                )
            point[WEALTH] = gauge.position(np.clip(given, lower, upper) * money)
        return point

    def _holding(self, t: float, state: Mapping[str, Any], regime: int, wealth: float) -> Any:
        """`wealth` is today's, for a state that gives none."""
        if t == 0 and not state:
            return self.investment
        grown = wealth * self._insurer.numeraire(t=0.0) / self._insurer.numeraire(t=t)
        return cast(WealthSnapshot, self._snapshot(t)).holding(
            regime, self._locate(t, state, clip=True), np.asarray(state.get(WEALTH, grown), dtype=float)
        )

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), ("investment", f"{self.investment:,.6g}")]


class InvestmentResult(_OnWealthAxis):
    """`value` is the greatest expected utility, and `certainty_equivalent` the sure final wealth that has it."""

    def __init__(self, solution: Solution, basis: Basis, preference: Preference, wealth: float) -> None:
        super().__init__(solution, "expected utility", basis, preference, wealth)
        self.horizon, self.certainty_equivalent = basis.clock.horizon, float(solution.readings[2])

    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        return self._holding(t, state, 0, self.wealth)

    def _rows(self) -> list[tuple[str, str]]:
        return [("certainty equivalent", f"{self.certainty_equivalent:,.8g}"), *super()._rows()]


class UtilityPrice(_OnWealthAxis):
    """In `at` and the surface, `wealth` leaves out the price. In `strategy` it is all that is then held."""

    def __init__(
        self, solution: Solution, basis: Basis, preference: Preference, wealth: float, principle: str, **inputs: Any
    ) -> None:
        super().__init__(solution, "indifference price", basis, preference, wealth, **inputs)
        self.principle = principle

    def _labels(self) -> Mapping[str, tuple[Sequence[Any], Any]]:
        labels: dict[str, tuple[Sequence[Any], Any]] = {}
        if not isinstance(self.contract, Contract):
            labels["state"] = self.mortality.states, self.mortality.states[self._insurer.book.policy.start]
        if self.policies > 1:
            labels["policies"] = range(1, self.policies + 1), self.policies
        return labels

    def _regime(self, state: Any = None, policies: Any = None) -> int:
        book, policies = self._insurer.book, self.policies if policies is None else policies
        if policies not in range(self.policies + 1):
            raise ValueError(f"policies must be a whole number from 0 to {self.policies}, not {policies}")
        named = state is not None and not isinstance(self.contract, Contract)
        return book.regime(self.mortality._index(state, "state") if named else book.policy.start, int(policies))

    def _weights(self, t: float, **labels: Any) -> Mapping[int, float]:
        return {self._regime(**labels): 1.0}

    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        if not state.keys() & {"policies", "state"}:
            return self._holding(t, state, self._regime(), self.wealth + self.value)
        given = dict(zip(state, np.broadcast_arrays(*state.values()), strict=True))
        counts, states = np.broadcast_arrays(given.pop("policies", self.policies), given.pop("state", ""))
        amounts = np.empty(counts.shape)
        for count in np.unique(counts).tolist():
            for name in np.unique(states).tolist():
                if (here := (counts == count) & (states == name)).any():
                    where = {"policies": count, **{key: x[here] for key, x in given.items()}}
                    amounts[here] = self._holding(t, where, self._regime(name or None, count), self.wealth + self.value)
        return amounts
