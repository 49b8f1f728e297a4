import numpy as np
import pytest

from grids.anchored import AnchoredSpan
from grids.complementarity import ABOVE, BELOW, DIAGONAL, FLOOR, LIFT, LINE_ROWS, RHS, X, solve_line
from grids.mesh import Span


def monotone_line(size, below, above):
    line = np.zeros((LINE_ROWS, size))
    line[BELOW, 1:], line[ABOVE, :-1] = -below, -above
    line[DIAGONAL] = 1 - line[BELOW] - line[ABOVE]
    return line


@pytest.mark.parametrize("seed", range(20))
def test_the_solve_is_exact_with_many_stretches_of_contact(seed):
    rng, size = np.random.default_rng(seed), 80
    line = monotone_line(size, *10 ** rng.uniform(-1, 3) * rng.uniform(0.5, 1, (2, size - 1)))
    line[RHS], line[FLOOR] = rng.normal(size=size), np.sin(np.arange(size) * rng.uniform(0.05, 1)) + rng.uniform(-1, 1)
    solve_line(line)
    x = line[X] - line[LIFT]
    residual = (np.diag(line[DIAGONAL]) + np.diag(line[BELOW, 1:], -1) + np.diag(line[ABOVE, :-1], 1)) @ x - line[RHS]
    assert np.abs(np.minimum(residual, x - line[FLOOR])).max() < 1e-9


@pytest.mark.parametrize("edge", [10.0, 10.2, 10.5, 10.9])
@pytest.mark.parametrize("way", [1, -1])
def test_a_parabola_is_exact_wherever_its_edge_falls(edge, way):
    exact, weight = np.maximum(np.arange(30.0) - edge, 0) ** 2, 5.0
    line = monotone_line(30, weight, weight)
    line[RHS] = exact - 2 * weight
    line[BELOW, -1], line[DIAGONAL, -1], line[RHS, -1] = 0.0, 1.0, exact[-1]
    if way < 0:
        line = line[[ABOVE, DIAGONAL, BELOW, *range(RHS, LINE_ROWS)], ::-1].copy()
    solve_line(line)
    assert line[X][::way] == pytest.approx(exact, abs=1e-10)


def test_anchors_are_nodes_and_trimming_keeps_the_rest():
    span = AnchoredSpan.of(Span("x", 1.0, 900.0, 30.0, 0.7, log=True), [41.3, 17.0])
    nodes, trimmed = span.mesh(60, 2).nodes, span.mesh(60, 2, trimmed=True).nodes
    assert [np.abs(nodes - anchor).min() for anchor in span.anchors] == pytest.approx([0, 0], abs=1e-12)
    assert trimmed == pytest.approx(nodes[6:-6], rel=1e-14)
