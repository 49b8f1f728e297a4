"""What the insurer holds on each path."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.result import PoolResult
from pde_actuarial.hedging.bond import Bond
from pde_actuarial.hedging.holdings import BondHedged
from pde_actuarial.inputs.functions import STATE, Vectorised, parameters
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.results.result import Result
from pde_actuarial.results.strategy import Hedged
from pde_actuarial.simulation.book import Book
from pde_actuarial.simulation.cover import Cover
from pde_actuarial.simulation.history import at_many_times, history
from pde_actuarial.simulation.scenarios import PathBasis
from pde_actuarial.valuations.reserve import reserve
from schemes.errors import UnsupportedError

STRATEGIES = ("optimal", "none", "delta")
OWN_VARIABLES = (*STATE, "wealth", "policies")
_DELTA_TOL = 1e-4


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
    call = Vectorised(function, names, "strategy")
    fields = {name: basis[name] for name in names if name in STATE}
    if basis.market.stock is None:
        raise ValueError("a strategy given as a function is an amount in the stock, but the market has none")

    def hold(now: Moment) -> Any:
        known = {"wealth": now.wealth, "policies": now.book.in_force}
        known |= {name: field.evaluate(now.where) for name, field in fields.items()}
        return call(*(known[name] for name in names)) if names else function()

    return Strategy(hold)


def _bonds(result: BondHedged, basis: PathBasis, times: Array) -> Strategy | None:
    if "rate" not in result._scales:
        return None
    result._prepare(times[:-1].tolist())

    def hold(now: Moment) -> Any:
        own = {"policies": now.book.in_force, "waiting": now.book.owed, "wealth": now.wealth, "discount": now.discount}
        return result._rule(now.t, {**now.state, **own}).bonds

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
