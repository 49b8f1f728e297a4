"""Checks that name the argument and the cause."""

import math
import numbers
from typing import Any

import numpy as np

_PLAIN = frozenset((float, int))


def is_number(value: Any) -> bool:
    if isinstance(value, (float, int)):
        return not isinstance(value, bool)
    return isinstance(value, numbers.Real) or (
        isinstance(value, np.ndarray) and not value.ndim and value.dtype.kind in "fiu"
    )


def number(
    value: Any,
    label: str,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    above: float | None = None,
    infinite: bool = False,
) -> float:
    """The value as a float, if it is a number within the bounds."""
    if type(value) in _PLAIN and least <= value <= most and -1e300 < value < 1e300 and above is None:
        return float(value)
    if not is_number(value):
        raise TypeError(f"{label} must be a number, not {value!r}")
    found = float(value)
    if math.isnan(found) or (math.isinf(found) and not infinite):
        raise ValueError(f"{label} must be {'a number' if infinite else 'finite'}, not {found}")
    if above is not None and found <= above:
        raise ValueError(f"{label} must be {'positive' if above == 0 else f'above {above:g}'}, not {found:g}")
    if found < least and most == math.inf:
        raise ValueError(
            f"{label} must {'not be negative' if least == 0 else f'be at least {least:g}'}: it is {found:g}"
        )
    if not least <= found <= most:
        raise ValueError(f"{label} must be between {least:g} and {most:g}, not {found:g}")
    return found


def count(value: Any, label: str, least: int = 1) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if not (is_number(value) and math.isfinite(value) and value == int(value) and value >= least):
        raise ValueError(f"{label} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def one_of(value: Any, label: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{label} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def instance(value: Any, label: str, *kinds: type) -> None:
    if not isinstance(value, kinds):
        *others, last = (kind.__name__ for kind in kinds if kind is not type(None))
        names = f"{', '.join(others)} or {last}" if others else last
        raise TypeError(f"{label} must be {'an' if names[0] in 'AEIO' else 'a'} {names}, not {value!r}")
