"""Indifference prices: the preference decides which equation is solved."""

from typing import Any, Unpack

from pde_actuarial.exponential.price import exponential_price
from pde_actuarial.inputs.checks import count, instance, number, one_of
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import PRINCIPLES, Exponential, Power, Preference, Quadratic, Utility
from pde_actuarial.quadratic.price import quadratic_price
from pde_actuarial.results.result import Result
from pde_actuarial.utility.price import utility_price
from schemes.settings import Options, Settings


def indifference_price(
    contract: Any,
    mortality: Any,
    market: Market,
    preference: Preference,
    *,
    policies: int = 1,
    principle: str = "terminal",
    wealth: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """The single premium for all `policies` that leaves an insurer who invests optimally as well off as without them.

    Utility is of wealth at the term (`"terminal"`), or of discounted wealth when the last policy ends, compared with
    not investing (`"runoff"`) or with investing until then (`"runoff_invested"`). All but `Exponential` need `wealth`.
    """
    settings, policies = Settings.of(options), count(policies, "policies")
    instance(market, "market", Market)
    instance(preference, "preference", Exponential, Quadratic, Power, Utility)
    one_of(principle, "principle", PRINCIPLES)
    if wealth is not None:
        wealth = number(wealth, "wealth")
    if isinstance(preference, Exponential):
        return exponential_price(contract, mortality, market, preference, policies, principle, wealth or 0.0, settings)
    if wealth is None:
        raise ValueError(f"wealth is missing: under {type(preference).__name__} the price depends on it")
    if isinstance(preference, Quadratic):
        return quadratic_price(contract, mortality, market, preference, policies, principle, wealth, settings)
    return utility_price(contract, mortality, market, preference, policies, principle, wealth, settings)
