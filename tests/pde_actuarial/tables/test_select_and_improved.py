import math
import pickle

import pandas as pd
import pytest

import pde_actuarial as pa

TABLE = pa.LifeTable([0.1, 0.2, 0.3, 0.4, 1.0], 60, select={60: [0.01, 0.02], 61: [0.03, 0.04]})


def survival(table, age, term):
    return pa.reserve(pa.Contract(term, age, survival=1), table, pa.Market(0), tol=1e-10).value


def test_a_contract_is_selected_at_its_age_last_birthday():
    assert survival(TABLE, 61, 3) == pytest.approx(0.97 * 0.96 * 0.6, rel=1e-9)
    assert survival(TABLE, 60.5, 2.5) == pytest.approx(0.99 / 0.995 * 0.98 * 0.7, rel=1e-9)
    assert survival(TABLE.ultimate, 61, 2) == pytest.approx(0.8 * 0.7, rel=1e-9)


def test_q_broadcasts_and_is_one_past_the_table():
    assert TABLE.q([61, 61, 62, 70], [60, 61, 60, 61]).tolist() == [0.02, 0.03, 0.3, 1.0]
    assert pickle.loads(pickle.dumps(TABLE)) == TABLE


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((59,), "outside the table"),
        ((60.5,), "whole number"),
        ((math.nan,), "whole number"),
        (("60",), "whole number"),
        ((60, 61), "before selected_at"),
        ((63, 62), "ages at selection, 60 to 61"),
    ],
)
def test_q_checks_its_ages(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        TABLE.q(*arguments)


def test_a_hole_in_a_select_row_is_not_filled():
    with pytest.raises(ValueError, match="no rate at age 58 for a life selected at 57"):
        survival(pa.LifeTable([0.1], 60, select={57: [0.01]}), 57, 2)


def test_improvement_by_age_follows_the_cohort():
    table = TABLE.ultimate.improved(pa.ImprovementScale([0.1, 0.2], 60), base_year=2000, valuation_year=2002)
    assert table.q([60, 61, 62, 64], 60) == pytest.approx([0.1 * 0.9**2, 0.2 * 0.8**3, 0.3 * 0.8**4, 1])
    assert table.q(62) == table.q(62, 62) == pytest.approx(0.3 * 0.8**2)
    assert survival(table, 61, 2) == pytest.approx((1 - 0.2 * 0.8**2) * (1 - 0.3 * 0.8**3), rel=1e-9)


def test_improvement_by_year_applies_to_select_rates_and_runs_back():
    scale = pa.ImprovementScale([[0.5, 0.1, -0.2]], first_year=2000)
    assert TABLE.improved(scale, base_year=2000, valuation_year=2001).q([60, 61, 62], 60) == pytest.approx(
        [0.01 * 0.9, 0.02 * 0.9 * 1.2, 0.3 * 0.9 * 1.2**2]
    )
    assert TABLE.improved(scale, base_year=2001, valuation_year=2000).q(60) == pytest.approx(0.1 / 0.9)
    with pytest.raises(ValueError, match="starts in 2000"):
        TABLE.improved(scale, base_year=1990, valuation_year=2000)


def test_a_series_by_age_keeps_its_ages():
    frame = pd.DataFrame({"Age": [60, 61, 63], "q": [0.1, 0.2, 0.3]})
    assert pa.LifeTable(frame.set_index("Age").q[:2]) == pa.LifeTable(frame.q[:2], 60)
    with pytest.raises(ValueError, match="steps of one"):
        pa.LifeTable(frame.set_index("Age").q)
