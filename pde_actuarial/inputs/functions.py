"""Users' functions. Their parameter names say what they depend on."""

import dis
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from types import CellType, FunctionType
from typing import Any

import numpy as np

from grids.compiled import Array, lean_kernel
from grids.panels import find_breaks
from grids.switches import one_by_one, watched
from pde_actuarial.inputs.checks import is_number, number
from schemes.errors import NotFiniteError
from schemes.field import TIME, Field, as_field, combine, shared

Coefficient = float | Callable[..., Any]
TIMES = ("t", "age")
STATE = (*TIMES, "stock", "fund", "rate", "intensity")
_WRITES_OUTSIDE = {dis.opmap["STORE_DEREF"], dis.opmap["STORE_GLOBAL"]}


def parameters(value: Any, label: str, known: Collection[str]) -> tuple[str, ...]:
    """The names that a coefficient depends on. A parameter with a default may have any other name."""
    if not callable(value):
        return ()
    if type(value) is FunctionType and not value.__dict__ and not value.__code__.co_kwonlyargcount:
        names = value.__code__.co_varnames[: value.__code__.co_argcount]
        required = names[: len(names) - len(value.__defaults__ or ())]
    else:
        try:
            found = inspect.signature(value.pyfunc if isinstance(value, np.vectorize) else value).parameters.values()
        except (TypeError, ValueError):
            found = ()  # type: ignore[assignment]
        named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        names, required = tuple(p.name for p in named), tuple(p.name for p in named if p.default is p.empty)
        if not names:
            raise ValueError(f"{label} has no named parameters; wrap it in a function of {', '.join(known)}")
    for name in required:
        if name not in known:
            raise ValueError(f"{label} has the unknown parameter {name!r}; the known names are {', '.join(known)}")
    return tuple(name for name in names if name in known)


def check_coefficient(value: Any, label: str, known: Collection[str], least: float = -math.inf) -> None:
    """Refuse anything but a finite number, or a function of known names."""
    if callable(value):
        parameters(value, label, known)
    elif is_number(value):
        number(value, label, least)
    else:
        raise TypeError(f"{label} must be a number or a function of {', '.join(known)}, not {value!r}")


