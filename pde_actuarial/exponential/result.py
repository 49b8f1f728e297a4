"""What a valuation under exponential utility returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.counts import total_weights
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.equation import Model, Pool
from pde_actuarial.exponential.lundberg import adjustment_coefficient
from pde_actuarial.exponential.solve import solve_pool
from pde_actuarial.exponential.stepping import POLICIES
from pde_actuarial.inputs.checks import count, number
from pde_actuarial.models.preferences import Exponential
from pde_actuarial.multistate.result import MultiStateResult
from pde_actuarial.results.result import Result
from pde_actuarial.results.strategy import Hedged
from pde_actuarial.valuations.reserve import reserve
from schemes.snapshot import Snapshot
from schemes.solution import Solution

if TYPE_CHECKING:
    import xarray

_LABELLED_POLICIES = 50


class PoolResult(Hedged):
    """Its surface is the price of so many `policies`, with a `state` dimension for a chain."""

    def __init__(
        self, solution: Solution, pool: Pool, model: Model, title: str = "indifference price", wealth: float = 0.0
    ) -> None:
        super().__init__(
            solution,
            title,
            model.investor.basis.scales,
            pool.policies,
            None,
            pool.contract,
            pool.mortality,
            pool.market,
            "indifference price",
        )
        self.preference, self.principle, self.wealth = Exponential(pool.risk_aversion), pool.principle, wealth
        self._pool, self._model = pool, model
        self._pooled = self._scales.pop(POLICIES, None) is not None

    @property
    def investment_without_contract(self) -> float:
        """The amount that the insurer would now hold in the stock with no policies."""
        return self._speculation(0.0)

    @cached_property
    def hedge(self) -> float:
        """The amount in the stock that the policies add to it."""
        if not self._assets():
            return 0.0
        solution, state = self._solution, self._model.owed.start
        return float(
            solution.elsewhere(
                0.0,
                solution.problem.point,
                lambda snapshot: self.policies * self._hedge_of(state, snapshot, snapshot.point, {}),
                self._size(0.0, {state: 100.0 * self.policies}, None),
            ).readings[0]
        )

    @property
    def investment(self) -> float:  # type: ignore[override]
        """The amount held in the stock now, with the policies."""
        return self.investment_without_contract + self.hedge

    @cached_property
    def surface(self) -> "xarray.DataArray":
        import xarray

        kind = Result if isinstance(self.contract, Contract) else MultiStateResult
        each = kind(self._solution, self._quantity, self._scales, 1, None, self.contract, self.mortality).surface
        counts, times = np.array(self._labels()[POLICIES][0]), each["t"].to_numpy()
        if self._pooled:
            weights = xarray.DataArray(total_weights(each[POLICIES].to_numpy(), counts), dims=("count", POLICIES))
            total = xarray.dot(each, weights, dim=POLICIES).rename(count=POLICIES)
        else:
            total = each * xarray.DataArray(counts, dims=POLICIES)
        total = total / xarray.DataArray(self._model.investor.discount(t=times) + 0 * times, dims="t")
        return total.assign_coords({POLICIES: counts}).transpose("t", POLICIES, ...).rename(self._quantity)

    def plot(self, *axes: str, kind: str | None = None, ax: Any = None, **fixed: Any) -> Any:
        """For several policies, by default the price per policy against their number. Otherwise as `Result.plot`."""
        if self.policies == 1 or axes not in ((), (POLICIES,)) or kind not in (None, "slice") or POLICIES in fixed:
            return super().plot(*axes, kind=kind, ax=ax, **fixed)
        ax = super().plot(POLICIES, kind=kind, ax=ax, **fixed)
        line = ax.lines[-1]
        line.set_ydata(line.get_ydata() / line.get_xdata())
        ax.set(ylabel="price per policy", xscale="log" if self.policies > _LABELLED_POLICIES else "linear")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.relim()
        ax.autoscale_view()
        return ax

    def _priced(self, **changes: Any) -> "IndifferencePrice":
        """The price of a pool that differs in this way."""
        settings = replace(self._solution.settings, nodes=None, insists=False)
        return solve_pool(self._pool._replace(**changes), settings, IndifferencePrice)

    def _labels(self) -> Mapping[str, tuple[Sequence[Any], Any]]:
        if self.policies <= _LABELLED_POLICIES:
            counts = list(range(1, self.policies + 1))
        else:
            rounded = (digit * 10**power for power in range(len(str(self.policies))) for digit in range(1, 10))
            counts = [n for n in rounded if n < self.policies] + [self.policies]
        if isinstance(self.contract, Contract):
            return {POLICIES: (counts, self.policies)}
        states = self.mortality.states
        return {POLICIES: (counts, self.policies), "state": (states, states[self._model.owed.start])}

    def _weights(self, t: float, **labels: Any) -> Mapping[int, float]:
        state = self.mortality._index(labels["state"], "state") if "state" in labels else 0
        return {state: self.policies / float(self._model.investor.discount(t=t))}

    def _elsewhere(
        self,
        t: Any,
        state: dict[str, Any],
        read: Callable[[Snapshot, int, Mapping[str, Any]], Any],
        derivative: tuple[str, int] | None,
    ) -> Any:
        counts = state.pop(POLICIES, self.policies)
        beyond = self._beyond(t, state)
        if np.ndim(counts) or (np.ndim(beyond) and beyond.any()):
            varied = {name: x for name, x in {"t": t, **state}.items() if x is not None and name != "state"}
            return np.vectorize(
                lambda n, *at: self._elsewhere(
                    (each := {"t": None, **state, **dict(zip(varied, at, strict=True)), POLICIES: n}).pop("t"),
                    each,
                    read,
                    derivative,
                ),
                otypes=[float],
            )(counts, *varied.values())
        if beyond.any():  # the tilt, and so the grid, must be found afresh from there
            start = float(state["intensity"] / self._scale("intensity", t or 0.0))
            moved = self._priced(start=start, policies=count(counts, POLICIES))
            return Result._elsewhere(moved, t, state, read, derivative)
        if count(counts, POLICIES) != self.policies:
            return self._priced(policies=int(counts))._elsewhere(t, state, read, derivative)
        if t is None and not state and not derivative and self._title == self._quantity:
            return self.value
        return super()._elsewhere(t, state, read, derivative)

    def _beyond(self, t: Any, state: Mapping[str, Any]) -> Any:
        """Where an intensity is one that the model can take, but is outside the solved range."""
        if "intensity" not in state.keys() & self._scales.keys():
            return np.False_
        span = self._solution.snapshot.grid.mesh("intensity").span
        with np.errstate(all="ignore"):
            times = np.clip(np.asarray(0.0 if t is None else t, float), 0.0, self._solution.problem.horizon)
            x = np.asarray(state["intensity"], float) / self._scale("intensity", times)
        return ((x < span.lower) | (x > span.upper)) & (x > (0.0 if span.log else span.limits[0])) & (x < math.inf)

    def _assets(self) -> list[str]:
        return [name for name in ("stock", "fund") if name in self._scales]

    def _speculation(self, t: float) -> float:
        investor = self._model.investor
        return float(investor.exposure(t=t) / investor.discount(t=t)) / self._model.aversion

    def _hedge_of(self, state: int, snapshot: Snapshot, point: Mapping[str, Any], prices: Mapping[str, Any]) -> Any:
        """The amount in the stock for each policy in a state, once what is due at that time has been paid."""
        if snapshot.time < self._solution.problem.horizon:
            snapshot = replace(snapshot, pending=())
        investor, baselines, total = self._model.investor, self._model.baselines, 0.0
        for name in self._assets():
            slope = sum(snapshot.derivative(name, 1, k, point) for k in {state, baselines.get(state, state)})
            total = total + slope * point[name] * (
                1.0 if name == "stock" else investor.fund_beta(snapshot.time, prices)
            )
        return total / investor.discount(t=snapshot.time)

    def strategy(self, t: float = 0.0, *, waiting: Any = None, **state: Any) -> Any:
        """The amount to hold in the stock at a time and a state, with so many `policies` in force.

        `waiting` is the number of death benefits that are owed but not yet due, or a dict of that number by the time
        of death. If they wait for the term and nobody lapses, it is by default that of the policies no longer in force.
        """
        return self._checked(lambda t, state: self._rule(t, {**state, "waiting": waiting}), t, state)

    def _waiting(self, t: float, waiting: Any, held: Any) -> dict[int, Any]:
        """The number of policies in each state that stands for a linked death benefit."""
        owed = self._model.owed
        if waiting is None:
            certain = list(owed.waiting.values()) == [(0.0, self.contract.term)]
            return {1: self.policies - held} if certain and not (owed.renewals or self.contract.lapse) else {}
        if not isinstance(waiting, Mapping):
            if len(owed.waiting) > 1:
                raise ValueError("the benefit depends on the time of death, so waiting must be a dict {time: number}")
            waiting = {start: waiting for start, _ in owed.waiting.values()}
        counts = {number(died, "a time of death in waiting"): np.asarray(n, dtype=float) for died, n in waiting.items()}
        if not all(np.all(n >= 0) for n in counts.values()) or np.any(held + sum(counts.values()) > self.policies):
            raise ValueError(f"waiting must not be negative, nor with policies exceed the {self.policies:,} priced")
        if any(abs(t - payday) < 1e-9 for payday in owed.renewals):
            return {}
        return {
            k: sum(n for died, n in counts.items() if start <= died < end) for k, (start, end) in owed.waiting.items()
        }

    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        if not self._assets():
            return self._speculation(t)
        owed, snapshot = self._model.owed, self._snapshot(t)
        held = np.asarray(state.get(POLICIES, self.policies), dtype=float)
        if not np.all((held >= 0) & (held <= self.policies)):
            raise ValueError(f"policies must be between 0 and the {self.policies:,} that were priced")
        point = self._locate(t, {name: x for name, x in state.items() if name != POLICIES}, clip=True)
        point[POLICIES] = np.maximum(held, 1.0)
        if isinstance(self.contract, Contract):
            shares = {0: held, **self._waiting(t, state.get("waiting"), held)}
        else:
            names = np.asarray(state.get("state", self.mortality.states[owed.start]))
            shares = {
                self.mortality._index(name, "state"): held * (names == name) for name in np.unique(names).tolist()
            }
        return self._speculation(t) + sum(
            share * self._hedge_of(k, snapshot, point, state) for k, share in shares.items() if np.any(share)
        )

    def _locate(self, t: float, state: Mapping[str, Any], clip: bool = False) -> dict[str, Any]:
        return super()._locate(t, {name: x for name, x in state.items() if name != POLICIES}, clip)


class IndifferencePrice(PoolResult):
    """`value` = `best_estimate` + `unsystematic_loading` + `systematic_loading` − `investment_credit`.

    These, like `marginal` and `hedge`, are solved for when first asked for, each to the price's own tolerance.
    """

    @cached_property
    def marginal(self) -> float:
        """What the last policy adds to the price."""
        if not self._pooled:
            return self.per_policy
        solution, state = self._solution, self._model.owed.start

        def last_policy(snapshot: Snapshot) -> float:
            counts: Any = snapshot.grid.mesh(POLICIES)
            each = snapshot.value(state, {**snapshot.point, POLICIES: counts.nodes[slice(*counts.reach[-1])]})
            return float(each[-1] + counts.excess[-1, : each.size] @ (each - each[-1]))

        size = self._size(0.0, {state: 1.0}, None) / self.policies
        return float(solution.elsewhere(0.0, solution.problem.point, last_policy, size).readings[0])

    @cached_property
    def best_estimate(self) -> float:
        """The reserve under real-world mortality, which is the price as risk aversion falls to zero."""
        settings = self._solution.settings
        return reserve(
            self.contract,
            self.mortality,
            replace(self.market, mortality_risk=None),
            policies=self.policies,
            tol=settings.tol,
            atol=settings.atol,
        ).value

    @property
    def unsystematic_loading(self) -> float:
        """What the policies would cost beyond the best estimate if each ran its risks independently of the others."""
        return self._independent - self.best_estimate

    @property
    def systematic_loading(self) -> float:
        """What it adds that they share one random intensity, or one fund."""
        return self._uninvested - self._independent

    @property
    def investment_credit(self) -> float:
        """What a run-off principle takes off for the gain from the stock."""
        return self._uninvested - self.value

    @cached_property
    def _uninvested(self) -> float:
        earns = self.principle != "terminal" and not self._model.investor.gain.is_zero
        return self._priced(investing=False).value if earns else self.value

    @cached_property
    def _independent(self) -> float:
        shared = self._pooled and self._solution.problem.steered
        return self.policies * self._priced(investing=False, policies=1).value if shared else self._uninvested

    @cached_property
    def adjustment_coefficient(self) -> float:
        """The rate β at which Lundberg's bound falls with wealth."""
        return adjustment_coefficient(self._pool, self._model)

    def lundberg_bound(self, wealth: float | None = None) -> float:
        """A bound on the chance that the insurer, who starts with `wealth` plus the price, ever has less than zero."""
        wealth = self.wealth if wealth is None else number(wealth, "wealth")
        return math.exp(min(self.adjustment_coefficient * (self._cautious_price - self.value - wealth), 0.0))

    @cached_property
    def _cautious_price(self) -> float:
        return self._priced(risk_aversion=self.adjustment_coefficient).value
