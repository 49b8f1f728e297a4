"""What a valuation returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pde_actuarial.inputs.checks import number
from pde_actuarial.results.summary import Summarised
from schemes.field import ONE, Field
from schemes.snapshot import Snapshot
from schemes.solution import Solution, Stats

if TYPE_CHECKING:
    import xarray

Read = Callable[[Snapshot, int, Mapping[str, Any]], Any]  # takes one component of a snapshot at some points
Derivative = tuple[str, int]  # an axis and an order


class Result(Summarised):
    """A value with its error, and the solution behind it.

    `value` is for all `policies`, and `error` is absolute. `contract`, `mortality` and `market` are the inputs.
    """

    def __init__(
        self,
        solution: Solution,
        title: str,
        scales: Mapping[str, Field] | None = None,
        policies: int = 1,
        weights: Mapping[int, float] | None = None,
        contract: Any = None,
        mortality: Any = None,
        market: Any = None,
        quantity: str | None = None,
    ) -> None:
        """The surface is the sum of the components by their `weights`; an axis times its scale is its variable."""
        self.value, self.error = float(solution.readings[0]), float(solution.errors[0])
        self.policies, self.contract, self.mortality, self.market = policies, contract, mortality, market
        self._solution, self._title, self._quantity = solution, title, quantity or title
        self._scales = {span.name: (scales or {}).get(span.name, ONE) for span in solution.problem.spans}
        self._fixed_weights = weights or {0: 1.0}

    @property
    def per_policy(self) -> float:
        return self.value / self.policies

    @property
    def stats(self) -> Stats:
        """The grid, the scheme, the time taken and the parts of the error."""
        return self._solution.stats

    @cached_property
    def surface(self) -> "xarray.DataArray":
        """The solution over time and the axes, made when first asked for. `at` gives single values to the tolerance."""
        from pde_actuarial.results.surface import surface

        return surface(self)

    def at(self, t: Any = None, **state: Any) -> Any:
        """The value at a time and a state, solved again to the tolerance. Arrays broadcast together.

        What is left out keeps today's value; for a random intensity, today's ratio to its base curve.
        """
        return self._at_each_label(t, state, lambda snapshot, component, point: snapshot.value(component, point), None)

    def sensitivity(self, name: str, order: int = 1, t: Any = None, **state: Any) -> Any:
        """The first or second derivative by one of the axes, today or at a state as in `at`."""
        if name not in self._scales:
            raise ValueError(f"no sensitivity to {name!r}: {self._axes_are()}")
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}")

        def derivative(snapshot: Snapshot, component: int, point: Mapping[str, Any]) -> Any:
            return snapshot.derivative(name, order, component, point) / self._scale(name, snapshot.time) ** order

        return self._at_each_label(t, state, derivative, (name, order))

    def plot(self, *axes: str, kind: str | None = None, ax: Any = None, **fixed: Any) -> Any:
        """Draw the surface over one or two of `t` and the axes, and return the matplotlib axes.

        `kind` is "surface", "contour" or "slice". Other variables are held at `fixed` values, or at today's.
        """
        from pde_actuarial.results.plots import plot_result

        return plot_result(self, axes, kind, ax, fixed)

    # A valuation with more to show overrides the next five.

    def _labels(self) -> Mapping[str, tuple[Sequence[Any], Any]]:
        """Dimensions of the surface that are not axes of the grid, each with its labels and today's label."""
        return {}

    def _weights(self, t: float, **labels: Any) -> Mapping[int, float]:
        """How the components sum to the value at a time, given a label for each of those dimensions."""
        return self._fixed_weights

    def _rows(self) -> list[tuple[str, str]]:
        """The lines of the text and notebook forms, between the value and the grid."""
        return [("per policy", f"{self.per_policy:,.8g}, for {self.policies:,}")] if self.policies != 1 else []

    @property
    def _surface_error(self) -> float:
        """The error of today's value of what the surface shows."""
        return self.error

    def _coordinate(self, name: str, x: Any) -> Any:
        """The surface's label for a place on an axis."""
        return x * self._scale_today(name)

    def _scale_today(self, name: str) -> float:
        """What turns an axis into its labels. A scale of zero would make them all alike."""
        return float(self._scale(name, self._solution.problem.start)) or 1.0

    def _scale(self, name: str, t: Any) -> Any:
        return self._scales[name](t=t)

    def _axes_are(self) -> str:
        names = [*self._scales, *self._labels()]
        axes = f"the axes are {', '.join(names)}" if names else "it has no axes"
        return f"{axes}. A variable that is not random, or that nothing depends on, has none"

    def _check_names(self, state: Mapping[str, Any]) -> None:
        if unknown := state.keys() - self._scales.keys():
            hint = "; for a later age give t, the years from now" if "age" in unknown else ""
            raise ValueError(f"unknown variable {min(unknown)!r}: {self._axes_are()}{hint}")

    def _locate(self, t: float, state: Mapping[str, Any], clip: bool = False) -> dict[str, Any]:
        """The grid coordinates of a state, which must be within the solved range unless it may be clipped to it."""
        problem, point = self._solution.problem, {}
        if not problem.start - 1e-12 <= t <= problem.horizon * (1 + 1e-12):
            raise ValueError(f"t={t:g} is outside the solved range, {problem.start:g} to {problem.horizon:g}")
        for span in problem.spans:
            point[span.name] = problem.point[span.name]
            if span.name in state:
                scale = float(self._scale(span.name, t))
                given = np.asarray(state[span.name], dtype=float)
                lower, upper = scale * span.lower, scale * span.upper
                slack = 1e-12 * (upper - lower)
                outside = given[~((given >= lower - slack) & (given <= upper + slack))]
                if outside.size and not clip:
                    raise ValueError(
                        f"{span.name}={outside[0]:g} is outside the solved range at t={t:g}, {lower:g} to {upper:g}"
                    )
                if scale:
                    point[span.name] = np.clip(given / scale, span.lower, span.upper)
        return point

    def _at_each_label(self, t: Any, state: dict[str, Any], read: Read, derivative: Derivative | None) -> Any:
        """As `_elsewhere`, with arrays allowed for the dimensions that are not axes of the grid."""
        given = state if t is None else {"t": t, **state}
        shape = common_shape(given)
        if not any(np.ndim(state[name]) for name in self._labels() if name in state):
            return self._elsewhere(t, state, read, derivative)
        out = np.empty(shape)
        for place in np.ndindex(shape):
            one = {name: np.broadcast_to(x, shape).item(place) for name, x in given.items()}
            out[place] = self._elsewhere(one.pop("t", None), one, read, derivative)
        return out

    def _elsewhere(self, t: Any, state: dict[str, Any], read: Read, derivative: Derivative | None) -> Any:
        """Solve again for what `read` takes, once for each time."""
        problem = self._solution.problem
        labels = {name: state.pop(name, today) for name, (_, today) in self._labels().items()}
        self._check_names(state)
        times, *values = np.broadcast_arrays(problem.start if t is None else t, *state.values())
        if t is None and not state and not derivative and self._quantity == self._title and not self._labels():
            return self.value
        out = np.empty(times.shape)
        for time in np.unique(times).tolist():
            here = times == number(time, "t")
            point = self._locate(time, {name: x[here] for name, x in zip(state, values, strict=True)})
            weights, unit = self._weights(time, **labels), self._unit(time, derivative)

            def combined(snapshot: Snapshot, weights: Mapping[int, float] = weights, unit: float = unit) -> Any:
                return unit * sum(weight * read(snapshot, k, snapshot.point) for k, weight in weights.items())

            size = self._size(time, weights, derivative)
            out[here] = self._solution.elsewhere(min(time, problem.horizon), point, combined, size).readings / unit
        return out if out.ndim else float(out)

    def _size(self, t: float, weights: Mapping[int, float], derivative: Derivative | None) -> float:
        """What an error elsewhere is small against, if the value there is near zero."""
        today = self._solution.snapshot
        size = max(
            sum(abs(weight * float(today.value(k))) for k, weight in weights.items()) * 1e-2,
            self._surface_error / self._solution.settings.tol * 1e-2,
        )
        return size * (100 if derivative else 1) if math.isfinite(size) else 0.0

    def _unit(self, t: float, derivative: Derivative | None) -> float:
        """What turns a derivative into an amount, since what is negligible is judged by the solution's own size."""
        if not derivative:
            return 1.0
        span = self._solution.snapshot.grid.mesh(derivative[0]).span
        return float(span.width * (span.centre if span.log else 1) * self._scale(span.name, t)) ** derivative[1] or 1.0

    def _summary(self) -> list[tuple[str, str]]:
        stats = self.stats
        nodes = " × ".join(f"{count} {name}" for name, count in stats.nodes.items())
        grid = [f"{nodes} nodes of order {stats.order}"] if nodes else []
        grid += [f"{stats.steps} {stats.scheme} steps"] if stats.steps else []
        taken = f"{stats.seconds:.2f} s" if stats.seconds >= 1 else f"{1000 * stats.seconds:.1f} ms"
        return [
            (self._title, _with_error(self.value, self.error)),
            *self._rows(),
            ("grid", ", ".join(grid) or "none"),
            ("time", f"{taken}, {stats.solves} solves"),
        ]

    def __float__(self) -> float:
        return self.value

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # the inputs may be lambdas

        return _restore, (type(self), cloudpickle.dumps(self.__dict__))


def common_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape that some named arguments broadcast to."""
    shapes = {name: np.shape(x) for name, x in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"{listed} do not broadcast together; for every pairing, make one a column such as [[1], [2]]"
        ) from None


def _with_error(value: float, error: float) -> str:
    """To the digits that the error bears out, and at least all before the point."""
    digits = min(12, int(math.log10(abs(value) / error)) + 2) if 0 < error < abs(value) < 1e300 * error else 8
    return f"{value:,.{max(digits, len(f'{abs(value):.0f}'))}g} ± {error:.2g}"


def _restore(kind: type[Result], state: bytes) -> Result:
    import pickle

    result = kind.__new__(kind)
    result.__dict__.update(pickle.loads(state))
    return result
