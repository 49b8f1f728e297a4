"""Indifference prices under mean-variance utility (Dahl and Møller, section 8).

The price is the reserve, under real-world mortality, plus a loading for the variance of N: the part of the discounted
payments that no trading can offset. That variance is the intrinsic risk with each moment's share divided by K, the
second moment of the pricing density over the time that is left.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.hedging.density import PricingDensity
from pde_actuarial.hedging.holdings import BondHedged, Holdings
from pde_actuarial.hedging.moments import Moments, Variance
from pde_actuarial.hedging.portfolio import Portfolio
from pde_actuarial.hedging.principle import PRINCIPLES, Principle
from pde_actuarial.hedging.risk_minimizing import RiskMinimizingHedge, hedge
from pde_actuarial.inputs.checks import count, number, one_of
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.intensities import Intensity, base_curve
from pde_actuarial.models.market import Market
from pde_actuarial.valuations.basis import Basis
from schemes.errors import ToleranceError, UnsupportedError
from schemes.field import combine
from schemes.march import march
from schemes.problem import Problem
from schemes.settings import Options, Settings
from schemes.snapshot import Snapshot, on_grid
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance


class MeanVariancePrice(BondHedged):
    """`value` is the price: the `reserve` under real-world mortality, plus a `margin`.

    `residual_variance` is the variance of what cannot be hedged, and the sum of `unsystematic_variance` and
    `systematic_variance`. `density_variance` is that of the pricing density. The optimal strategy steers the
    discounted surplus, which is wealth less the reserve, towards `target`.
    """

    _variables = (*BondHedged._variables, "wealth", "discount")

    def __init__(
        self,
        solution: Solution,
        tracking: RiskMinimizingHedge,
        moments: Moments,
        density: PricingDensity,
        principle: Principle,
        market: Market,
    ) -> None:
        spare = tracking._solution.problem.components
        super().__init__(
            solution,
            "price",
            tracking._scales,
            tracking.policies,
            {0: tracking.policies, spare: 1.0},
            tracking.contract,
            tracking.mortality,
            market,
        )
        self.principle, self.loading, self.maturity = principle.name, principle.loading, tracking.maturity
        self.reserve = tracking.value
        self._tracking, self._moments, self._density, self._principle = tracking, moments, density, principle
        self._log_moment = float(density.logarithm(0.0, solution.problem.point.get("rate", 0.0)))

    @property
    def density_variance(self) -> float:
        return float(np.expm1(self._log_moment))

    @property
    def residual_variance(self) -> float:
        return self._variance.total

    @property
    def unsystematic_variance(self) -> float:
        return self._variance.unsystematic

    @property
    def systematic_variance(self) -> float:
        return self._variance.systematic

    @property
    def margin(self) -> float:
        return float(self._principle.margin(self.residual_variance, self._log_moment))

    @property
    def target(self) -> float:
        return self.margin + self._principle.gain_sought(self.margin, self._log_moment)

    @cached_property
    def _variance(self) -> Variance:
        return self._moments.solve(self._solution.settings)

    @cached_property
    def _today(self) -> Holdings:  # type: ignore[override]
        return self._optimal(self._tracking._today, 0.0, {"wealth": self.value}, self.margin)

    def _prepare(self, times: Sequence[float]) -> None:
        self._tracking._prepare(times)

    def _rule(self, t: float, state: Mapping[str, Any]) -> Holdings:
        """Where `wealth` is left out, the discounted surplus is today's."""
        tracking, discount = self._tracking._rule(t, state), state.get("discount", 1.0)
        wealth = state.get("wealth", tracking.reserve + self.margin / discount)
        return self._optimal(tracking, t, {**state, "wealth": wealth}, wealth - tracking.reserve)

    def _optimal(self, tracking: Holdings, t: float, state: Mapping[str, Any], surplus: Any) -> Holdings:
        """(8.6), (8.7) and (8.11) in feedback form: track the reserve, and stake the shortfall on the risk premium."""
        bonds = tracking.bonds
        if not self._density.trivial:
            point = self._tracking._locate(t, state, clip=True)
            shortfall = self.target / state.get("discount", 1.0) - surplus
            bonds = bonds + self._tracking._bonds_for(shortfall * self._density.exposure(t, point["rate"]), t, point)
        return tracking._replace(bonds=bonds, savings=state["wealth"] - bonds * tracking.bond_price)

    def _rows(self) -> list[tuple[str, str]]:
        return [
            *super()._rows(),
            ("reserve", f"{self.reserve:,.8g}"),
            ("principle", f"{self.principle.replace('_', ' ')}, with a loading of {self.loading:g}"),
        ]


