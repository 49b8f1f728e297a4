"""What the insurer holds on each path, and what the holders do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.result import PoolResult
from pde_actuarial.hedging.bond import Bond
from pde_actuarial.hedging.holdings import BondHedged
from pde_actuarial.hedging.mean_variance import MeanVariancePrice
from pde_actuarial.inputs.functions import STATE, Vectorised, parameters
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.results.result import Result
from pde_actuarial.results.strategy import Hedged
from pde_actuarial.simulation.book import Book, Cover
from pde_actuarial.simulation.scenarios import PathBasis
from pde_actuarial.surrender.result import SurrenderReserve
from pde_actuarial.valuations.reserve import reserve
from schemes.errors import UnsupportedError
from schemes.extrapolated import Extrapolated
from schemes.snapshot import Snapshot

STRATEGIES = ("optimal", "none", "delta")
OWN_VARIABLES = (*STATE, "wealth", "policies")
_DELTA_TOL = 1e-4

Held = TypeVar("Held", bound=Result)


class Moment(NamedTuple):
    """The paths at one time, before the payments that are due at it. `state` holds the random variables."""

    t: float
    where: Mapping[str, Any]
    state: Mapping[str, Any]
    discount: Any
    wealth: Any
    book: Book


class Strategy(NamedTuple):
    """`hold` gives the amount in the stock; or, if there is a `bond`, the number of those."""

    hold: Callable[[Moment], Any]
    bond: Bond | None = None


def at_many_times(result: Held, count: int) -> Held:
    """A copy that is cheap to read at so many times: steps that short need no high order."""
    solution, copy = result._solution, object.__new__(type(result))
    copy.__dict__.update({name: value for name, value in vars(result).items() if name != "_snapshots"})
    nodes = {name: size for name, size in solution.stats.nodes.items() if name in ("rate", "intensity")}
    copy._solution = replace(
        solution,
        settings=replace(
            solution.settings,
            steps=count + solution.stats.steps,
            scheme=None if solution.problem.stepper else Extrapolated(3),
            nodes=solution.settings.nodes or (nodes if len(solution.stats.nodes) > 1 else None),
        ),
    )
    if isinstance(copy, MeanVariancePrice):
        copy._tracking = at_many_times(copy._tracking, count)
    return copy


def history(result: Result, times: Sequence[float]) -> dict[float, Snapshot]:
    solution = at_many_times(result, len(times))._solution
    return dict(zip(times, solution.history(times, (0, 201, 49, 0)[len(solution.problem.spans)]), strict=True))


def strategy_of(result: Result, choice: Any, basis: PathBasis, cover: Cover, times: Array) -> Strategy | None:
    """None where all is kept in the savings account."""
    if callable(choice):
        return _given(choice, basis)
    result = at_many_times(result, times.size)
    if isinstance(result, BondHedged) and choice != "none":
        return _bonds(getattr(result, "_tracking", result) if choice == "delta" else result, basis, times)
    if choice == "none" or result.market.stock is None:
        return None
    if choice == "delta":
        return _delta(result, times)
    if not isinstance(result, Hedged):
        return None
    result._prepare(times[:-1].tolist())
    return Strategy(_pooled(result) if isinstance(result, PoolResult) else _on_wealth(result, basis, cover))


def _given(function: Callable[..., Any], basis: PathBasis) -> Strategy:
    names = parameters(function, "strategy", OWN_VARIABLES)
    call, fields = Vectorised(function, names, "strategy"), {name: basis[name] for name in names if name in STATE}
    if basis.market.stock is None:
        raise ValueError("a strategy given as a function is an amount in the stock, but the market has none")

    def hold(now: Moment) -> Any:
        known = {"wealth": now.wealth, "policies": now.book.in_force}
        return (
            call(*(known[n] if n in known else fields[n].evaluate(now.where) for n in names)) if names else function()
        )

    return Strategy(hold)


def _bonds(result: BondHedged, basis: PathBasis, times: Array) -> Strategy | None:
    if "rate" not in result._scales:
        return None
    result._prepare(times[:-1].tolist())

    def hold(now: Moment) -> Any:
        return result._rule(
            now.t,
            {
                **now.state,
                "policies": now.book.in_force,
                "waiting": now.book.owed,
                "wealth": now.wealth,
                "discount": now.discount,
            },
        ).bonds

    return Strategy(hold, Bond(basis.market.rate, result.maturity))


def _delta(result: Result, times: Array) -> Strategy | None:
    """The stock's price times the slope in it of the reserve of what is in force or waiting."""
    if result.contract is None:
        raise ValueError("strategy='delta' hedges a contract, and this result has none")
    held = result
    if result._quantity != "reserve":
        held = reserve(result.contract, result.mortality, result.market, tol=_DELTA_TOL)
    if "stock" not in held._scales:
        return None
    snapshots = history(held, times[:-1].tolist())

    def hold(now: Moment) -> Any:
        snapshot, point, book = snapshots[now.t], held._locate(now.t, now.state, clip=True), now.book
        counts = book.counts if isinstance(result.contract, MultiStateContract) else (book.counts[0], *book.waiting)
        paid = now.t in book.cover.paydays  # what waited is paid now, and needs no more hedging
        slopes = (
            count * snapshot.grid.interpolate(snapshot.grid.derivative(snapshot.smooth[k], "stock"), point)
            for k, count in enumerate(counts[:1] if paid else counts)
            if count.any()
        )
        return sum(slopes) * now.state["stock"] / held._scale("stock", now.t)

    return Strategy(hold)


