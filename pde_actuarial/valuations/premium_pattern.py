"""When a level premium is paid, apart from its size."""

from dataclasses import replace
from typing import Any

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import scaled
from pde_actuarial.valuations.reserve import states_of


def premium_pattern(contract: Any, mortality: Any) -> tuple[Any, float]:
    """The contract with a premium to scale, and what one unit of that scale is reported as.

    With no premium given, it flows in today's state.
    """
    start, amounts = states_of(contract, mortality)[0], {piece.amount for piece in contract._pieces("premium")}
    if not amounts:
        return replace(contract, premium=1.0 if isinstance(contract, Contract) else {mortality.states[start]: 1.0}), 1.0
    return contract, 1.0 if len(amounts) > 1 or callable(amount := amounts.pop()) else amount


def with_scaled_premium(contract: Any, multiple: float) -> Any:
    if isinstance(contract, Contract):
        return replace(contract, premium=scaled(contract.premium, multiple))
    return replace(contract, premium={state: scaled(amount, multiple) for state, amount in contract.premium.items()})