def mean_variance_price(
    contract: Contract,
    mortality: Intensity,
    market: Market,
    *,
    loading: float,
    principle: str = "variance",
    policies: int = 1,
    **options: Unpack[Options],
) -> MeanVariancePrice:
    """The single premium for all `policies` that leaves an insurer who trades bonds optimally as well off as before.

    Utility is the mean of discounted wealth at the term, less `loading` times its variance or, with
    `principle="standard_deviation"`, its standard deviation. The contract's amounts must be fixed. Mortality keeps
    its real-world law, so `Market.mortality_risk` plays no part.
    """
    settings = Settings.of(options)
    given = Portfolio(contract, mortality, market, count(policies, "policies"))
    one_of(principle, "principle", PRINCIPLES)
    utility = Principle(principle, number(loading, "loading", 0))
    portfolio = replace(given, market=replace(market, mortality_risk=None))
    density = _density(portfolio, utility)
    log_moment = density.field()
    moments = Moments(portfolio, None if density.trivial else combine(np.exp, -log_moment))
    try:
        tracking, missed = hedge(portfolio, None, settings), ""
    except ToleranceError as error:  # go on, so that the best result is a price
        tracking, missed = error.result, str(error)

    def read(snapshot: Snapshot) -> Any:
        return portfolio.policies * snapshot.value() + utility.margin(
            sum(moments.read(snapshot)), log_moment(t=snapshot.time, **snapshot.point)
        )

    def with_margins(*arguments: Any) -> list[Snapshot]:
        """Fill the spare component, so that the surface is the price."""
        snapshots = march(*arguments)
        for snapshot in snapshots:
            variance = sum(moments.parts(snapshot.smooth.__getitem__, "intensity" in snapshot.grid.axes))
            snapshot.smooth[tracking._solution.problem.components] = utility.margin(
                variance, log_moment.evaluate(on_grid(snapshot.grid, snapshot.time))
            )
        return snapshots

    def build(basis: Basis) -> Problem:
        return replace(moments.problem(basis, spare=1), solver=with_margins, read=read, gross=policies * moments.unit)

    result = solve_to_tolerance(
        portfolio.problem(build, settings.tol),
        settings,
        lambda solution: MeanVariancePrice(solution, tracking, moments, density, utility, market),
    )
    if missed:
        raise ToleranceError(f"for the reserve and the hedge behind the price, {missed}", result)
    return result


def _density(portfolio: Portfolio, utility: Principle) -> PricingDensity:
    """The pricing density up to the contract's end, once it is checked that a price exists."""
    stock, term = portfolio.market.stock, portfolio.contract.term
    if stock and stock.drift is not None and stock.drift != portfolio.market.rate:
        raise UnsupportedError(
            "mean_variance_price trades bonds and savings alone, but a stock with a risk premium "
            "would change the price: leave Stock.drift out, or the stock"
        )
    density = PricingDensity(portfolio.market.rate, portfolio.end)
    curve = base_curve(portfolio.mortality)
    open_ended = math.isinf(term) and not density.trivial
    if open_ended and not (isinstance(curve, AgeCurve) and curve._years_left(portfolio.contract.age or 0.0) < math.inf):
        raise UnsupportedError(
            "with a risk premium on bonds the price depends on how long the insurer trades, so "
            "term=math.inf needs a table that ends; otherwise give a finite term"
        )
    with np.errstate(over="ignore"):
        least = float(np.sqrt(np.expm1(density.logarithm(0.0, getattr(portfolio.market.rate, "initial", 0.0)))))
    if not math.isfinite(least):
        raise ValueError("Market.rate has a risk premium so large that the variance of the pricing density overflows")
    if utility.name == "standard_deviation" and utility.loading < least * (1 - 1e-9):
        raise ValueError(
            f"loading={utility.loading:g} is too small for the standard deviation principle: the least "
            f"allowed is {least:.10g}, the standard deviation of the pricing density"
        )
    return density
