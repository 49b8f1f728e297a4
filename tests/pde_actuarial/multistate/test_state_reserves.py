import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

import pde_actuarial as pa

MAKEHAM = pa.Makeham(0.00022, 2.7e-6, 1.124)
TABLE = pa.LifeTable([*-np.expm1(-MAKEHAM(np.arange(110) + 0.5)), 1.0])
VASICEK = pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01, 0.055))
SICKNESS = pa.MarkovChain(
    {("well", "sick"): 0.1, ("sick", "well"): 0.7, ("well", "dead"): 0.01, ("sick", "dead"): 0.05}
)
GENERATOR = np.array([[-0.11, 0.1, 0.01], [0.7, -0.75, 0.05], [0.0, 0.0, 0.0]])


def discounted(years, generator=GENERATOR, rate=0.03):
    """The discounted transition matrix, and its integral."""
    shifted = generator - rate * np.eye(len(generator))
    return expm(shifted * years), np.linalg.solve(shifted, expm(shifted * years) - np.eye(len(generator)))


def test_disability_income_matches_the_converged_textbook_example():
    # Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks
    def sickness(age):
        return 4e-4 + 3.4674e-6 * np.exp(0.138155 * age)

    death = pa.Makeham(5e-4, 7.5858e-5, math.exp(0.087498))
    chain = pa.MarkovChain(
        {
            ("healthy", "sick"): sickness,
            ("sick", "healthy"): lambda age: 0.1 * sickness(age),
            ("healthy", "dead"): death,
            ("sick", "dead"): death,
        }
    )
    contract = pa.MultiStateContract(
        20,
        40,
        premium={"healthy": 5500},
        annuity={"sick": 1e5},
        transition={("healthy", "dead"): 5e5, ("sick", "dead"): 5e5},
    )
    result = pa.reserve(contract, chain, pa.Market(0.04))
    assert abs(result.value - 3634.0334307) <= result.error + 4e-5


def test_every_state_and_time_match_the_matrix_exponential():
    contract = pa.MultiStateContract(
        10, start="sick", annuity={"sick": 2, "dead": 1}, survival={"well": 5}, transition={("well", "sick"): 3}
    )
    result = pickle.loads(pickle.dumps(pa.reserve(contract, SICKNESS, pa.Market(0.03), policies=7, times=[0, 4])))
    for t in (0, 4):
        final, flow = discounted(10 - t)
        exact = 7 * (final @ [5, 0, 0] + flow @ [0.3, 2, 1])
        assert result.surface.sel(t=t).values == pytest.approx(exact, rel=1e-5)
        assert [result.at(t, state=state) for state in SICKNESS.states] == pytest.approx(exact, rel=1e-6)
        assert result.probabilities.sel(t=t).values == pytest.approx(expm(GENERATOR * t)[1], abs=1e-6)
    assert result.value == pytest.approx(result.at(state="sick"), rel=1e-6)


def test_the_order_in_time_is_five():
    contract, exact = pa.MultiStateContract(0.6, annuity={"sick": 1}), discounted(0.6)[1][0, 1]
    errors = [abs(pa.reserve(contract, SICKNESS, pa.Market(0.03), steps=steps).value - exact) for steps in (2, 4)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("mortality", "term"),
    [(0.02, 25), (TABLE, 25), (TABLE, math.inf), (MAKEHAM, math.inf), (pa.CIRIntensity(MAKEHAM, 0.2, 0.2, 0.1), 25)],
)
def test_two_states_equal_the_plain_contract(mortality, term):
    market = pa.Market(VASICEK.rate, mortality_risk=pa.MortalityRisk(loading=0.1))
    annuity, premium = pa.During(5, term, pa.Instalments(1, 2)), pa.During(0, 5, 0.4)
    plain = pa.Contract(term, 60, premium, annuity, death=3, survival=pa.At(10, 2))
    contract = pa.MultiStateContract(
        term, 60, "alive", {"alive": premium}, {"alive": annuity}, {("alive", "dead"): 3}, {"alive": pa.At(10, 2)}
    )
    result = pa.reserve(contract, pa.MarkovChain({("alive", "dead"): mortality}), market, tol=1e-5)
    assert abs(result.value - pa.analytic.reserve(plain, mortality, market)) <= result.error


def test_a_guarantee_paid_at_the_term_to_the_dead():
    contract = pa.MultiStateContract(4, survival={"dead": lambda stock: np.maximum(100 - stock, 0)})
    result = pa.reserve(contract, SICKNESS, pa.Market(0.03, pa.Stock(100, volatility=0.2)))
    put = 100 * (math.exp(-0.12) * ndtr(-0.1) - ndtr(-0.5))
    assert abs(result.value - put * expm(4 * GENERATOR)[0, 2]) <= result.error
    assert result.surface.dims == ("t", "state", "stock")


