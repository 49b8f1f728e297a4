"""A `Contract` as the simplest chain: one state in force, which is left by death or by lapse."""

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.multistate.fields import Move
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import flowing
from schemes.field import ZERO

ALIVE, DEAD, LAPSED = range(3)


def exits(contract: Contract, basis: Basis) -> list[Move]:
    """Death, and then lapse if there is any. A death benefit that waits is left to `waiting_benefits`."""
    at_once = contract.death_paid == "immediately"
    death = flowing(contract._pieces("death"), "Contract.death", basis) if at_once else ZERO
    found = [Move(ALIVE, DEAD, basis.hazard, death)]
    if not (lapse := basis.decrement(contract.lapse, "Contract.lapse")).is_zero:
        benefit = flowing(contract._pieces("lapse_benefit"), "Contract.lapse_benefit", basis)
        found.append(Move(ALIVE, LAPSED, lapse, benefit))
    return found
