"""The indifference price under exponential utility."""

from functools import partial
from typing import Any

from pde_actuarial.exponential.equation import Pool
from pde_actuarial.exponential.result import IndifferencePrice
from pde_actuarial.exponential.solve import solve_pool
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import Exponential
from pde_actuarial.results.result import Result
from pde_actuarial.valuations.lifetime import watching_table_end
from schemes.settings import Settings


def exponential_price(
    contract: Any,
    mortality: Any,
    market: Market,
    preference: Exponential,
    policies: int,
    principle: str,
    wealth: float,
    settings: Settings,
) -> Result:
    def value(model: Any) -> Result:
        pool = Pool(contract, model, market, float(preference.risk_aversion), policies, principle)
        return solve_pool(pool, settings, partial(IndifferencePrice, wealth=wealth))

    return watching_table_end(value, contract, mortality, settings)
