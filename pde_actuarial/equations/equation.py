"""An equation as a researcher writes it down."""

import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from grids.boundaries import Boundary, Dirichlet, Neumann
from pde_actuarial.inputs.checks import instance, number, one_of
from pde_actuarial.inputs.functions import Coefficient, check_coefficient

MOST_AXES = 3


def check_name(name: Any, label: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
        raise ValueError(f"{label} must be usable as a parameter's name, not {name!r}")
    if name in ("t", "value", "component"):
        raise ValueError(f"{label} cannot be {name!r}, which is reserved")


@dataclass(frozen=True)
class Axis:
    """A variable and its range, which may be infinite. Nodes gather at `focus`, by default where the value is read."""

    name: str
    lower: float
    upper: float
    focus: float | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "Axis.name")
        if not number(self.lower, "Axis.lower", infinite=True) < number(self.upper, "Axis.upper", infinite=True):
            raise ValueError(
                f"Axis.lower must be below Axis.upper, but {self.name} has {self.lower:g} and {self.upper:g}"
            )
        if self.focus is not None:
            number(self.focus, "Axis.focus", self.lower, self.upper)


@dataclass(frozen=True)
class Control:
    """A variable chosen at each point to make the value greatest (`goal="max"`) or least (`"min"`).

    `best` gives the choice in closed form, in place of a search between the bounds.
    """

    name: str
    lower: float
    upper: float
    goal: str = "max"
    best: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "Control.name")
        one_of(self.goal, "Control.goal", ("max", "min"))
        free = self.best is not None
        if number(self.lower, "Control.lower", infinite=free) > number(self.upper, "Control.upper", infinite=free):
            raise ValueError(f"Control.lower must not be above Control.upper: {self.lower:g} > {self.upper:g}")


@dataclass(frozen=True)
class Event:
    """At `time` the solution becomes `update`: a function of `value` (the solution just after), `t` and the axes.

    Events at one time happen in the order listed, so the first has the last word. A value at `time` includes them.
    """

    time: float
    update: Callable[..., Any]

    def __post_init__(self) -> None:
        number(self.time, "Event.time", 0)
        if not callable(self.update):
            raise TypeError(f"Event.update must be a function such as lambda value: value + 1, not {self.update!r}")


@dataclass(frozen=True)
class Equation:
    """V_t + Σ drift_i V_i + ½ Σ correlation_ij volatility_i volatility_j V_ij − discount · V + source = 0.

    It is solved back from V = `terminal` at the horizon, and is stationary if that is infinite. `drift`, `volatility`
    and `boundaries` are by axis name, which one axis may leave out, and `correlation` by pairs of names.
    Coefficients are numbers, or functions of `t` and the axes.

    A boundary of None is natural. Where the process cannot leave the range, the equation itself holds there.
    Elsewhere the end is a cut-off of a longer axis, and error control moves it outward if it touches the answer.
    """

    axes: Sequence[Axis]
    horizon: float
    drift: Mapping[str, Coefficient] | Coefficient = field(default_factory=dict)
    volatility: Mapping[str, Coefficient] | Coefficient = field(default_factory=dict)
    correlation: Mapping[tuple[str, str], Coefficient] = field(default_factory=dict)
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    terminal: Coefficient = 0.0
    boundaries: Mapping[str, tuple[Boundary, Boundary]] | tuple[Boundary, Boundary] = field(default_factory=dict)
    jumps: Any = None
    reaction: Any = None
    obstacle: Any = None
    control: Control | None = None
    events: Sequence[Event] = ()

    def __post_init__(self) -> None:
        axes = (self.axes,) if isinstance(self.axes, Axis) else tuple(self.axes)
        object.__setattr__(self, "axes", axes)
        for axis in axes:
            instance(axis, "each of Equation.axes", Axis)
        instance(self.control, "Equation.control", Control, type(None))
        names = [axis.name for axis in axes]
        known = ("t", *names, *([self.control.name] if self.control else []))
        if len(set(known)) < len(known):
            raise ValueError(f"Equation.axes and its control need different names, not {known[1:]}")
        if len(names) > MOST_AXES:
            raise ValueError(f"Equation.axes has {len(names)} axes; the limit is {MOST_AXES}")
        number(self.horizon, "Equation.horizon", 0, infinite=True)
        for part in ("drift", "volatility", "boundaries"):
            object.__setattr__(self, part, self._by_axis(part))
        for part, least in (("drift", -math.inf), ("volatility", 0.0)):
            for name, value in getattr(self, part).items():
                check_coefficient(value, f"Equation.{part}[{name!r}]", known, least)
        for part in ("discount", "source", "terminal"):
            check_coefficient(getattr(self, part), f"Equation.{part}", known)
        self._check_correlation(names, known)
        self._check_boundaries(("t", *names))
        events = self.events.items() if isinstance(self.events, Mapping) else self.events or ()
        object.__setattr__(self, "events", tuple(e if isinstance(e, Event) else Event(*e) for e in events))
        for event in self.events:
            number(event.time, "Event.time", 0, self.horizon)

    def _by_axis(self, part: str) -> dict[str, Any]:
        given, names = getattr(self, part), [axis.name for axis in self.axes]
        if given is not None and not isinstance(given, Mapping):
            if len(names) != 1:
                raise TypeError(f"Equation.{part} must be a dict by axis name, not {given!r}")
            return {names[0]: given}
        for name in given or ():
            if name not in names:
                raise ValueError(f"Equation.{part} names the unknown axis {name!r}; the axes are {', '.join(names)}")
        return dict(given or {})

    def _check_correlation(self, names: list[str], known: tuple[str, ...]) -> None:
        instance(self.correlation, "Equation.correlation", Mapping, type(None))
        object.__setattr__(self, "correlation", dict(self.correlation or {}))
        for pair, value in self.correlation.items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and len(set(pair) & set(names)) == 2):
                raise ValueError(f"Equation.correlation needs pairs of different axes from {names}, not {pair!r}")
            if pair[::-1] in self.correlation:
                raise ValueError(f"Equation.correlation has the pair {pair!r} twice")
            check_coefficient(value, f"Equation.correlation[{pair!r}]", known)
            if not callable(value):
                number(value, f"Equation.correlation[{pair!r}]", -1, 1)
        fixed = [value for value in self.correlation.values() if not callable(value)]
        if len(fixed) == len(self.correlation) > 1:
            a, b, c = (*fixed, 0.0)[:3]
            if 1 + 2 * a * b * c - a * a - b * b - c * c < -1e-12:
                raise ValueError("Equation.correlation is not positive semidefinite: no three variables have it")

    def _check_boundaries(self, known: tuple[str, ...]) -> None:
        for axis in self.axes:
            ends, label = (
                self._by_axis("boundaries").get(axis.name, (None, None)),
                f"Equation.boundaries[{axis.name!r}]",
            )
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise TypeError(f"{label} must be a pair (lower, upper), not {ends!r}")
            for end, position in zip(ends, (axis.lower, axis.upper), strict=True):
                instance(end, f"each end of {label}", Dirichlet, Neumann, type(None))
                if end is not None:
                    check_coefficient(end.value, label, known)
                    if math.isinf(position):
                        raise ValueError(f"{label} sets a condition at an infinite end; make the end finite")
