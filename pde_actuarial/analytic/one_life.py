"""The exponential price of one policy with fixed mortality and amounts, by quadrature."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.affine import bond
from pde_actuarial.analytic.riccati import cut_up, subdivided
from pde_actuarial.analytic.unit_linked import log_mean_exp
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.market import Market
from schemes.field import Field

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
SUDDEN = 1e9  # a force at which death is taken to be immediate


def one_life(contract: Contract, hazard: Field, market: Market, aversion: float, gain: float, principle: str) -> float:
    """log E exp(α · payments + G · duration) / α, by quadrature over the time at which the policy ends."""
    clock, term = Clock(float(contract.term), contract.age), float(contract.term)
    lapse = force(contract.lapse, "Contract.lapse", clock)
    rate = clock.field(market.rate, "Market.rate")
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
    panels = int(np.argmax(np.append(level, math.inf) > SUDDEN))
    # Panels are cut until the integrand's logarithm changes by about one over each.
    steep = level + aversion * (
        np.abs(flow("annuity", middles) - flow("premium", middles))
        + np.abs(rate(t=middles)) * (np.abs(flow("death", middles)) + np.abs(flow("lapse_benefit", middles)))
    )
    edges = subdivided(edges[: panels + 1], np.clip(steep * lengths, 1, 2000)[:panels])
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
