"""Several equations whose reactions tie them together."""

from collections.abc import Mapping
from dataclasses import dataclass

from pde_actuarial.equations.equation import Equation, check_name
from pde_actuarial.equations.unknowns import unknowns
from pde_actuarial.inputs.checks import instance
from pde_actuarial.inputs.functions import check_coefficient
from schemes.reactions import unknown


@dataclass(frozen=True)
class System:
    """`equations` maps the name of each unknown to its `Equation`. They share their axes and their horizon.

    Each `reaction` is added to its equation's left side. It is a function of any of the unknowns by name, of their
    first derivatives (`u_x` for the unknown `u` and the axis `x`), of `t` and of the axes.
    """

    equations: Mapping[str, Equation]

    def __post_init__(self) -> None:
        if not isinstance(self.equations, Mapping):
            raise TypeError(
                "System takes a dict of equations by the names of their unknowns, as in "
                f"System({{'u': Equation(...)}}), not a {type(self.equations).__name__}"
            )
        if not self.equations:
            raise ValueError("System needs at least one equation")
        object.__setattr__(self, "equations", dict(self.equations))
        names, first = list(self.equations), next(iter(self.equations.values()))
        for name, equation in self.equations.items():
            check_name(name, "the name of an equation")
            instance(equation, f"the equation {name!r}", Equation)
            for part in ("axes", "horizon"):
                if getattr(equation, part) != getattr(first, part):
                    raise ValueError(f"equations must share their {part}, but {name!r} and {names[0]!r} differ")
            if name in [axis.name for axis in equation.axes]:
                raise ValueError(f"{name!r} names both an equation and an axis")
        axes = [axis.name for axis in first.axes]
        for k, (name, equation) in enumerate(self.equations.items()):
            if equation.reaction is not None:
                known = (
                    "t",
                    *axes,
                    *unknowns({**dict(zip(names, range(len(names)), strict=True)), "value": k}, axes, unknown),
                )
                check_coefficient(equation.reaction, f"the reaction of {name!r}", known)