def test_a_transition_tied_to_the_random_intensity():
    model = pa.CIRIntensity(0.02, 0.2, 0.2, 0.3)
    chain = pa.MarkovChain({("alive", "dead"): model, ("alive", "gone"): lambda intensity: 2 * intensity})
    alive = pa.analytic.survival_probability(pa.CIRIntensity(0.06, 0.2, 0.2, 0.3), 10)
    assert chain.probabilities(10).sel(start="alive").values == pytest.approx(
        [alive, (1 - alive) / 3, 2 * (1 - alive) / 3], rel=1e-6
    )


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_short_stays_do_not_hide_from_error_control(tol):
    chain = pa.MarkovChain({("well", "sick"): 3, ("sick", "well"): 50, ("sick", "dead"): 1})
    result = pa.reserve(pa.MultiStateContract(10, annuity={"sick": 1}), chain, pa.Market(0.03), tol=tol)
    exact = discounted(10, np.array([[-3.0, 3.0], [50.0, -51.0]]))[1][0, 1]
    assert abs(result.value - exact) <= result.error


@pytest.mark.parametrize("curve", [MAKEHAM, TABLE])
def test_joint_life_and_last_survivor_add_up_to_the_two_lives(curve):
    market, alive = pa.Market(0.03), dict.fromkeys(("both", "first", "second"), 1)
    joint = pa.reserve(
        pa.MultiStateContract(math.inf, 70, annuity={"both": 1}), pa.MarkovChain.joint_life(curve, 0.04, -3.5), market
    )
    last = pa.reserve(
        pa.MultiStateContract(math.inf, 70, annuity=alive), pa.MarkovChain.last_survivor(curve, 0.04, -3.5), market
    )
    singles = pa.analytic.reserve(pa.Contract(math.inf, 70, annuity=1), curve, market) + 1 / 0.07
    assert abs(joint.value + last.value - singles) <= joint.error + last.error


def test_the_second_life_has_its_own_age_and_a_shock_takes_both():
    chances = pa.MarkovChain.last_survivor(MAKEHAM, TABLE, 5, common_shock=0.01).probabilities(10, age=70)
    first, second = pa.analytic.survival_probability(MAKEHAM, 10, 70), np.prod(1 - TABLE.q(np.arange(75, 85)))
    assert chances.sel(start="both", state=["both", "first", "second"]).values == pytest.approx(
        math.exp(-0.1) * np.array([first * second, first * (1 - second), (1 - first) * second]), rel=1e-6
    )


def test_the_level_premium_is_waived_while_sick():
    result = pa.level_premium(pa.MultiStateContract(10, annuity={"sick": 1e6}), SICKNESS, pa.Market(0.03))
    flow = discounted(10)[1]
    premium = 1e6 * flow[0, 1] / flow[0, 0]
    assert abs(result.value - premium) <= result.error
    assert result.at(state="sick") == pytest.approx(flow[1] @ [-premium, 1e6, 0], rel=1e-5)
    assert pa.reserve(result.contract, SICKNESS, pa.Market(0.03)).value == pytest.approx(0, abs=1)


def test_a_table_that_ends_too_soon_is_reported():
    chain = pa.MarkovChain.joint_life(0.01, pa.LifeTable([0.01] * 80), 10)
    with pytest.warns(pa.TableEndWarning):
        pa.reserve(pa.MultiStateContract(20, 60, annuity={"both": 1}), chain, pa.Market(0.03))


def value(chain=SICKNESS, term=10, rate=0.03, **amounts):
    return pa.reserve(pa.MultiStateContract(term, **amounts), chain, pa.Market(rate))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: value(annuity={"ill": 1}), ValueError, "annuity names the unknown state 'ill'"),
        (lambda: value(start="fit"), ValueError, "start names the unknown state 'fit'"),
        (lambda: value(annuity={"sick": 1}).at(state="ill"), ValueError, "unknown state 'ill'"),
        (lambda: value(transition={("dead", "well"): 1}), ValueError, "no such transition"),
        (lambda: value(transition={("well", "dead"): pa.At(1, 1)}), ValueError, "use During"),
        (lambda: value(annuity=1), TypeError, "must be a dict"),
        (lambda: value(0.02), TypeError, "needs a MarkovChain"),
        (lambda: value(term=math.inf, rate=0, annuity={"dead": 1}), ValueError, "may be infinite"),
        (
            lambda: value(pa.MarkovChain({("a", "b"): lambda t: 0.1 - t}), annuity={"a": 1}),
            ValueError,
            "from 'a' to 'b' must not be negative",
        ),
        (
            lambda: value(pa.MarkovChain({("a", "b"): 1e6, ("b", "a"): 1e6}), annuity={"a": 1}),
            pa.UnsupportedError,
            "merge",
        ),
        (lambda: pa.MarkovChain({("a", "b"): -0.1}), ValueError, "from 'a' to 'b' must not be negative"),
        (lambda: pa.MarkovChain({("a", "a"): 0.1}), ValueError, "to itself"),
        (
            lambda: pa.MarkovChain(
                {("a", "b"): pa.BrownianIntensity(0.1, 0.01), ("b", "c"): pa.BrownianIntensity(0.2, 0.01)}
            ),
            pa.UnsupportedError,
            "second random model",
        ),
        (lambda: pa.reserve("pension", 0.02, pa.Market(0.03)), TypeError, "contract must be a Contract"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
