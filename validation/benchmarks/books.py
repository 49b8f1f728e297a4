"""A book under random mortality and interest: shared solves against one at a time, and growth with its size."""

import importlib.util
import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd

import pde_actuarial as pa
from validation.report import Report

TOL = 1e-6
MARKET = pa.Market(pa.Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01, pricing_mean=0.055))


def random_book(size: int, seed: int = 0) -> pd.DataFrame:
    """Term insurances, endowments and deferred annuities. No two have the same age or term."""
    rng = np.random.default_rng(seed)
    kind, term, amount = rng.integers(3, size=size), rng.uniform(1, 40, size), rng.uniform(1e4, 5e5, size)
    return pd.DataFrame(
        {
            "age": rng.uniform(20, 80, size),
            "term": term,
            "premium": amount * rng.uniform(0, 1, size) * np.choose(kind, [0.02, 1 / term, 0.0]),
            "annuity": (kind == 2) * amount / 20,
            "death": (kind < 2) * amount,
            "survival": (kind == 1) * amount,
            "deferment": (kind == 2) * term * rng.uniform(0, 0.5, size),
            "frequency": rng.choice([0, 0, 1, 12], size),
        }
    )


def contract_of(row: Any) -> pa.Contract:
    def paid(amount: float, start: float) -> Any:
        return pa.Instalments(amount, row.frequency, start) if row.frequency else pa.During(start, row.term, amount)

    return pa.Contract(
        row.term, row.age, paid(row.premium, 0.0), paid(row.annuity, row.deferment), row.death, row.survival
    )


def _timed(points: pd.DataFrame, mortality: Any) -> tuple[pd.DataFrame, float]:
    began = time.perf_counter()
    return pa.value_book(points, mortality, MARKET, tol=TOL), time.perf_counter() - began


def _peak_memory(points: pd.DataFrame, mortality: Any) -> float:
    """In MB, the book itself included."""
    tracemalloc.start()
    try:
        pa.value_book(points.copy(), mortality, MARKET, tol=TOL)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(report: Report) -> None:
    size, sample = (2_000, 10) if report.quick else (100_000, 100)
    bases: dict[str, Any] = {"Makeham": pa.Makeham(0.000134, 0.0000353, 1.102)}
    if importlib.util.find_spec("pymort") and not report.quick:
        bases["SOA table 2581"] = pa.LifeTable.soa(2581)
    report.heading(f"A book of {size:,} policies at tol={TOL:g}; one at a time is scaled up from {sample} of them")
    points = random_book(size)
    for name, base in bases.items():
        mortality = pa.CIRIntensity(base, drift=lambda t: 0.2 * np.exp(-0.008 * t), reversion=0.2, volatility=0.03)
        contracts = [contract_of(row) for row in points.head(sample).itertuples()]
        _timed(points.head(20).round(), mortality)
        pa.reserve(contracts[0], mortality, MARKET)
        book, shared = _timed(points, mortality)
        began = time.perf_counter()
        singles = [pa.reserve(contract, mortality, MARKET, tol=TOL) for contract in contracts]
        alone = (time.perf_counter() - began) * size / sample
        apart = max(
            abs(one.value - row.reserve) / (one.error + row.error)
            for one, row in zip(singles, book.itertuples(), strict=False)
        )
        report.table(["base", "book, s", "one at a time, s"], [[name, shared, alone]])
        report.goal(f"{name}: largest difference over the sum of the two errors", apart, most=1)
        if not report.quick:
            report.goal(f"{name}: times faster than one at a time", alone / shared, least=200)
    if report.quick:
        return
    large = random_book(10 * size)
    seconds, memory = (shared, _timed(large, mortality)[1]), [_peak_memory(rows, mortality) for rows in (points, large)]
    report.table(["policies", "seconds", "MB"], list(zip((size, 10 * size), seconds, memory, strict=True)))
    report.goal("time for ten times the policies", seconds[1] / seconds[0], most=12)
    report.goal("memory for ten times the policies", memory[1] / memory[0], most=12)
