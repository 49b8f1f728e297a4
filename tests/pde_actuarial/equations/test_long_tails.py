import math

import numpy as np
import pytest
from scipy.special import ndtr

import pde_actuarial as pa

RATE, VOLATILITY, TERM = 0.03, 0.25, 30


def call(strike):
    spread = VOLATILITY * math.sqrt(TERM)
    d = (math.log(100 / strike) + RATE * TERM) / spread + spread / 2
    return 100 * ndtr(d) - strike * math.exp(-RATE * TERM) * ndtr(d - spread)


@pytest.mark.parametrize("upper", [math.inf, 400])
@pytest.mark.parametrize(
    ("terminal", "exact"),
    [(lambda s: np.maximum(s - 900, 0), call(900)), (lambda s: np.minimum(s, 900), 100 - call(900))],
)
def test_a_kink_beyond_the_first_axis_is_seen(upper, terminal, exact):
    equation = pa.Equation(
        [pa.Axis("s", 0, upper)],
        TERM,
        {"s": lambda s: RATE * s},
        {"s": lambda s: VOLATILITY * s},
        discount=RATE,
        terminal=terminal,
    )
    result = pa.solve(equation, {"s": 100}, tol=1e-5)
    assert abs(result.value - exact) <= result.error
