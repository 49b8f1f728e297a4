"""The functions and schedules that a file can state: growth, curves through points, guarantees and layers of claims."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pde_actuarial.cli.sections import Section
from pde_actuarial.contracts.schedules import At, During, Instalments
from pde_actuarial.inputs.checks import number, one_of

Function = Callable[..., Any]
_UNDERLYINGS = ("stock", "fund", "worst_of", "best_of")
_PAYS = ("value", "shortfall", "excess")


def _keys(*makers: Function) -> list[str]:
    return [name for make in makers for name in make.__code__.co_varnames[: make.__code__.co_argcount]]


def _growing(initial: float, growth: float, constant: float = 0.0) -> Function:
    initial = number(initial, "initial")
    growth = number(growth, "growth")
    constant = number(constant, "constant")
    return lambda t: constant + initial * np.exp(growth * t)


def _through_points(values: list[float], times: Any = None, ages: Any = None, between: str = "step") -> Function:
    one_of(between, "between", ("step", "linear"))
    points = ages if times is None else times
    if (times is None) == (ages is None) or not (isinstance(points, list) and isinstance(values, list)):
        raise ValueError("values must be a list, with a list of either times or ages")
    x, y = (np.array([number(one, label) for one in row]) for row, label in ((points, "a point"), (values, "a value")))
    if x.size != y.size or not x.size or (np.diff(x) <= 0).any():
        raise ValueError("there must be one value for each time or age, and those must rise")

    def curve(at: Any) -> Any:
        return np.interp(at, x, y) if between == "linear" else y[np.maximum(np.searchsorted(x, at, "right") - 1, 0)]

    return (lambda age: curve(age)) if times is None else (lambda t: curve(t))


def _guarantee(
    linked_to: str,
    units: float = 1.0,
    floor: float = 0.0,
    cap: float = math.inf,
    roll_up: float = 0.0,
    pays: str = "value",
) -> Function:
    one_of(linked_to, "linked_to", _UNDERLYINGS)
    one_of(pays, "pays", _PAYS)
    units = number(units, "units", 0)
    floor = number(floor, "floor", 0)
    roll_up = number(roll_up, "roll_up")
    cap = number(cap, "cap", floor if pays == "value" else 0, infinite=True)
    if pays == "shortfall" and not floor:
        raise ValueError("pays = 'shortfall' needs a floor")

    def paid(t: Any, price: Any) -> Any:
        value, least = units * price, floor * np.exp(roll_up * t)
        if pays == "value":
            return np.minimum(np.maximum(value, least), cap)
        return np.clip(least - value if pays == "shortfall" else value - least, 0.0, cap)

    # The parameters' names say what an amount depends on, and one that leaves out t is quicker to solve.
    either = np.minimum if linked_to == "worst_of" else np.maximum
    forms: dict[str, tuple[Function, Function]] = {
        "stock": (lambda stock: paid(0.0, stock), lambda t, stock: paid(t, stock)),
        "fund": (lambda fund: paid(0.0, fund), lambda t, fund: paid(t, fund)),
    }
    both = (lambda stock, fund: paid(0.0, either(stock, fund)), lambda t, stock, fund: paid(t, either(stock, fund)))
    return forms.get(linked_to, both)[bool(roll_up)]


def _layer(
    deductible: float = 0.0,
    limit: float = math.inf,
    share: float = 1.0,
    stock_above: float = 0.0,
    stock_below: float = math.inf,
) -> Function:
    for label, value in (
        ("deductible", deductible),
        ("limit", limit),
        ("share", share),
        ("stock_above", stock_above),
        ("stock_below", stock_below),
    ):
        number(value, label, 0, infinite=label in ("limit", "stock_below"))

    def paid(claim: Any) -> Any:
        return share * np.clip(claim - deductible, 0.0, limit)

    if stock_above == 0 and stock_below == math.inf:
        return paid
    return lambda stock, claim: ((stock > stock_above) & (stock < stock_below)) * paid(claim)


def _of_intensity(slope: float, power: float = 1.0, constant: float = 0.0) -> Function:
    slope = number(slope, "slope")
    power = number(power, "power", 0)
    constant = number(constant, "constant")
    return lambda intensity: constant + slope * (intensity if power == 1 else np.maximum(intensity, 0.0) ** power)


TIME_KEYS = _keys(_growing, _through_points)


def coefficient(section: Section) -> Any:
    """A number, or a function of time or age."""
    if not isinstance(section.value, dict):
        if isinstance(section.value, bool) or not isinstance(section.value, int | float):
            raise section.fault(f"must be a number without quotes, or a table of keys, not {section.value!r}")
        return section.value
    section.check_keys(TIME_KEYS)
    return section.build(_through_points if section.value.keys() & set(_keys(_through_points)) else _growing)


def diffusion_coefficient(section: Section) -> Any:
    if isinstance(section.value, dict):
        section.check_keys([*TIME_KEYS, *_keys(_of_intensity)])
    return section.build(_of_intensity) if "slope" in section or "power" in section else coefficient(section)


def claim_payment(section: Section) -> Any:
    return section.build(_layer) if isinstance(section.value, dict) else coefficient(section)


def _during(amount: Any, start: float = 0.0, end: float = math.inf) -> During:
    return During(start, end, amount)


def amount(section: Section) -> Any:
    """A coefficient, a guarantee, a schedule or a list of them."""
    if isinstance(section.value, list):
        return [amount(part) for part in section.items()]
    if not isinstance(section.value, dict):
        return coefficient(section)
    schedule_keys = {*_keys(_during), "time", "per_year", "in_advance"}
    section.check_keys([*TIME_KEYS, *_keys(_guarantee), *sorted(schedule_keys)])
    if section.value.keys() & schedule_keys:
        instalments = "per_year" in section or "in_advance" in section
        return section.build(At if "time" in section else Instalments if instalments else _during, amount=amount)
    return section.build(_guarantee) if section.value.keys() & set(_keys(_guarantee)) else coefficient(section)
