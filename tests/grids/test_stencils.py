import numpy as np
import pytest
from scipy.special import ndtr

from grids.grid import Grid
from grids.hints import find_hints
from grids.mesh import Span
from grids.panels import find_breaks
from grids.smoothing import average

SPANS = {
    "uniform": Span("x", 0.5, 3.0, 1.0, 1.0, uniform=True, linear=(False, False)),
    "mapped": Span("x", 0.5, 3.0, 1.0, 0.7, linear=(False, False)),
    "logarithmic": Span("x", 0.5, 3.0, 1.0, 0.7, log=True, linear=(False, False)),
}


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize("layout", SPANS)
@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("derivative", [1, 2])
def test_order_of_every_stencil(layout, order, derivative):
    sizes = [26, 40, 60] if (layout, order) == ("uniform", 6) else [40, 60, 90]  # at 90 it would measure rounding
    inside, ends = [], []
    for size in sizes:
        grid = Grid([SPANS[layout].mesh(size, order)])
        x = grid.meshes[0].nodes
        error = np.abs(grid.derivative(np.exp(x), "x", derivative) - np.exp(x))
        inside.append(error[size // 2])
        ends.append(error.max())
    assert slope(sizes, inside) == pytest.approx(order, abs=0.25)
    assert slope(sizes, ends) > 0.75 * (order + 1 - derivative)  # one-sided second derivatives lose an order


@pytest.mark.parametrize("order", [2, 4, 6])
def test_order_of_the_mixed_derivative_and_of_interpolation(order):
    sizes, mixed, between = [16, 32, 64], [], []
    points = {"x": np.linspace(0.51, 2.99, 57), "y": np.linspace(0.99, -0.99, 57)}
    for size in sizes:
        grid = Grid([SPANS["mapped"].mesh(size, order), Span("y", -1.0, 1.0, 0.0, 2.0).mesh(size, order)])
        x, y = grid.coordinates["x"], grid.coordinates["y"]
        found = grid.derivative(grid.derivative(np.sin(x + 2 * y), "x"), "y")
        mixed.append(np.abs(found + 2 * np.sin(x + 2 * y))[size // 2, size // 2])
        between.append(
            np.abs(grid.interpolate(np.sin(x + 2 * y), points) - np.sin(points["x"] + 2 * points["y"])).max()
        )
    assert slope(sizes, mixed) == pytest.approx(order, abs=0.3)
    assert slope(sizes, between) > order + 0.8


def test_one_point_interpolates_as_many_do():
    grid = Grid([SPANS["logarithmic"].mesh(20, 4)])
    values = np.log(grid.meshes[0].nodes) ** 3
    assert grid.interpolate(values, {"x": 1.7}) == pytest.approx(np.log(1.7) ** 3, rel=1e-4)
    assert grid.interpolate(values, {"x": 1.7}) == pytest.approx(grid.interpolate(values, {"x": [1.7]})[0], rel=1e-14)


def test_breaks_are_found_without_being_told():
    found = find_breaks(lambda x: np.abs(x - 0.3) + (x > 2) + np.sin(x), -1, 4)
    assert found == pytest.approx([0.3, 2.0], abs=1e-5)
    assert find_breaks(np.exp, -1, 4) == []


@pytest.mark.parametrize("sheets", [1, 2])
def test_averaged_jump_has_the_moments_of_the_function(sheets):
    mesh = Span("x", -8.0, 8.0, 0.0, 1.0, uniform=True).mesh(64, 4)

    def step(where, sheet):
        return 1.0 * (where[0] > 0.37)

    values = average(step, [mesh], find_hints(step, [mesh], 1e-12), sheets, 1e-12)[-1]
    weight = np.exp(-(mesh.nodes**2) / 2) / np.sqrt(2 * np.pi) * 0.25
    assert values @ weight == pytest.approx(ndtr(-0.37), abs=3e-6)
    assert abs(step([mesh.nodes], 0) @ weight - ndtr(-0.37)) > 1e-3


@pytest.mark.parametrize("intervals", range(60, 66))
def test_a_break_that_rounding_smears_is_found(intervals):
    price, strike = 1.7e8, 1.7e8 * np.exp(-0.045)
    span = Span("x", price * np.exp(-0.065), price * np.exp(0.065), price, 0.021, log=True, pinned=True)
    hints = find_hints(lambda x, sheet: np.maximum(strike - x[0], 0), [span.mesh(intervals, 6)], 1e-8)
    assert min(hints.cuts[0], key=lambda x: abs(x - strike)) == pytest.approx(strike, rel=1e-9)
