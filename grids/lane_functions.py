"""Functions of `Lanes`, for nonlinear terms."""

import math
from collections.abc import Callable
from typing import Any

from numba import extending

from grids.compiled import inner_kernel
from grids.lanes import Lanes

_intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out its first argument

_HALVINGS = 7
_SERIES = tuple(2.0 ** (-_HALVINGS * k) / math.factorial(k) for k in range(10, 0, -1))


@_intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    """The larger of the two in each lane. A `value` that is NaN stays so."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[1], arguments[0]), arguments[1], arguments[0])

    return Lanes()(Lanes(), Lanes()), emit


@inner_kernel
def magnitude(value: Any) -> Any:
    return at_least(value, 0.0 - value)


@inner_kernel
def bounded_expm1(value: Any, most: float) -> Any:
    """exp(min(value, most)) − 1, for a `most` of up to 30: the series at a small part of it, doubled back."""
    x = 0.0 - at_least(0.0 - at_least(value, -40.0), -most)
    found = 0.0 * x
    for term in _SERIES:
        found = found * x + term
    found = found * x
    for _ in range(_HALVINGS):
        found = found * (found + 2.0)
    return found