def _as_it_is_now(function: Any) -> Any:
    """A copy that keeps the present values of the variables it refers to.

    A result calls its functions again for its surface, by when a loop may have moved on.
    """
    if type(function) is not FunctionType or _WRITES_OUTSIDE.intersection(function.__code__.co_code[::2]):
        return function
    try:
        cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    except ValueError:  # a variable that is not yet bound
        return function
    copy = FunctionType(function.__code__, dict(function.__globals__), function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


@lean_kernel
def _within(values: Array, least: float) -> bool:
    """Whether all are finite and at least so large."""
    wrong = 0
    for i in range(values.size):
        wrong += not (abs(values[i]) < math.inf and values[i] >= least)
    return wrong == 0


class Vectorised:
    """Calls a function on arrays: as they are, or flattened, or failing that one point at a time."""

    def __init__(
        self, function: Callable[..., Any], names: tuple[str, ...], label: str, least: float = -math.inf
    ) -> None:
        self.function, self.names, self.label, self.least = _as_it_is_now(function), names, label, float(least)
        self._way = 0

    def __call__(self, *arguments: Any) -> Any:
        values = self._evaluate([np.asarray(argument, float) for argument in arguments])
        if not _within(values.ravel(), self.least):
            self._complain(values, arguments)
        return values

    def _call(self, arguments: Any) -> Any:
        found = np.asarray(watched(self.function, self.names, arguments))
        if found.dtype.kind not in "fiub":
            raise TypeError(f"{self.label} must return real numbers, not {found.ravel()[:1].tolist()[0]!r}")
        return found.astype(float, order="C")  # a copy, since the function may use its array again

    def _evaluate(self, arguments: list[Any]) -> Any:
        shape = arguments[0].shape if len(arguments) == 1 else np.broadcast(*arguments).shape
        if self._way == 0:
            try:
                values = self._call(arguments)
                if values.shape == shape or self._agrees(values, arguments, shape):
                    return values
            except Exception:  # if the fault is not about arrays, it comes again below
                pass
            self._way = 1
        flat = [np.broadcast_to(argument, shape).flatten() for argument in arguments]
        if self._way == 1:
            try:
                values = self._call(flat)
                if values.shape == (math.prod(shape),):
                    return values.reshape(shape)
            except Exception:
                pass
            self._refuse_reduction(flat)
            self._way = 2
        return one_by_one(self._at, zip(*(a.tolist() for a in flat), strict=True)).reshape(shape)

    def _refuse_reduction(self, flat: list[Any]) -> None:
        """At a single point np.max(x, 0) is x, so calling it point by point would hide the slip."""
        try:
            reduces = self._call([np.resize(argument, (2, 3)) for argument in flat]).shape == (3,)
        except Exception:
            return
        if reduces:
            raise ValueError(
                f"{self.label} reduces its argument along an axis, as np.max(x, 0) does; "
                "for the larger or the smaller of two values use np.maximum or np.minimum"
            )

    def _at(self, point: Any) -> float:
        try:
            value = self._call(point)
        except Exception as error:
            if isinstance(error, ArithmeticError) or "math domain" in str(error):
                return math.nan
            error.add_note(f"raised by {self.label} at {self._describe(point)}")
            raise
        if value.size != 1:
            raise ValueError(f"{self.label} must return one number for each point, but returned {value.size}")
        return value.item()

    def _agrees(self, values: Any, arguments: list[Any], shape: tuple[int, ...]) -> bool:
        """Whether too few values mean that an argument was ignored, and not that it was reduced."""
        every = np.broadcast_to(values, shape).flat
        size = math.prod(shape)
        return all(
            math.isclose(
                self._at([float(np.broadcast_to(a, shape).flat[k]) for a in arguments]), every[k], rel_tol=1e-12
            )
            for k in {0, size // 2, size - 1}
        )

    def _describe(self, point: Any) -> str:
        return ", ".join(f"{name}={float(x):.6g}" for name, x in zip(self.names, point, strict=True))

    def _complain(self, values: Any, arguments: Any) -> None:
        values, *points = (array.ravel() for array in np.broadcast_arrays(values, *arguments))
        wrong = np.flatnonzero(~np.isfinite(values) | (values < self.least))
        if wrong.size:
            value, where = values[wrong[0]], self._describe([x[wrong[0]] for x in points])
            if math.isfinite(value):
                raise ValueError(f"{self.label} must not be negative, but is {value:.6g} at {where}")
            raise NotFiniteError(f"{self.label} returned {'NaN' if value != value else value} at {where}")


def bind(value: Any, label: str, variables: Mapping[str, Field], least: float = -math.inf) -> Field:
    """A number or a user's function as a field, given the field that each name stands for."""
    if not callable(value):
        return as_field(number(value, label, least))
    names = parameters(value, label, variables)
    if not names:
        return as_field(number(value(), label, least))
    field = combine(Vectorised(value, names, label, least), *[variables[name] for name in names])
    return shared(field) if field.names == TIME.names else field


class Scanned(Field):
    """A smooth field of time, which keeps the values that the search for its dates saw up to `horizon`."""

    __slots__ = ("horizon", "_panels")

    def __init__(self, field: Field, horizon: float, panels: Array) -> None:
        super().__init__(field.evaluate, field.names)
        self.horizon, self._panels = horizon, panels

    def outline(self, parts: int) -> Array:
        """Its values near the middles of so many equal parts of the horizon, which must divide the search's panels."""
        each = len(self._panels) // parts
        return self._panels[each // 2 :: each, 1]


def with_dates(field: Field, start: float, end: float, point: Mapping[str, Any]) -> Field:
    """The field, with the times found at which it kinks, jumps or varies fast, so that steps end there."""
    if "t" not in field.names or not start < end < math.inf:
        return field

    seen = []

    def along(t: Any) -> Any:
        values = field.evaluate({"component": 0, **point, "t": t})
        seen.append(values if getattr(values, "shape", ()) == t.shape else np.broadcast_to(values, t.shape))
        return seen[-1]

    with np.errstate(all="ignore"):
        found = find_breaks(along, start, end, bumps=True)
    if found:
        return Field(field.evaluate, field.names, field.dates.union(found))
    return field if start or point or field.dates else Scanned(field, end, seen[0])
