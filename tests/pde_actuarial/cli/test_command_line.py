import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import norm

import pde_actuarial as pa
from pde_actuarial.cli.main import main
from pde_actuarial.files import output

EXAMPLES = Path(__file__).parents[3] / "examples"
CASE = "mortality = 0.01\n[contract]\nterm = 10\nsurvival = 100\n[market]\nrate = 0.03\n"
BASIS = "mortality = 0.01\nmarket = { rate = 0.03 }\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **files):
        for name, content in files.items():
            Path(name.replace("_", ".")).write_text(content, encoding="utf-8")
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def priced(run, case):
    status, out, err = run("price", "case.toml", "--json", case_toml=case)
    assert (status, err) == (0, "")
    return json.loads(out)


@pytest.mark.parametrize(
    ("name", "figure", "expected"),
    [
        ("disability", "value", 3634.0334),
        ("indifference_price", "marginal", 63.452928),
        ("risk_minimizing_hedge", "risk", 230577.50),
        ("mean_variance_price", "value", 34266.980),
        ("optimal_investment", "investment", 100 * 0.04 / (3 * 0.2**2)),
        ("ruin_probability", "value", 0.32914884),
    ],
)
def test_examples_match_independent_values(run, name, figure, expected):
    assert priced(run, (EXAMPLES / f"{name}.toml").read_text())[figure] == pytest.approx(expected, rel=1e-4)


def test_the_level_premium_example_against_a_yearly_sum(run):
    years = np.arange(21)
    alive = np.exp(-0.00022 * years - 2.7e-6 * 1.124**40 * (1.124**years - 1) / math.log(1.124))
    prices = np.exp(-0.03 * years)
    exact = 1e5 * (-np.diff(alive) @ prices[1:] + alive[20] * prices[20]) / (alive[:15] @ prices[:15])
    assert priced(run, (EXAMPLES / "level_premium.toml").read_text())["value"] == pytest.approx(exact, rel=1e-6)


def test_claims_in_a_quadratic_hedge(run):
    case = (EXAMPLES / "quadratic_hedge.toml").read_text().replace(", stock_above = 100", "")
    case = case.replace("volatility = 0.4", "volatility = 0")
    exact = 60 * math.exp(-0.5) * 10 * -math.expm1(-0.08) / 0.08
    assert priced(run, case)["reserve"] == pytest.approx(exact, rel=1e-4)


def call(strike):
    spread = 0.2 * math.sqrt(10)
    d = (math.log(100 / strike) + 0.3) / spread + spread / 2
    return 100 * norm.cdf(d) - strike * math.exp(-0.3) * norm.cdf(d - spread)


FLOOR = 100 * math.exp(0.1)


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ("cap = 200", FLOOR * math.exp(-0.3) + call(FLOOR) - call(200)),
        ('pays = "excess"', call(FLOOR)),
        ('pays = "shortfall"', call(FLOOR) + FLOOR * math.exp(-0.3) - 100),
    ],
)
def test_guarantees_against_black_scholes(run, keys, exact):
    case = CASE.replace("100", f'{{ linked_to = "stock", floor = 100, roll_up = 0.01, {keys} }}')
    value = priced(run, case + "stock = { price = 100, volatility = 0.2 }\n")["value"]
    assert value == pytest.approx(exact * math.exp(-0.1), rel=1e-6)


def test_schedules_and_curves(run):
    case = CASE.replace("100", "[{ time = 2, amount = 1 }, { amount = 4, per_year = 2, start = 5, end = 6 }]")
    case = case.replace("0.03", "{ times = [0, 1], values = [0.09, 0.04] }")
    exact = math.exp(-0.15) + 2 * math.exp(-0.3) + 2 * math.exp(-0.325)
    assert priced(run, case)["value"] == pytest.approx(exact, rel=1e-6)


def test_a_table_is_found_beside_the_case_and_a_plot_is_saved(run):
    status, out, _ = run("price", EXAMPLES / "annuity.toml", "--plot", "surface.png")
    assert status == 0 and out.startswith("reserve") and Path("surface.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (CASE.replace("survival", "survivl"), "contract: unknown key 'survivl'; did you mean 'survival'?"),
        (CASE.replace("[market]", "[markt]"), "did you mean 'market'?"),
        ('valuation = "reserv"\n' + CASE, "did you mean 'reserve'?"),
        (
            CASE.replace("100", '{ linked_to = "stock", flor = 1 }'),
            "contract.survival: unknown key 'flor'; did you mean 'floor'",
        ),
        (CASE.replace("100", '"2 * 50"'), "contract.survival: must be a number"),
        (CASE.replace("term = 10", "term = -1"), "contract: Contract.term must not be negative"),
        (CASE.replace("term = 10", ""), "the key 'term' is missing"),
        (CASE.replace("= 10\n", "= ten\n"), "not valid TOML"),
        ("version = 2\nnew_key = 1\n" + CASE, "version 2 of the format"),
        ('report = ["_solution"]\n' + CASE, "no figure '_solution'"),
    ],
)
def test_errors_are_one_line(run, case, cause):
    status, out, err = run("price", "case.toml", case_toml=case)
    assert (status, out, err.count("\n")) == (1, "", 1) and "case.toml" in err and cause in err


def test_help_version_and_usage(run):
    assert run("--version")[:2] == (0, f"pde-actuarial {pa.__version__}\n")
    assert all(command in run("--help")[1] for command in ("price", "book", "demo"))
    status, _, err = run("book", "points.csv", "--workers", "0")
    assert (status, err.count("\n")) == (2, 1)


def test_the_example_book(run):
    assert run("book", EXAMPLES / "points.csv", "--basis", EXAMPLES / "basis.toml", "--out", "out.csv")[0] == 0
    table = pa.LifeTable.read(EXAMPLES / "life_table.csv", sex="female")
    table = table.improved(0.01, base_year=2020, valuation_year=2026)
    single = pa.reserve(
        pa.Contract(15.5, 42.75, premium=pa.Instalments(420.5, 12), death=2e5),
        table,
        pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01)),
        policies=85,
    )
    assert pd.read_csv("out.csv").set_index("id").reserve["T-002"] == pytest.approx(single.value, rel=2e-6)


def test_formulas_stay_text(run):
    for out in ("out.csv", "out.xlsx"):
        run(
            "book",
            "in.csv",
            "--basis",
            "basis.toml",
            "--out",
            out,
            basis_toml=BASIS,
            in_csv="id,age,term,premium\n=1+1,40,10,1\n",
        )
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    row = pd.read_csv("out.csv").iloc[0]
    assert row.id == "'=1+1" and row.reserve == pytest.approx(math.expm1(-0.4) / 0.04)


def test_a_failed_write_leaves_the_old_file(run, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(output.os, "fsync", full)
    status, _, err = run(
        "book",
        "in.csv",
        "--basis",
        "basis.toml",
        "--out",
        "out.csv",
        basis_toml=BASIS,
        in_csv="age,term,premium\n40,10,1\n",
        out_csv="old",
    )
    assert status == 1 and "No space" in err and Path("out.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["basis.toml", "in.csv", "out.csv"]
