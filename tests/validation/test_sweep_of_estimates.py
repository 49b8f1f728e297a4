import pytest

from validation.trust import sweep


@pytest.mark.parametrize("draw", sweep.draws(), ids=lambda draw: draw.__name__)
def test_the_error_is_within_its_estimate(draw):
    for seed in range(2):
        outcome = sweep.attempt(draw, seed, tightest=1e-5)
        assert not outcome.refused and outcome.covered, outcome


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("tabled_payoff", 438, id="a faint kink beside a stronger one"),
        pytest.param("steep_payoff", 638, id="a bump within one panel of the search"),
        pytest.param("barrier_equation", 455, id="two orders that cancel"),
        pytest.param("perpetual_put", 523, id="two lucky changes at a free boundary"),
        pytest.param("regulator_with_jumps", 549, id="an order that ends with the upwinding"),
        pytest.param("death_guarantee_with_jumps", 615, id="an order seen on twelve nodes"),
        pytest.param("far_kink", 547, id="a long tail on a plain axis"),
    ],
)
def test_draws_that_mislead_error_control(name, seed):
    [draw] = [draw for draw in sweep.draws() if draw.__name__ == name]
    outcome = sweep.attempt(draw, seed)
    assert not outcome.refused and outcome.covered, outcome
