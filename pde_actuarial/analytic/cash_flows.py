"""A contract's payments, weighted by bond prices and the chance of being in force, and summed by Gauss's rule."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.analytic.payoffs import payoff_values
from pde_actuarial.analytic.riccati import AffineProcess, cut_up, subdivided, transform
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Piece
from pde_actuarial.inputs.functions import bind
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from schemes.errors import UnsupportedError
from schemes.field import variable

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PROBES = np.polynomial.chebyshev.chebpts2(9) * (1 - 1e-7)  # unlike Gauss's points, they see right up to the edges
_TOP_TERMS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_PROBES, 8))[-2:]
_ROUGH, _MOST_PANELS = 1e-8, 50_000  # where a function is smooth, Gauss's rule errs by the square of those terms
_SUDDEN = 1e6  # a force at which death is taken to be immediate
_SIGNS = {"annuity": 1.0, "survival": 1.0, "premium": -1.0}
_LIFETIMES = (80, 120, 200, 400, 700, 1000, 1700, 3000, 7000)  # years after the last payment begins
_LATE, _NEGLIGIBLE = 0.85, 1e-12  # a horizon will do if this share of the gross value is paid after that share of it


class Processes(NamedTuple):
    rate: AffineProcess
    deaths: AffineProcess
    lapses: AffineProcess


def present_value(contract: Contract, market: Market, processes: Callable[[Clock], Processes]) -> float:
    """Of one policy. For whole life the horizon grows until what is paid late in it is negligible."""
    horizon, pieces = contract.term, contract._all_pieces()
    if math.isinf(horizon):
        horizon = float(np.floor(max((piece.end for piece in pieces), default=0.0))) + 1
    if math.isfinite(horizon):
        return float(_cash_flows(contract, market, processes, horizon)[1].sum())
    latest = math.ceil(max(piece.start for piece in pieces))
    for years in _LIFETIMES:
        ends = np.array([latest, latest + years], dtype=float)
        first, last = np.prod([transform(p, ends)[0] for p in processes(Clock(ends[1], contract.age))], axis=0)
        if last > 1e-15 * first:
            continue
        times, values = _cash_flows(contract, market, processes, ends[1])
        if np.abs(values[times > latest + _LATE * years]).sum() <= _NEGLIGIBLE * np.abs(values).sum() < math.inf:
            return float(values.sum())
    raise ValueError(
        "term=math.inf needs mortality and interest that end the contract, and these do not: its value may be infinite"
    )


def _cash_flows(
    contract: Contract, market: Market, processes: Callable[[Clock], Processes], horizon: float
) -> tuple[Array, Array]:
    """The times at which payments are earned, and what each is worth today."""
    clock = Clock(float(horizon), contract.age)
    models = processes(clock)
    edges = _panels(contract, models, clock)
    for name in ("annuity", "premium", "lapse_benefit", *["death"] * (contract.death_paid == "immediately")):
        for piece in contract._pieces(name):
            if piece.state and not piece.dated:
                edges = _resolving(edges, piece, partial(_linked_values, piece, market, contract.age))
    nodes = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2).ravel()
    dates = [date for piece in contract._all_pieces() if piece.dated for date in piece.dates(edges[-1])]
    times = np.unique(np.concatenate((nodes, edges[-1:], dates)))
    spans = np.bincount(np.searchsorted(times, nodes), (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel(), times.size)
    death_paid = {
        "immediately": times,
        "at_term": np.full(times.size, clock.horizon),
        "end_of_year": np.minimum(np.floor(times + 1e-9) + 1, contract.term),
    }[contract.death_paid]
    bonds, death_bonds = transform(models.rate, np.stack((times, death_paid)))[0]
    alive, dying = transform(models.deaths, times)
    staying, lapsing = transform(models.lapses, times)
    rates: dict[str, Any] = {name: sign * spans for name, sign in _SIGNS.items()}
    rates |= {"death": np.nan_to_num(spans * dying), "lapse_benefit": np.nan_to_num(spans * lapsing)}
    if edges[-1] < clock.horizon:
        rates["death"][-1] = 1.0  # whoever is left dies at once
    in_force, values = np.nan_to_num(alive * staying), np.zeros(times.size)
    for name, piece, rows, weight in _payments(contract, times, rates):
        paid, prices = (death_paid, death_bonds) if name == "death" else (times, bonds)
        if piece.state:
            worth = _linked_values(piece, market, contract.age, paid[rows])
        else:
            worth = prices[rows] * clock.field(piece.amount, f"Contract.{name}")(t=times[rows])
        np.add.at(values, rows, weight * in_force[rows] * worth)
    return times, values


def _payments(contract: Contract, times: Array, rates: dict[str, Array]) -> Iterator[tuple[str, Piece, Any, Any]]:
    """Each piece with the places in `times` at which it is earned, and how much of it there."""
    for name, rate in rates.items():
        for piece in contract._pieces(name):
            if piece.dated:
                yield name, piece, np.searchsorted(times, piece.dates(times[-1])), _SIGNS[name] * piece.share
            else:
                rows = np.flatnonzero((times >= piece.start) & (times < piece.end) & (rate != 0))
                yield name, piece, rows, rate[rows]


def _linked_values(piece: Piece, market: Market, age: float | None, paid: Array) -> Array:
    if piece.state != ("stock",):
        raise UnsupportedError("the closed form takes amounts that depend on time and the stock alone")
    clock = Clock(math.inf, age)
    variables = {"t": clock["t"], "stock": variable("stock"), **({} if age is None else clock)}
    return payoff_values(bind(piece.amount, "an amount", variables), market, paid)


def _resolving(edges: Array, piece: Piece, value: Callable[[Array], Array]) -> Array:
    """With more edges where an amount's value turns sharply, as when a stock with little noise drifts past a kink."""
    own = (edges[1:] > piece.start) & (edges[:-1] < piece.end)
    left, width, total = edges[:-1][own], np.diff(edges)[own], 0.0
    while left.size:
        if left.size > _MOST_PANELS:
            raise UnsupportedError("an amount's value is too rough in time for the closed form")
        values = value((left[:, None] + width[:, None] * (1 + _PROBES) / 2).ravel()).reshape(left.size, -1)
        total = total or float(width @ np.abs(values).mean(axis=1))
        rough = (width * np.abs(values @ _TOP_TERMS.T).sum(axis=1) > _ROUGH * total) & (width > 1e-9)
        middles = (left + width / 2)[rough]
        edges = np.union1d(edges, middles)
        left = np.append(left[rough], middles)
        width = np.tile(width[rough] / 2, 2)
    return edges


def _panels(contract: Contract, models: Processes, clock: Clock) -> Array:
    """Edges from 0 until the horizon, or until nobody is left. Panels are short where the force is high."""
    marks: set[float] = {*range(1, math.ceil(clock.horizon))}
    marks = marks.union(*(process.dates for process in models))
    for piece in contract._all_pieces():
        marks |= {piece.start, piece.end}
        if piece.state:  # an option's value starts like √t
            marks |= set((2.0 ** -np.arange(1.0, 24.0)).tolist())
        elif not piece.dated:
            marks |= clock.field(piece.amount, "an amount").dates
    edges = cut_up(marks, clock.horizon, 4 * min(process.longest_step(clock.horizon) for process in models))
    lengths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    force = models.deaths.weight(t=middles) * models.deaths.start + models.lapses.weight(t=middles) + 0 * middles
    hazard = force * lengths
    over = np.flatnonzero((force > _SUDDEN) | (np.cumsum(hazard) - hazard > 600))
    panels = over[0] if over.size else lengths.size
    return subdivided(edges[: panels + 1], np.clip(hazard[:panels] / 2, 1, 50))
