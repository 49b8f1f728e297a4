import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import pde_actuarial as pa
from pde_actuarial.books import book as book_module
from validation.benchmarks.books import MARKET, contract_of, random_book

A, B, C = 0.0005, 4e-5, 1.1
MAKEHAM = pa.Makeham(A, B, C)
RATES = [*np.round(0.02 * 1.17 ** np.arange(20), 4), 1.0]  # from age 80


def makeham_survival(age, t):
    return math.exp(-A * t - B * C**age * (C**t - 1) / math.log(C))


def table_survival(uniform):
    def alive(age):
        year, part = int(age - 80), age % 1
        if year >= len(RATES):
            return 0.0
        within = 1 - RATES[year] * part if uniform else (1 - RATES[year]) ** part
        return within * math.prod(1 - q for q in RATES[:year])

    return lambda age, t: alive(age + t) / alive(age)


def by_quadrature(row, survival, rate=0.03):
    """At a constant rate, the death benefit is 1 − rate · annuity − pure endowment."""
    term = min(row.term, 130 - row.age)

    def endowment(t):
        return math.exp(-rate * t) * survival(row.age, t)

    def annuity(start, frequency):
        if frequency:
            dates = start + np.arange(math.ceil((term - start) * frequency - 1e-9)) / frequency
            return sum(map(endowment, dates)) / frequency
        birthdays = [t for t in np.arange(131) - row.age if start < t < term]
        return quad(endowment, start, term, points=birthdays or None, limit=300, epsabs=0, epsrel=1e-13)[0]

    return (
        row.annuity * annuity(row.deferment, row.frequency)
        - row.premium * annuity(0, row.frequency)
        + row.survival * endowment(term)
        + row.death * (1 - rate * annuity(0, 0) - endowment(term))
    )


def old_book(size, whole):
    points = random_book(size, 1)
    points["age"] = 80 + points.age % 6
    points.loc[(points.index % 3 == 0) & (points.survival == 0), "term"] = math.inf
    return (
        points.assign(age=points.age.round(), term=np.ceil(points.term), deferment=np.floor(points.deferment))
        if whole
        else points
    )


@pytest.fixture
def never_alone(monkeypatch):
    monkeypatch.setattr(book_module, "_alone", None)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    ("mortality", "survival"),
    [
        (MAKEHAM, makeham_survival),
        (pa.LifeTable(RATES, 80), table_survival(True)),
        (pa.LifeTable(RATES, 80, "constant_force"), table_survival(False)),
    ],
)
def test_shared_reserves_are_within_their_errors(mortality, survival, whole, never_alone):
    book = pa.value_book(old_book(30, whole), mortality, pa.Market(0.03))
    exact = np.array([by_quadrature(row, survival) for row in book.itertuples()])
    assert (np.abs(book.reserve - exact) <= book.error + 1e-14 * book.death).all()
    assert (book.error <= 1e-6 * np.abs(exact)).all()


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_random_mortality_and_rates_against_the_closed_form(tol, never_alone):
    mortality = pa.CIRIntensity(MAKEHAM, lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.1)
    points = random_book(10, 2).assign(age=lambda rows: 60 + rows.age % 3, frequency=lambda rows: rows.frequency % 12)
    for row in pa.value_book(points, mortality, MARKET, tol=tol).itertuples():
        exact = pa.analytic.reserve(contract_of(row), mortality, MARKET)
        assert abs(row.reserve - exact) <= row.error + 1e-11 * (row.death + row.annuity)
        assert row.error <= tol * abs(exact)


def test_random_mortality_to_the_end_of_a_table():
    mortality = pa.CIRIntensity(pa.LifeTable(RATES, 80), 0.15, 0.2, 0.1)
    points = pd.DataFrame({"age": np.linspace(95.1, 96.9, 10), "term": math.inf, "annuity": 1.0, "death": 5.0})
    book = pa.value_book(points, mortality, pa.Market(0.03))
    single = pa.reserve(pa.Contract(math.inf, 96.9, annuity=1, death=5), mortality, pa.Market(0.03), tol=1e-8)
    assert abs(book.reserve[9] - single.value) <= book.error[9] + single.error


def test_a_jump_between_birthdays_is_not_interpolated_across():
    points = pd.DataFrame({"age": np.linspace(64.05, 65.95, 12), "term": 3.0, "survival": 1.0})
    book = pa.value_book(points, lambda age: np.where(age < 65.002, 0.01, 0.2), pa.Market(0))
    young = np.maximum(65.002 - points.age, 0)
    assert (np.abs(book.reserve - np.exp(-0.01 * young - 0.2 * (3 - young))) <= book.error + 1e-12).all()


def test_a_model_that_ends_with_the_term_is_still_valued():
    points = pd.DataFrame({"age": np.linspace(90, 91.9, 10), "term": 8.0, "survival": 1.0})
    book = pa.value_book(points, lambda age: 1 / (100 - age), pa.Market(0))
    assert book.reserve.to_numpy() == pytest.approx((92 - points.age) / (100 - points.age), rel=1e-6)


def test_rows_keep_their_order_index_and_columns():
    points = pd.DataFrame(
        {
            "Sex": ["F", "male", "f"],
            "Age": 40,
            "term": [10, 10, 0],
            "survival": 100,
            "note": "x",
            "policies": [2, 0.5, 1],
        },
        index=[7, 3, 7],
    )
    book = pa.value_book(points, {"male": 0.02, "female": 0.01}, pa.Market(0.03))
    assert book.drop(columns=["reserve", "error"]).equals(points)
    assert book.reserve.tolist() == pytest.approx([200 * math.exp(-0.4), 50 * math.exp(-0.5), 100], rel=1e-6)
    assert pa.value_book(points.head(0), 0.01, pa.Market(0.03)).empty


def test_premiums_stop_at_their_own_term():
    points = pd.DataFrame({"age": range(10), "term": 20, "premium": 1, "premium_term": 2, "frequency": "yearly"})
    assert pa.value_book(points, 0.01, pa.Market(0.03)).reserve.tolist() == pytest.approx([-1 - math.exp(-0.04)] * 10)


def test_running_past_a_table_warns():
    points = pd.DataFrame({"age": [80.5] * 10, "term": math.inf, "annuity": 1})
    with pytest.warns(pa.TableEndWarning):
        pa.value_book(points, pa.LifeTable(RATES[:10], 80), pa.Market(0.03))


def test_a_missed_tolerance_carries_the_book():
    with pytest.raises(pa.ToleranceError) as caught:
        pa.value_book(pd.DataFrame({"age": [40], "term": 10, "annuity": 1}), MAKEHAM, pa.Market(0.03), tol=1e-17)
    assert 8 < caught.value.result.reserve[0] < 9
