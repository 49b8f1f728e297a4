import math

import numpy as np
import pytest

import pde_actuarial as pa


@pytest.mark.parametrize(
    ("schedule", "payments"),
    [
        (pa.Instalments(4, per_year=2), [(0, 2), (0.5, 2), (1, 2), (1.5, 2)]),
        (pa.Instalments(4, per_year=2, in_advance=False), [(0.5, 2), (1, 2), (1.5, 2), (2, 2)]),
        (pa.Instalments(1, start=0.25, end=1.3), [(0.25, 1), (1.25, 1)]),
        (pa.During(0.4, 1.5, pa.Instalments(2, per_year=2)), [(0.5, 1), (1, 1)]),
        ([pa.At(2, 5), pa.Instalments(lambda t: 1 + t)], [(0, 1), (1, 2), (2, 5)]),
    ],
)
def test_dates_and_amounts(schedule, payments):
    result = pa.reserve(pa.Contract(2, annuity=schedule), 0.1, pa.Market(0.2), tol=1e-10)
    assert result.value == pytest.approx(sum(amount * math.exp(-0.3 * t) for t, amount in payments), rel=1e-10)


def test_a_window_that_ends_before_it_starts():
    with pytest.raises(ValueError, match="During.end"):
        pa.During(3, 2, 1)


def test_a_level_premium_scales_a_function_that_numpy_vectorised():
    contract = pa.Contract(2, premium=np.vectorize(lambda t: 1 + t), survival=8)
    assert pa.level_premium(contract, 0, pa.Market(0)).contract.premium(t=1.0) == pytest.approx(4)
