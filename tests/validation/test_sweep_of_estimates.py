import pytest

from validation.trust import sweep


@pytest.mark.parametrize("draw", sweep.draws(), ids=lambda draw: draw.__name__)
def test_the_error_is_within_its_estimate(draw):
    for seed in range(2):
        outcome = sweep.attempt(draw, seed, tightest=1e-5)
        assert not outcome.refused and outcome.covered, outcome
