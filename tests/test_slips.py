"""Slips that a newcomer makes. None may pass in silence with a wrong number."""

import math
import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pde_actuarial as pa
from pde_actuarial.cli.main import main

STOCK = pa.Market(0.03, pa.Stock(100, 0.07, 0.2))
SHARE = pa.Contract(10, survival=lambda stock: stock)


def test_an_age_given_for_a_time_in_a_schedule():
    with pytest.warns(UserWarning, match=r"never paid.*age 65 is t=20"):
        pa.Contract(40, age=45, annuity=pa.Instalments(1, start=65))
    with pytest.warns(UserWarning, match="never paid"):
        pa.MultiStateContract(40, age=45, annuity={"well": pa.During(65, math.inf, 1)})
    pa.Contract(10, age=45, annuity=pa.During(20, 30, 1), death=[pa.During(0, 50, 1), pa.During(50, 60, 2)])


def test_a_series_whose_index_may_be_ages():
    q = pd.Series({60: 0.01, 61: 0.02})
    with pytest.warns(UserWarning, match="starts at 60.*first_age"):
        assert pa.LifeTable(q).first_age == 0
    assert pa.LifeTable(q, first_age=0).first_age == 0
    assert pa.LifeTable(q, first_age=60) == pa.LifeTable(q.rename_axis("Age"))


@pytest.mark.parametrize(("heading", "meant"), [("Sum Assured", "death"), ("maturity_benefit", "survival")])
def test_a_benefit_under_its_trade_name(heading, meant):
    points = pd.DataFrame({"age": [40], "term": [10], "premium": [100], heading: [50_000]})
    with pytest.warns(UserWarning, match=f"not used.*'{meant}'"):
        pa.value_book(points, 0.01, pa.Market(0.03))


@pytest.mark.parametrize("negative", ["(0.002)", "0.002-"])
def test_a_scale_whose_last_year_is_negative_as_in_a_ledger(negative, tmp_path):
    rows = "".join(f"{age},0.01,{negative}\n" for age in range(60, 65))
    (path := tmp_path / "scale.csv").write_text("age,2020,2021\n" + rows)
    assert pa.ImprovementScale.read(path).rate(62, [2020, 2021]).tolist() == [0.01, -0.002]


def test_a_plot_shows_the_times_that_were_saved():
    result = pa.reserve(SHARE, 0.1, STOCK, times=[8, 5, 8])
    ax = result.plot(["stock"])
    assert ax.get_title() == "Reserve at t 5"
    assert ax.lines[0].get_ydata() == pytest.approx(ax.lines[0].get_xdata() * math.exp(-0.5), rel=1e-4)
    with pytest.raises(ValueError, match="surface's times, 5 to 8"):
        result.plot("stock", t=2)
    with pytest.raises(ValueError, match="one value"):
        result.plot("stock", t=[5, 8])
    plt.close("all")


def test_states_and_counts_broadcast_like_any_other_variable():
    chain = pa.MarkovChain({("well", "ill"): 0.1, ("ill", "dead"): 0.2})
    result = pa.reserve(pa.MultiStateContract(10, survival={"ill": 1}), chain, pa.Market(0))
    left = np.array([[10.0], [5.0]])
    exact = np.hstack((np.exp(-0.1 * left) - np.exp(-0.2 * left), np.exp(-0.2 * left)))
    assert result.at(t=10 - left, state=pd.Series(["well", "ill"])) == pytest.approx(exact, rel=1e-6)
    price = pa.indifference_price(pa.Contract(1, survival=10), 0, STOCK, pa.Power(3), wealth=100, policies=2, tol=1e-3)
    assert price.at(policies=[1, 2]) == pytest.approx(np.array([10, 20]) * math.exp(-0.03), rel=1e-3)


def test_arguments_that_do_not_fit_are_named():
    result = pa.quadratic_hedge(SHARE, 0, STOCK, wealth=100, tol=1e-2)
    with pytest.raises(ValueError, match=r"t of shape \(3,\) and stock of shape \(2,\)"):
        result.at(t=[1, 2, 3], stock=[90, 100])
    with pytest.raises(ValueError, match="give t"):
        result.at(age=60)
    with pytest.raises(ValueError, match="wealth must be a number"):
        result.strategy(1, wealth=[100, math.nan])
    assert round(pa.reserve(SHARE, 0.1, STOCK), 2) == 36.79


def test_simulating_from_a_wealth_that_the_strategy_does_not_cover():
    best = pa.optimal_investment(STOCK, pa.Power(3), horizon=1, wealth=100, tol=1e-3)
    with pytest.warns(UserWarning, match="outside the solved range"):
        pa.simulate(best, paths=10, steps=2, wealth=1e6)


def test_output_piped_to_a_reader_that_has_left(monkeypatch, capsys):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", encoding="utf-8") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["price", str(Path(__file__).parents[1] / "examples" / "disability.toml")]) == 0
    assert capsys.readouterr().err == ""
