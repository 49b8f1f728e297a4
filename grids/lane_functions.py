"""Functions of `Lanes`."""

import math
from collections.abc import Callable
from typing import Any

from numba import extending

from grids.compiled import Array, inner_kernel
from grids.lanes import LANES, Lanes, as_exponent, load, where_small

_intrinsic: Callable[..., Any] = extending.intrinsic  # callers leave out its first argument

_HALVINGS = 7
_SERIES = tuple(2.0 ** (-_HALVINGS * k) / math.factorial(k) for k in range(11, 0, -1))
_MEAN_SERIES = tuple(1 / math.factorial(k) for k in range(14, 0, -1))
_WHOLE = 1.5 * 2.0**52 + 1023  # adding it rounds to a whole number, and leaves its power's exponent in the last bits
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, so that multiples of the first are exact


@_intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    """The larger of the two in each lane. A `value` that is NaN stays so."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[1], arguments[0]), arguments[1], arguments[0])

    return Lanes()(Lanes(), Lanes()), emit


@inner_kernel
def stream(array: Array, offset: int, count: int) -> Any:
    """As `load`, but quicker along a long line, where nearly all loads need no mask."""
    return load(array, offset, LANES) if count == LANES else load(array, offset, count)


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


@inner_kernel
def exp_and_mean(x: Any) -> tuple[Any, Any]:
    """exp(x), and (exp(x) − 1) / x, to rounding. Beyond ±708 the first is infinite or zero."""
    shifted = x * (1 / math.log(2)) + _WHOLE
    doublings = shifted - _WHOLE
    rest = x - doublings * _LOG_TWO[0] - doublings * _LOG_TWO[1]
    square = rest * rest
    even = odd = 0.0 * square
    for k in range(0, len(_MEAN_SERIES), 2):  # two short chains, in place of one that is long
        odd, even = odd * square + _MEAN_SERIES[k], even * square + _MEAN_SERIES[k + 1]
    mean = even + rest * odd
    beyond = at_least(x, 0.0) * 1e308
    power = where_small(x, 708.0, (1.0 + rest * mean) * as_exponent(shifted), beyond)
    return power, where_small(doublings, 0.0, mean, (power - 1.0) / x)


@inner_kernel
def mean_from_exp(x: Any, power: Any) -> Any:
    """(exp(x) − 1) / x, given exp(x), to 14 digits."""
    mean = _MEAN_SERIES[-8] * x
    for k in range(-7, -1):
        mean = (mean + _MEAN_SERIES[k]) * x
    return where_small(x, 0.08, mean + 1.0, (power - 1.0) / x)
