import math

import numpy as np
import pytest

from grids.counts import CountSpan
from grids.grid import Grid
from grids.mesh import Span
from schemes.explicit import Explicit
from schemes.field import TIME, ZERO, as_field, combine, variable
from schemes.logarithmic import Logarithmic, Transition
from schemes.march import march
from schemes.problem import Problem
from schemes.timeline import Calendar

X = variable("x")


def marched(term, spans, intervals, steps, terminal, diffusion=0.5, **more):
    point = {span.name: span.centre for span in spans}
    problem = Problem(spans, point, 1.0, terminal, {"x": ZERO}, {"x": as_field(diffusion)}, **more)
    calendar, grid = Calendar(problem), Grid([span.mesh(n, 6) for span, n in zip(spans, intervals, strict=True)])
    timeline = calendar.timeline(calendar.counts * steps, 1)
    return float(march(problem, grid, timeline, Explicit(term, 1.0), lambda *done: None)[-1].value())


def test_steps_are_of_order_eight_until_stability_shortens_them():
    span = Span("x", -50, 50, 0.0, 1.0, uniform=True, linear=(False, False))
    term = Logarithmic(1.0, [Transition(0.3 * combine(np.exp, TIME), ZERO)])
    exact = math.log1p(math.expm1(2) * math.exp(-0.3 * math.expm1(1)))
    errors = [abs(marched(term, (span,), [8], steps, as_field(2.0)) - exact) for steps in (1, 2)]
    assert 7 < math.log2(errors[0] / errors[1]) < 10.5


def test_upwind_differences_keep_their_order_beside_a_corner():
    """The valley at zero closes into a corner."""
    span, term = Span("x", -4, 8, 2.0, 1.0, uniform=True), Logarithmic(50.0, [], {"x": as_field(0.02)})
    terminal = combine(lambda x: np.sqrt(x**2 + 0.25), X)
    w = np.linspace(-3, 5, 20_001)
    weights = 50 * np.sqrt((2 + w) ** 2 + 0.25) - w**2 / 0.04
    exact = math.log(np.exp(weights).sum() * (w[1] - w[0]) / math.sqrt(0.04 * math.pi)) / 50
    errors = [abs(marched(term, (span,), [n], 2, terminal, 0.01) - exact) for n in (96, 192)]
    assert errors[1] < 1e-8 and math.log2(errors[0] / errors[1]) > 4.5


@pytest.mark.parametrize("cornered", [False, True])
def test_independent_units_each_have_the_value_of_one(cornered):
    spans = CountSpan.up_to("n", 10**6, 100.0, cornered), Span("x", -5, 5, 0.0, 1.0, uniform=True)
    term = Logarithmic(1.0, [Transition(as_field(0.4), as_field(30.0))])
    exact = math.log(math.exp(30) * -math.expm1(-0.4) + math.exp(-0.4))
    assert marched(term, spans, [30, 8], 20, ZERO) == pytest.approx(exact, rel=1e-8)