def invests(result: Result, book: Book) -> Any:
    """Whether each path still seeks a gain from the stock. Under a run-off that ends with the last policy."""
    return getattr(result, "principle", "terminal") == "terminal" or book.in_force > 0


def _pooled(result: PoolResult) -> Callable[[Moment], Any]:
    def hold(now: Moment) -> Any:
        alone, counts = result._speculation(now.t), now.book.counts
        groups: list[dict[str, Any]] = [{"policies": counts[0], "waiting": now.book.unpaid}]
        if not isinstance(result.contract, Contract):
            groups = [{"policies": counts[k], "state": result.mortality.states[k]} for k in now.book.cover.in_force]
        return alone * invests(result, now.book) + sum(
            result._rule(now.t, {**now.state, **group}) - alone for group in groups
        )

    return hold


def net_wealth(now: Moment, basis: PathBasis) -> Any:
    """Wealth less the value of the fixed death benefits that wait, where the rate is not random."""
    if not np.any(now.book.owed):
        return now.wealth
    payday = next(day for day in now.book.cover.paydays if day >= now.t - 1e-9)
    middles = now.t + (payday - now.t) * (np.arange(200) + 0.5) / 200
    return now.wealth - now.book.owed * np.exp((now.t - payday) * np.mean(basis["rate"](t=middles)))


def _on_wealth(result: Hedged, basis: PathBasis, cover: Cover) -> Callable[[Moment], Any]:
    """The strategies of quadratic hedging and of the wealth axis."""
    chain = isinstance(result.contract, MultiStateContract)
    if chain and result.policies > 1 and list(cover.in_force) != [cover.start]:
        raise UnsupportedError(
            "this result's strategy does not cover several policies in different states; simulate "
            "one policy, or use strategy='delta' or 'none'"
        )
    if any(amount.names for _, amount in cover.waiting):
        raise UnsupportedError(
            "this result's strategy does not cover a linked death benefit while it waits to be "
            "paid; use strategy='delta' or 'none'"
        )

    def hold(now: Moment) -> Any:
        state = {**now.state, "wealth": net_wealth(now, basis)}
        if chain and result.policies == 1:
            state["state"] = np.array(result.mortality.states)[now.book.counts.argmax(axis=0)]
        elif result.contract is not None:
            state["policies"] = now.book.in_force
        return result._rule(now.t, state) * invests(result, now.book)

    return hold


def surrendering(result: Result, times: Array) -> Callable[[Moment], Any] | None:
    """Takes out of the book those whose best choice is to surrender now, and returns what they are paid."""
    if not isinstance(result, SurrenderReserve):
        return None
    rights, snapshots = result._rights, history(result, times.tolist())

    def surrender(now: Moment) -> Any:
        point, amount = result._locate(now.t, now.state, clip=True), np.array(-np.inf)
        unclipped = {name: now.state[name] / (result._scale(name, now.t) or 1.0) for name in point}
        # A window may also be used just before it closes.
        for t, value in ((now.t, rights.at(now.t)), (max(now.t - 1e-9, 0.0), rights.any_time)):
            if value is not None:
                leaves = snapshots[now.t].value(0, point) <= (here := value.evaluate({**point, "t": t})) + 1e-12 * abs(
                    np.nan_to_num(here, neginf=0.0)
                )
                amount = np.where(leaves, np.maximum(amount, value.evaluate({**unclipped, "t": t})), amount)
        leaving = now.book.counts[0] * np.isfinite(amount)
        now.book.counts[0] -= leaving
        return leaving * np.nan_to_num(amount, neginf=0.0)

    return surrender
