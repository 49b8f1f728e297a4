"""Exponential indifference prices that need no grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.affine import bond, mortality_process, reserve
from pde_actuarial.analytic.riccati import AffineProcess, cut_up, transform
from pde_actuarial.analytic.unit_linked import certainty_equivalent, is_linked, log_mean_exp
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import count, instance, one_of
from pde_actuarial.levy.exposure import best_exposure
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import PRINCIPLES, Exponential
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError
from schemes.field import Field

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SUDDEN = 1e9  # a force at which death is taken to be immediate


def indifference_price(
    contract: Contract,
    mortality: Intensity,
    market: Market,
    preference: Exponential,
    *,
    policies: int = 1,
    principle: str = "terminal",
) -> float:
    """The price under exponential utility, in the three cases that have a closed form.

    Fixed mortality and amounts that depend on time alone; a pure endowment under a `CIRIntensity`; and with no
    mortality, amounts on the stock or a survival benefit on the fund.
    """
    instance(contract, "contract", Contract)
    instance(market, "market", Market)
    instance(preference, "preference", Exponential)
    one_of(principle, "principle", PRINCIPLES)
    policies = count(policies, "policies")
    if contract.surrender is not None or isinstance(market.rate, RANDOM_RATES) or math.isinf(contract.term):
        raise UnsupportedError("the closed forms need a finite term, a short rate that is not random, and no surrender")
    clock = Clock(float(contract.term), contract.age)
    aversion = preference.risk_aversion / (bond(market, contract.term) if principle == "terminal" else 1.0)
    gain = 0.0 if principle == "terminal" else _gain(market)
    fixed = not isinstance(mortality, RANDOM_INTENSITIES)
    linked = any(is_linked(piece.amount) for piece in contract._all_pieces())
    if gain and (policies > 1 or linked or not fixed):
        raise UnsupportedError(
            "with a gain from the stock, the run-off principles have a closed form for one policy "
            "with fixed mortality and fixed amounts"
        )
    with np.errstate(all="ignore"):
        if linked:
            if mortality != 0 or contract.lapse != 0:
                raise UnsupportedError(
                    "an amount that depends on the market has a closed form only with no mortality or lapse"
                )
            return _without_mortality(contract, market, aversion, policies)
        if not fixed:
            return _log_endowment(contract, mortality_process(mortality, clock), market, aversion, policies) / aversion
        return policies * _one_life(contract, force(mortality, "mortality", clock), market, aversion, gain, principle)  # type: ignore[arg-type]


def _gain(market: Market) -> float:
    """G(κ̂)."""
    stock: Any = market.stock
    if stock is None or stock.drift is None:
        return 0.0
    if any(map(callable, (market.rate, stock.drift, stock.volatility))):
        raise UnsupportedError("the closed form of a run-off principle needs a constant rate, drift and volatility")
    return float(best_exposure(stock.drift - market.rate, stock.volatility**2, stock.jumps)[1])


def _without_mortality(contract: Contract, market: Market, aversion: float, policies: int) -> float:
    """What depends on the stock is replicated, and a benefit on the fund is worth its certainty equivalent."""
    if not is_linked(contract.survival, ("fund",)):
        return reserve(contract, 0.0, replace(market, mortality_risk=None), policies=policies)
    discount = bond(market, contract.term)
    return policies * (
        discount * certainty_equivalent(contract, market, aversion * discount * policies)
        + reserve(replace(contract, survival=0.0), 0.0, replace(market, mortality_risk=None))
    )


def _one_life(contract: Contract, hazard: Field, market: Market, aversion: float, gain: float, principle: str) -> float:
    """log E exp(α · payments + G · duration) / α, by quadrature over the time at which the policy ends."""
    clock, term = Clock(float(contract.term), contract.age), float(contract.term)
    lapse, rate = force(contract.lapse, "Contract.lapse", clock), clock.field(market.rate, "Market.rate")
    amounts = {
        name: [(piece, clock.field(piece.amount, f"Contract.{name}")) for piece in contract._pieces(name)]
        for name in ("annuity", "premium", "survival", "death", "lapse_benefit")
    }
    sums = [
        (date, (-1 if name == "premium" else 1) * piece.share * float(field(t=date)))
        for name, parts in amounts.items()
        for piece, field in parts
        if piece.dated
        for date in piece.dates(term)
    ]
    dates, due = np.array(sorted(sums)).reshape(-1, 2).T

    def flow(name: str, t: Array) -> Array:
        return sum(
            (field(t=t) * (piece.start <= t) * (t < piece.end) for piece, field in amounts[name] if not piece.dated),
            0 * t,
        )

    marks = {*dates, *hazard.dates, *lapse.dates, *rate.dates, *range(1, math.ceil(term))}.union(
        *({piece.start, piece.end, *field.dates} for parts in amounts.values() for piece, field in parts)
    )
    edges = cut_up(marks, term, 0.5)
    middles, lengths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    level = (hazard + lapse)(t=middles) + 0 * middles
    panels = int(np.argmax(np.append(level, math.inf) > _SUDDEN))
    # Panels are cut until the integrand's logarithm changes by about one over each.
    steep = level + aversion * (
        np.abs(flow("annuity", middles) - flow("premium", middles))
        + np.abs(rate(t=middles)) * (np.abs(flow("death", middles)) + np.abs(flow("lapse_benefit", middles)))
    )
    counts = np.concatenate(([0], np.cumsum(np.clip(np.ceil(steep * lengths), 1, 2000)[:panels])))
    edges = np.interp(np.arange(counts[-1] + 1), counts, edges[: panels + 1])
    halves = np.diff(edges)[:, None] / 2
    inside = edges[:-1, None] + halves * (1 + _POINTS)
    times = np.append(inside, edges[-1])
    legendre = np.polynomial.legendre
    partial = legendre.legval(
        _POINTS, legendre.legint(np.linalg.inv(legendre.legvander(_POINTS, _POINTS.size - 1)), lbnd=-1)
    )

    def integral(values: Any) -> Array:
        """From zero to each of the times."""
        scaled = halves * (values + 0 * times)[:-1].reshape(inside.shape)
        before = np.concatenate(([0.0], np.cumsum(scaled @ _WEIGHTS)))
        return np.append(before[:-1, None] + scaled @ partial, before[-1])

    discount = np.exp(-integral(rate(t=times)))
    paid = integral(discount * (flow("annuity", times) - flow("premium", times)))
    paid += np.append(0.0, np.cumsum(due * bond(market, dates) if dates.size else due))[
        np.searchsorted(dates, times + 1e-13)
    ]
    paydays = {"at_term": term, "end_of_year": np.minimum(np.floor(times + 1e-13) + 1, term)}.get(contract.death_paid)
    death = flow("death", times) * (discount if paydays is None else bond(market, paydays))
    staying = np.exp(-integral((hazard + lapse)(t=times)))
    spans = np.append(halves * _WEIGHTS, 0.0)
    dying = spans * hazard(t=times)
    dying[-1] = 1.0  # whoever is left survives the term, or dies as the table ends
    death[-1] *= panels < lengths.size
    chances = np.concatenate((staying * dying, staying * spans * lapse(t=times)))
    outcomes = np.concatenate((paid + death, paid + discount * flow("lapse_benefit", times)))
    earned = gain * np.tile(times, 2)
    if principle == "runoff_invested":
        chances, earned = chances * np.exp(earned), 0.0 * earned
    return log_mean_exp(aversion * outcomes + earned, chances) / aversion


def _log_endowment(contract: Contract, process: AffineProcess, market: Market, aversion: float, policies: int) -> float:
    """log E (1 + (e^(αB) − 1) p)ⁿ, where p is the chance of survival given the path, by the binomial theorem."""
    from scipy.integrate import solve_ivp
    from scipy.special import logsumexp

    parts, term = contract._all_pieces(), float(contract.term)
    if any(piece.start != term or callable(piece.amount) or piece.amount < 0 for piece in parts) or contract.premium:
        raise UnsupportedError("under a random intensity only a pure endowment with a fixed benefit has a closed form")
    benefit = aversion * bond(market, term) * sum(piece.amount for piece in parts)  # type: ignore[misc]
    lapse = force(contract.lapse, "Contract.lapse", Clock(term, contract.age))
    log_odds = benefit + np.log(-np.expm1(-benefit) * transform(AffineProcess(lapse), np.array(term))[0])

    def log_moments(powers: Array) -> Array:
        """log E pᵏ, from the Riccati equations."""
        state, edges = np.zeros(2 * powers.size), cut_up(process.dates, term, term)
        for early, late in zip(edges[-2::-1], edges[:0:-1], strict=True):

            def slopes(t: float, y: Array, inside: tuple[float, float] = (early + 1e-12, late - 1e-12)) -> Array:
                weight, drift, reversion, variance, slope = (
                    f(t=min(max(t, inside[0]), inside[1])) for f in process.fields
                )
                b = y[powers.size :]
                return -np.concatenate(
                    ((drift - variance * b / 2) * b, powers * weight - (reversion + slope * b / 2) * b)
                )

            state = solve_ivp(slopes, (late, early), state, "DOP853", t_eval=[early], rtol=1e-13, atol=1e-15).y[:, 0]
        return -state[: powers.size] - state[powers.size :] * process.start

    if not benefit or not term:
        return float(policies * benefit)
    if process.weight(t=term * (1 - 1e-12)) > _SUDDEN:
        return 0.0
    # The terms are nearly log-concave in k, so a coarse look finds the few that count.
    binomials = np.cumsum(np.log(np.arange(policies, 0, -1) / np.arange(1, policies + 1)))
    coarse = np.unique(np.geomspace(1, policies, 200).round().astype(int))
    terms = binomials[coarse - 1] + coarse * log_odds + log_moments(coarse)
    kept = np.flatnonzero(terms > terms.max() - 50)
    powers = np.arange(coarse[max(kept[0] - 1, 0)], coarse[min(kept[-1] + 1, coarse.size - 1)] + 1)
    return float(np.logaddexp(0.0, logsumexp(binomials[powers - 1] + powers * log_odds + log_moments(powers))))
