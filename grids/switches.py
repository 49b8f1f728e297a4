"""Where a user's function changes branch, seen by watching the comparisons that it makes.

Samples can step over a narrow window, but not over its two comparisons: each comes out one way on one side and the
other way on the other. So during a search the function gets arrays that report such operations, and are otherwise
plain. What it does out of numpy's sight is not reported.
"""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from grids.compiled import Array, filled, lean_kernel

UNWATCHED = np.zeros(0)  # in place of the changes that a `Watch` counts

Branch = Callable[..., Any]
"""The number of the branch that an operation took, from its result and its operands."""

_OUTCOMES = "less less_equal greater greater_equal sign signbit heaviside floor ceil rint trunc floor_divide"
_BRANCHES: dict[str, Branch] = {
    **dict.fromkeys([*_OUTCOMES.split(), "searchsorted", "digitize", "round", "around"], lambda result, *_: result),
    **dict.fromkeys(["maximum", "minimum", "fmax", "fmin"], lambda _, one, other, *out: one > other),
    # These fold both sides of zero together, so that one comparison after them makes a window.
    **dict.fromkeys(["absolute", "fabs", "square", "power"], lambda _, x, *rest: x > 0),
    **dict.fromkeys(["remainder", "fmod"], lambda _, x, period, *out: x // period),
    "clip": lambda result, x, *_: np.sign(x - result),
    "interp": lambda _, x, knots, *rest: np.searchsorted(knots, x),
}


@lean_kernel
def _add_changes(branches: Array, changes: Array) -> None:
    for row in range(changes.size):
        for k in range(1, branches.shape[1]):
            changes[row] += abs(branches[row, k] - branches[row, k - 1])


class Watch:
    """Within it, counts the `changes` of branch along each row of points, of which there are so many in this shape.

    It is `blind` if a user's function ran on them and showed no operation that could branch.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.changes = shape, np.zeros(shape[0])
        self.ran = self.saw = False
        self.path: list[float] = []  # the branches taken at single points

    def __enter__(self) -> "Watch":
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    @property
    def blind(self) -> bool:
        return self.ran and not self.saw

    def note(self, branches: Any) -> None:
        if branches.size == 1:
            self.path.append(branches.item())
        elif branches.size == self.shape[0] * self.shape[1]:
            self.saw = True
            _add_changes(filled(branches.reshape(self.shape), self.shape), self.changes)
        elif branches.shape[:-1] == self.shape:  # each point against a list of levels
            for k in range(branches.shape[-1]):
                self.note(branches[..., k])


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


def _report(name: str, result: Any, operands: Iterable[Any]) -> None:
    if name in _BRANCHES and (watch := _current.get()):
        watch.note(np.asarray(_BRANCHES[name](np.asarray(result), *map(np.asarray, operands))))


class _Reporting(np.ndarray):
    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if context:
            _report(context[0].__name__, result, context[1])
        return result[()] if return_scalar and self.ndim else result.view(_Reporting)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        result = super().__array_function__(function, types, arguments, keywords)
        if function.__name__ != "clip":  # which has reported as a ufunc
            _report(function.__name__, result, arguments)
        return result.view(_Reporting) if type(result) is np.ndarray else result

    def astype(self, *arguments: Any, **keywords: Any) -> Any:
        result = super().astype(*arguments, **keywords)
        if self.dtype.kind == "f" and result.dtype.kind in "iu":
            _report("trunc", result, ())
        return result


def watched(function: Callable[..., Any], names: Sequence[str], values: Sequence[Any]) -> Any:
    """Call a user's function, under the current `Watch` if there is one and the function will bear it.

    It gets copies of arrays, which it may change. At a single point the result is that of the plain number, since an
    array differs from one, as in `y = x; y *= 2`.
    """
    arguments = {}
    if watch := _current.get():
        try:
            for k, name in enumerate(names):
                arguments[name] = np.array(values[k]).view(_Reporting)
            result = function(**arguments)
            watch.ran = watch.ran or getattr(result, "size", 1) > 1
            if type(values[0]) is not float:
                return result
        except Exception:  # if the fault is not ours, it comes again below
            pass
    for k, name in enumerate(names):
        arguments[name] = values[k] if type(values[k]) is float else values[k].copy()
    return function(**arguments)


def one_by_one(function: Callable[[Any], float], points: Iterable[Any]) -> Array:
    """Call a function that takes single points. To a `Watch`, each change of its path is a change of branch."""
    watch = _current.get()
    if watch is None:
        return np.array([function(point) for point in points])
    values, paths = [], []
    for point in points:
        watch.path = []
        values.append(function(point))
        paths.append(watch.path)
    watch.note(np.cumsum([path != before for path, before in zip(paths, paths[:1] + paths, strict=False)]))
    return np.array(values)
