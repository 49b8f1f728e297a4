import numpy as np
import pytest

from grids.gathered import GatheredSpan
from grids.grid import Grid
from grids.mesh import Span

SPAN = GatheredSpan.of(Span("x", 2.0, 5000.0, 100.0, 1.2, log=True), {120.0: 1e-6, 40.0: 1e-3})


def test_cells_shrink_to_each_scale_and_trimming_keeps_the_nodes():
    mesh, trimmed = SPAN.mesh(200, 6), SPAN.mesh(200, 6, trimmed=True)
    cells = np.diff(mesh.knots)
    assert abs(mesh.index(2.0)) <= 0.5 and mesh.index(5000.0) - mesh.index(2.0) == pytest.approx(mesh.size - 1)
    assert 0 < cells[int(mesh.index(120.0))] < 1e-6 < cells[int(mesh.index(40.0))] < 1e-3
    dropped = (mesh.size - trimmed.size) // 2
    assert trimmed.nodes == pytest.approx(mesh.nodes[dropped:-dropped], rel=1e-13)


def test_a_thin_layer_is_differentiated_at_sixth_order():
    def error(intervals):
        mesh = SPAN.mesh(intervals, 6)
        layer = np.tanh((mesh.nodes - 120) / 0.1)
        return np.abs(0.1 * Grid([mesh]).derivative(layer, "x") - (1 - layer**2)).max()

    assert np.log2(error(400) / error(800)) == pytest.approx(6, abs=0.4)


@pytest.mark.parametrize("intervals", [150, 211, 298])
def test_the_first_focus_is_half_way_between_nodes(intervals):
    nodes = SPAN.mesh(intervals, 6).nodes
    above = np.searchsorted(nodes, 120.0)
    assert nodes[above] - 120 == pytest.approx(120 - nodes[above - 1], rel=1e-3)
