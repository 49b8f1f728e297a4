"""When an amount is paid."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, Union

import numpy as np

from pde_actuarial.inputs.checks import count, number
from pde_actuarial.inputs.functions import STATE, TIMES, Coefficient, check_coefficient, parameters

MOST_INSTALMENTS = 200_000
_SLACK = 1e-9  # years; a date this near to an end is on it


@dataclass(frozen=True)
class During:
    """An amount, or another schedule, that applies for start ≤ t < end."""

    start: float
    end: float
    amount: "Amount"

    def __post_init__(self) -> None:
        _check_window(self.start, self.end, "During")
        check_amount(self.amount, "During.amount")


@dataclass(frozen=True)
class At:
    """One payment at a time, if the insured is then alive."""

    time: float
    amount: Coefficient

    def __post_init__(self) -> None:
        number(self.time, "At.time", 0)
        check_coefficient(self.amount, "At.amount", STATE)


@dataclass(frozen=True)
class Instalments:
    """`amount` a year, in `per_year` equal parts, from `start` until `end` (by default the term).

    In advance they fall on start ≤ t < end, and in arrears on start < t ≤ end.
    """

    amount: Coefficient
    per_year: int = 1
    start: float = 0.0
    end: float | None = None
    in_advance: bool = True

    def __post_init__(self) -> None:
        check_coefficient(self.amount, "Instalments.amount", STATE)
        count(self.per_year, "Instalments.per_year")
        _check_window(self.start, math.inf if self.end is None else self.end, "Instalments")
        if not isinstance(self.in_advance, bool | np.bool_):
            raise TypeError(f"Instalments.in_advance must be a bool, not {self.in_advance!r}")


Amount = Union[float, Callable[..., Any], During, At, Instalments, Sequence["Amount"]]  # noqa: UP007


def _check_window(start: float, end: float, name: str) -> None:
    if number(end, f"{name}.end", infinite=True) < number(start, f"{name}.start", 0):
        raise ValueError(f"{name}.end must not be before its start: {end:g} < {start:g}")


def check_amount(amount: Any, label: str) -> None:
    if isinstance(amount, list | tuple):
        for part in amount:
            check_amount(part, label)
    elif not isinstance(amount, During | At | Instalments):
        check_coefficient(amount, label, STATE)


class Piece(NamedTuple):
    """One amount of a schedule within its window. It flows, unless it has `dated` payments."""

    amount: Coefficient
    start: float
    end: float
    dated: At | Instalments | None = None

    @property
    def state(self) -> tuple[str, ...]:
        """What the amount depends on besides time and age."""
        return tuple(name for name in parameters(self.amount, "an amount", STATE) if name not in TIMES)

    @property
    def share(self) -> float:
        """The part of the amount that each dated payment is."""
        return 1 / self.dated.per_year if isinstance(self.dated, Instalments) else 1.0

    def dates(self, horizon: float) -> list[float]:
        """When it is paid, up to the horizon."""
        plan = self.dated
        if isinstance(plan, At):
            return [plan.time] if self.start - _SLACK <= plan.time <= min(self.end, horizon) + _SLACK else []
        assert plan
        early = -_SLACK if plan.in_advance else _SLACK
        last = math.floor((min(self.end + early, horizon + _SLACK) - plan.start) * plan.per_year)
        if last > MOST_INSTALMENTS:
            raise ValueError(f"Instalments has {last:,} dates; the limit is {MOST_INSTALMENTS:,}")
        first = math.ceil((self.start + early - plan.start) * plan.per_year)
        return [min(plan.start + k / plan.per_year, horizon) for k in range(first, last + 1)]


def pieces(amount: Amount, start: float, end: float) -> Iterator[Piece]:
    """The parts of a schedule that fall within a window and are not plainly zero."""
    if isinstance(amount, list | tuple):
        for part in amount:
            yield from pieces(part, start, end)
    elif isinstance(amount, During):
        if max(start, amount.start) < min(end, amount.end):
            yield from pieces(amount.amount, max(start, amount.start), min(end, amount.end))
    elif isinstance(amount, At):
        if amount.amount and start - _SLACK <= amount.time <= end + _SLACK:
            time = min(amount.time, end)
            yield Piece(amount.amount, time, time, amount if time == amount.time else replace(amount, time=time))
    elif isinstance(amount, Instalments):
        last = min(end, math.inf if amount.end is None else amount.end)
        if amount.amount and max(start, amount.start) < last:
            yield Piece(amount.amount, max(start, amount.start), last, amount)
    elif amount:
        yield Piece(amount, start, end)  # type: ignore[arg-type]


def scaled(amount: Amount, factor: float) -> Amount:
    """The same schedule with every amount multiplied."""
    if isinstance(amount, list | tuple):
        return tuple(scaled(part, factor) for part in amount)
    if isinstance(amount, During | At | Instalments):
        return replace(amount, amount=scaled(amount.amount, factor))  # type: ignore[arg-type]
    if not callable(amount):
        return factor * amount  # type: ignore[operator]
    named_as = amount.pyfunc if isinstance(amount, np.vectorize) else amount
    return wraps(named_as)(lambda *arguments, **named: factor * amount(*arguments, **named))
