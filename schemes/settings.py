"""What the caller asks of a solve: a tolerance, and whatever an expert chooses to fix."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from grids.stencils import ORDERS
from schemes.adi import HundsdorferVerwer, Theta
from schemes.errors import GridTooLargeError, UnsupportedError
from schemes.extrapolated import Extrapolated
from schemes.problem import Problem
from schemes.romberg import ROMBERG, suits
from schemes.stepper import Stepper

SCHEMES: dict[str, Stepper] = {
    "extrapolated": Extrapolated(rises=True),
    "implicit": Extrapolated(1),
    "theta": Theta(),
    "crank_nicolson": Theta(),
    "adi": HundsdorferVerwer(),
}
DEFAULT_TOL = 1e-6
MOST_STEPS = 1_000_000
_BYTES_PER_NODE = 240


class Options(TypedDict, total=False):
    """The keyword arguments that every valuation takes; see `Settings`."""

    tol: float
    atol: float | None
    nodes: int | Sequence[int] | Mapping[str, int] | None
    steps: int | None
    order: int | None
    scheme: str | Stepper | None
    times: Sequence[float] | None


def _whole(value: Any, least: int) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least


@dataclass(frozen=True)
class Settings:
    """The error is brought within max(tol · |value|, atol). `times` are the surface's.

    What `nodes` or `steps` fix is not refined. Its error is still estimated, and counts against `tol` if that is given.
    """

    tol: float = DEFAULT_TOL
    atol: float | None = None
    nodes: Any = None
    steps: int | None = None
    order: int | None = None
    scheme: Any = None
    times: Sequence[float] | None = None
    insists: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        if not options:
            return _DEFAULTS
        for name in options:
            if name not in Options.__optional_keys__:
                known = ", ".join(Options.__annotations__)
                raise TypeError(f"unexpected argument {name!r}; the numerical options are {known}")
        return cls(**options, insists="tol" in options)

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, (float, numbers.Real)) and 0 < float(self.tol) < 1):
            raise ValueError(f"tol must be a number above 0 and below 1, not {self.tol!r}")
        if self.atol is not None and not (isinstance(self.atol, numbers.Real) and 0 <= float(self.atol) < math.inf):
            raise ValueError(f"atol must be a finite number of at least 0, not {self.atol!r}")
        if self.steps is not None and not (_whole(self.steps, 1) and self.steps <= MOST_STEPS):
            raise ValueError(f"steps must be a whole number from 1 to {MOST_STEPS:,}, not {self.steps!r}")
        if self.order is not None and self.order not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS}, not {self.order!r}")
        if self.scheme is not None and not hasattr(self.scheme, "substeps") and self.scheme not in SCHEMES:
            raise ValueError(f"scheme must be one of {', '.join(map(repr, SCHEMES))} or a Theta, not {self.scheme!r}")

    def check_times(self, problem: Problem) -> None:
        times = np.asarray(self.times).ravel().tolist()
        if not times or not all(
            isinstance(t, int | float) and problem.start <= t <= problem.horizon * (1 + 1e-12) for t in times
        ):
            raise ValueError(f"times must be numbers from {problem.start:g} to {problem.horizon:g}, not {self.times!r}")

    def stepper(self, problem: Problem) -> Stepper:
        if self.scheme is self.steps is self.nodes is None and suits(problem):
            return ROMBERG
        chosen = self.scheme if hasattr(self.scheme, "substeps") else SCHEMES[self.scheme or "extrapolated"]
        if problem.stepper and self.scheme and chosen.name != problem.stepper.name:
            raise UnsupportedError(f"scheme {chosen.name!r} cannot solve this equation, which needs its own")
        return problem.stepper or (chosen.suited_to(problem) if isinstance(chosen, Extrapolated) else chosen)

    def stencil_order(self, problem: Problem) -> int:
        if self.order is not None and self.order not in problem.orders:
            raise UnsupportedError(f"order must be one of {problem.orders} for this equation, not {self.order}")
        if self.nodes is None:
            return self.order or problem.orders[0]
        fewest = min(self.fixed_intervals(problem).values(), default=math.inf)
        return self.order or next((order for order in problem.orders if order <= fewest), problem.orders[-1])

    def fixed_intervals(self, problem: Problem) -> dict[str, int]:
        """The intervals between the nodes that the caller fixed, by axis."""
        if (nodes := self.nodes) is None:
            return {}
        names = [span.name for span in problem.spans]
        if isinstance(nodes, Mapping):
            if unknown := [name for name in nodes if name not in names]:
                raise ValueError(f"nodes names the axis {unknown[0]!r}, but the axes are {names}")
        elif isinstance(nodes, Sequence) and not isinstance(nodes, str):
            if len(nodes) != len(names):
                raise ValueError(f"nodes has {len(nodes)} entries, but the axes are {names}")
            nodes = dict(zip(names, nodes, strict=True))
        else:
            nodes = dict.fromkeys(names or [""], nodes)
        least = max(5, (self.order or 0) + 1)
        if not all(_whole(count, least) for count in nodes.values()):
            raise ValueError(f"nodes must be whole numbers of at least {least}, not {self.nodes!r}")
        return {name: int(count) - 1 for name, count in nodes.items() if name}


_DEFAULTS = Settings()


def memory_limit() -> float:
    """In bytes: `PDE_ACTUARIAL_MEMORY_GB`, or 4 GB."""
    asked = os.environ.get("PDE_ACTUARIAL_MEMORY_GB", "4")
    try:
        return float(asked) * 1e9
    except ValueError:
        raise ValueError(f"PDE_ACTUARIAL_MEMORY_GB must be a number, not {asked!r}") from None


def check_memory(shape: Sequence[int], saved: int = 0) -> None:
    """Refuse a grid, with so many saved times, that would pass the memory limit."""
    needed = math.prod(shape) * (_BYTES_PER_NODE + 16 * saved) + 600 * max(shape)
    if needed > 1e6 and needed > memory_limit():
        raise GridTooLargeError(
            f"{' × '.join(f'{n:,}' for n in shape if n > 1)} nodes need about {needed / 1e9:,.3g} GB, past the memory "
            f"limit of {memory_limit() / 1e9:g} GB; ask for fewer nodes or times, or raise PDE_ACTUARIAL_MEMORY_GB"
        )
