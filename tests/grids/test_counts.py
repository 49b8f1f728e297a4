import numpy as np
import pytest

from grids.counts import CountSpan, total_weights


def last_unit(mesh, each):
    return np.array(
        [
            each[i] + row[: last - first] @ each[first:last]
            for i, (row, (first, last)) in enumerate(zip(mesh.excess, mesh.reach, strict=True))
        ]
    )


def test_few_counts_are_all_nodes_and_the_recursion_is_exact():
    mesh = CountSpan.up_to("n", 6, 1.0).mesh(12, 6)
    totals = np.random.default_rng(0).normal(size=6)
    assert mesh.nodes.tolist() == [1, 2, 3, 4, 5, 6]
    assert last_unit(mesh, totals / mesh.nodes) == pytest.approx(np.diff(totals, prepend=0.0))


@pytest.mark.parametrize("count", [40, 10**4, 10**9])
def test_polynomials_keep_their_digits_at_any_count(count):
    mesh = CountSpan.up_to("n", count, count / 50).mesh(15, 6)
    n = mesh.nodes
    assert n[-1] == count
    assert last_unit(mesh, 1 + (n / count) ** 2) == pytest.approx(1 + (3 * n**2 - 3 * n + 1) / count**2, rel=1e-11)
    others = np.array([1.0, 7.0, count - 1])
    assert total_weights(n, others) @ (n / count) ** 2 == pytest.approx(others**3 / count**2, abs=1e-12 * count)


def test_the_error_falls_geometrically_and_the_recursion_is_stable():
    span, errors = CountSpan.up_to("n", 10**6, 1e3), []
    for degree in (3, 6, 12):
        mesh = span.mesh(degree * span.least_intervals(6) // 2, 6)
        n = mesh.nodes
        errors.append(np.abs(last_unit(mesh, np.log1p(n / 1e3) / n) / np.log1p(1 / (n + 999)) - 1).max())
        matrix = np.array([last_unit(mesh, unit) for unit in np.eye(mesh.size)])
        assert np.linalg.eigvals(matrix).real.min() > 0
    assert errors[1] < errors[0] / 10 and errors[2] < errors[1] / 100


def test_upwind_differences_are_of_order_five_and_interpolate_between_their_nodes():
    span, errors = CountSpan.up_to("n", 10**6, 1e4, cornered=True), []
    for intervals in (80, 160):
        mesh = span.mesh(intervals, 6)
        average, (first, last) = np.log1p(mesh.nodes / 1e4), mesh.reach[intervals // 2]
        n = mesh.nodes[intervals // 2]
        exact = (n - 1) * (np.log1p(n / 1e4) - np.log1p((n - 1) / 1e4))
        errors.append(abs(mesh.excess[intervals // 2, : last - first] @ average[first:last] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)
    others = np.array([1, 777, 123_456, 10**6])
    assert total_weights(mesh.nodes, others) @ average == pytest.approx(others * np.log1p(others / 1e4), abs=1e-4)
