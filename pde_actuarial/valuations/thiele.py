"""Thiele's equation: V_t + L V − r V + annuity − premium + λ (death − V) + lapse (lapse_benefit − V) = 0."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments, flowing, payments, window
from schemes.field import COMPONENT, ONE, ZERO, Field, by_component, combine
from schemes.problem import Event, Transfer


def only(component: int, components: int) -> Field:
    """One in this component, and zero in the others."""
    return ONE if components == 1 else combine(lambda k: 1.0 * (k == component), COMPONENT)


def _sums_due(streams: Sequence[Payments], horizon: float, components: int) -> tuple[list[Field], list[Event]]:
    """Each stream's sums on the horizon, which are part of the terminal value, and the events of the others."""
    last, events = [ZERO] * len(streams), []
    for k, stream in enumerate(streams):
        masked = {amount: only(k, components) * amount for amount in {amount for _, amount in stream.sums}}
        for time, amount in stream.sums:
            if time >= horizon:
                last[k] += amount
            else:
                events.append(Event(time, masked[amount]))
    return last, events


def dated_terms(streams: Sequence[Payments], horizon: float) -> tuple[Field, list[Event]]:
    """The terminal value and the events of a problem with one component for each stream."""
    last, events = _sums_due(streams, horizon, len(streams))
    return by_component(last), events


def waiting_benefits(contract: Contract, basis: Basis) -> list[tuple[Field, Field]]:
    """A death benefit that is paid later, as (share by the time of death, amount on the day of payment).

    Each amount needs a component for its value while it waits. All that do not depend on the market share a bond.
    """
    bond, linked, horizon = ZERO, [], basis.clock.horizon
    paid = horizon if contract.death_paid == "at_term" else min(1.0, horizon)
    for piece in contract._pieces("death"):
        if piece.state:
            linked.append((window(piece, horizon), basis.amount(piece.amount, "Contract.death", (paid, paid))))
        else:
            bond += flowing([piece], "Contract.death", basis)
    return linked if bond.is_zero else [(bond, ONE), *linked]


def thiele_terms(contract: Contract, basis: Basis, apart: bool = False) -> dict[str, Any]:
    """The `Problem` terms whose component 0 is the reserve of one policy.

    With `apart`, component 0 holds the benefits alone, and component 1 minus the value of the premiums.
    """
    horizon, hazard, lapse = basis.clock.horizon, basis.hazard, basis.decrement(contract.lapse, "Contract.lapse")
    streams = (
        [payments(contract, basis, ("annuity", "survival")), payments(contract, basis, ("premium",))]
        if apart
        else [payments(contract, basis)]
    )
    waits = contract.death_paid != "immediately"
    waiting = waiting_benefits(contract, basis) if waits else []
    death = ZERO if waits else flowing(contract._pieces("death"), "Contract.death", basis)
    components = len(streams) + len(waiting)

    into = tuple((len(streams) + k, share) for k, (share, _) in enumerate(waiting))
    transfers = [
        Transfer(hazard, death, 0, into),
        Transfer(lapse, flowing(contract._pieces("lapse_benefit"), "Contract.lapse_benefit", basis)),
    ]
    transfers += [Transfer(hazard + lapse, origin=1)] * apart

    last, events = _sums_due(streams, horizon, components)
    if math.isinf(contract.term):  # whoever outlives the horizon is taken to die there
        last[0] += sum((share * amount for share, amount in waiting), death)
    amounts = [amount for _, amount in waiting]
    if waiting and contract.death_paid == "end_of_year":
        renewal = Event(
            0.0,
            by_component([ZERO] * len(streams) + amounts),
            by_component([ONE] * len(streams) + [ZERO] * len(amounts)),
        )
        events += [replace(renewal, time=year) for year in contract._year_ends(horizon)]
    return {
        "discount": basis["rate"],
        "source": by_component([s.rate for s in streams] + [ZERO] * len(amounts)),
        "transfers": transfers,
        "terminal": by_component(last + amounts),
        "events": events,
        "components": components,
    }
