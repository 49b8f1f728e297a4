"""The market: interest, assets and the price of mortality risk."""

from dataclasses import dataclass

from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import TIMES, Coefficient, check_coefficient
from pde_actuarial.levy.base import Jumps
from pde_actuarial.models.rates import RANDOM_RATES, Rate


@dataclass(frozen=True)
class Stock:
    """A traded asset. `drift` is its expected return, jumps and dividends included; by default the short rate.

    `jumps` is the Lévy measure of the log price. The volatility may depend on `t` and `stock`.
    """

    price: float
    drift: Coefficient | None = None
    volatility: Coefficient = 0.0
    jumps: Jumps | None = None
    dividend: Coefficient = 0.0

    def __post_init__(self) -> None:
        number(self.price, "Stock.price", above=0)
        if self.drift is not None:
            check_coefficient(self.drift, "Stock.drift", ("t",))
        check_coefficient(self.volatility, "Stock.volatility", ("t", "stock"), 0)
        check_coefficient(self.dividend, "Stock.dividend", ("t",))
        if self.jumps is not None:
            if not isinstance(self.jumps, Jumps):
                raise TypeError(f"Stock.jumps must be a Lévy measure, such as Merton, not {self.jumps!r}")
            self.jumps._require_moment(1)


@dataclass(frozen=True)
class Fund:
    """An asset that cannot be traded. `correlation` is with the stock's Brownian motion."""

    price: float
    drift: Coefficient | None = None
    volatility: Coefficient = 0.0
    correlation: Coefficient = 0.0

    def __post_init__(self) -> None:
        number(self.price, "Fund.price", above=0)
        if self.drift is not None:
            check_coefficient(self.drift, "Fund.drift", ("t",))
        check_coefficient(self.volatility, "Fund.volatility", ("t", "fund"), 0)
        check_coefficient(self.correlation, "Fund.correlation", ("t",))
        if not callable(self.correlation):
            number(self.correlation, "Fund.correlation", -1, 1)


@dataclass(frozen=True)
class MortalityRisk:
    """For pricing, adds to a `CIRIntensity`'s drift and reversion, and multiplies any force by 1 + loading."""

    drift: Coefficient = 0.0
    reversion: Coefficient = 0.0
    loading: Coefficient = 0.0

    def __post_init__(self) -> None:
        check_coefficient(self.drift, "MortalityRisk.drift", TIMES)
        check_coefficient(self.reversion, "MortalityRisk.reversion", TIMES)
        check_coefficient(self.loading, "MortalityRisk.loading", TIMES, -1)


@dataclass(frozen=True)
class Market:
    """`rate` is the short rate, continuously compounded: a number, a function of `t`, or a rate model."""

    rate: Rate
    stock: Stock | None = None
    fund: Fund | None = None
    mortality_risk: MortalityRisk | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rate, RANDOM_RATES):
            check_coefficient(self.rate, "Market.rate", ("t",))
        instance(self.stock, "Market.stock", Stock, type(None))
        instance(self.fund, "Market.fund", Fund, type(None))
        instance(self.mortality_risk, "Market.mortality_risk", MortalityRisk, type(None))
