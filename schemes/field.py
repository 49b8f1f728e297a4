"""Coefficients as expressions in time and the axes, evaluated in bulk."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

Where = Mapping[str, Any]
"""Where a field is evaluated: "t", "component" and each axis by name, all broadcasting together.

On a whole grid the shapes broadcast to (time, component, *axes), and GRID holds the grid. During a march "t" is the
middle of each step, and STEP holds those `Steps`.
"""
GRID, STEP = "<grid>", "<step>"


class Steps:
    """The ends of some steps. `known` keeps what depends on their times alone, for the next grid that takes them."""

    __slots__ = ("early", "late", "middle", "known")

    def __init__(self, early: Any, late: Any) -> None:
        self.early, self.late, self.middle = early, late, 0.5 * (early + late)
        self.known: dict[Any, Any] = {}


class Field:
    """A function of `names`, which is smooth in time between its `dates`. Arithmetic gives new fields."""

    __slots__ = ("evaluate", "names", "dates", "constant", "is_zero")
    __array_ufunc__ = None  # so that a numpy scalar on the left defers to us

    def __init__(
        self,
        evaluate: Callable[[Where], Any],
        names: Iterable[str],
        dates: Iterable[float] = (),
        constant: float | None = None,
    ) -> None:
        self.evaluate, self.names, self.dates, self.constant = evaluate, frozenset(names), frozenset(dates), constant
        self.is_zero = constant == 0.0

    def __call__(self, **where: Any) -> Any:
        return self.evaluate(where)

    def __add__(self, other: "Field | float") -> "Field":
        other = as_field(other)
        return other if self.is_zero else self if other.is_zero else _combine_two(operator.add, self, other)

    def __mul__(self, other: "Field | float") -> "Field":
        if self.is_zero:
            return self
        if type(other) is float and self.constant is not None:
            return _constant(self.constant * other)
        other = as_field(other)
        if other.constant == 1:
            return self
        return other if other.constant == 0 or self.constant == 1 else _combine_two(operator.mul, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Field":
        return combine(operator.neg, self) if self.constant is None else _constant(-self.constant)

    def __abs__(self) -> "Field":
        return combine(abs, self)

    def __sub__(self, other: "Field | float") -> "Field":
        other = as_field(other)
        return self if other.is_zero else _combine_two(operator.sub, self, other)

    def __rsub__(self, other: float) -> "Field":
        return as_field(other) - self

    def __truediv__(self, other: "Field | float") -> "Field":
        return self if self.is_zero else _combine_two(operator.truediv, self, as_field(other))

    def __rtruediv__(self, other: float) -> "Field":
        return as_field(other) / self

    def __pow__(self, power: float) -> "Field":
        return _combine_two(operator.pow, self, as_field(power))


_NOTHING: frozenset[Any] = frozenset()
_COMMON: dict[float, Field] = {}


def as_field(value: "Field | float") -> Field:
    if type(value) is float:
        return _constant(value)
    return value if isinstance(value, Field) else _constant(float(value))


@lru_cache(maxsize=256)
def _constant(number: float) -> Field:
    return _COMMON.get(number) or Field(lambda where: number, _NOTHING, _NOTHING, number)


@cache
def variable(name: str) -> Field:
    return Field(operator.itemgetter(name), (name,))


ZERO, ONE, TIME, COMPONENT = as_field(0.0), as_field(1.0), variable("t"), variable("component")
_COMMON.update({0.0: ZERO, 1.0: ONE})


def combine(function: Callable[..., Any], *fields: Field) -> Field:
    """A vectorised function of other fields."""
    if len(fields) == 1 and (field := fields[0]).constant is None:
        part = field.evaluate
        return Field(lambda where: function(part(where)), field.names, field.dates)
    if len(fields) == 2:
        return _combine_two(function, *fields)
    if all(field.constant is not None for field in fields):
        return as_field(function(*(field.constant for field in fields)))
    names = dates = _NOTHING
    for field in fields:
        names, dates = names | field.names, dates | field.dates
    parts = [field.evaluate for field in fields]
    return Field(lambda where: function(*[part(where) for part in parts]), names, dates)


def _combine_two(function: Callable[..., Any], one: Field, other: Field) -> Field:
    first, second, left, right = one.evaluate, other.evaluate, one.constant, other.constant
    if left is None and right is None:
        return Field(lambda at: function(first(at), second(at)), one.names | other.names, one.dates | other.dates)
    if left is None:
        return Field(lambda at: function(first(at), right), one.names, one.dates)
    if right is None:
        return Field(lambda at: function(left, second(at)), other.names, other.dates)
    return as_field(function(left, right))


def shared(field: Field) -> Field:
    """A costly field of time alone, evaluated once for all the grids that take the same steps."""
    evaluate = field.evaluate

    def once(where: Where) -> Any:
        steps = where.get(STEP)
        if steps is None or steps.middle is not where["t"]:
            return evaluate(where)
        if field not in steps.known:
            steps.known[field] = evaluate(where)
        return steps.known[field]

    return Field(once, field.names, field.dates)


def between(start: float, end: float) -> Field:
    """One for start ≤ t < end, and zero elsewhere."""
    return Field(lambda where: 1.0 * ((where["t"] >= start) & (where["t"] < end)), ("t",), (start, end))


def by_component(fields: Sequence["Field | float"]) -> Field:
    """One field for each of a few components."""
    if len(fields) == 1 or all(field is fields[0] for field in fields):
        return as_field(fields[0])

    def pick(component: Any, *values: Any) -> Any:
        out = values[0]
        for k in range(1, len(values)):
            out = np.where(component == k, values[k], out)
        return out

    return combine(pick, COMPONENT, *map(as_field, fields))
