"""Where the nodes of an equation's axis go, judged from its coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grids.boundaries import Boundary
from grids.mesh import Span
from pde_actuarial.equations.equation import Axis
from pde_actuarial.models.factor import sample_times
from schemes.errors import NotFiniteError
from schemes.field import Field


def axis_span(axis: Axis, axes: Sequence[Axis], point: Mapping[str, Any], years: float, drift: Field, diffusion: Field,
              ends: tuple[Boundary, Boundary], components: int = 1) -> Span:
    """Nodes gather within the distance that the process moves in so many years."""
    name, here = axis.name, point[axis.name]
    where = {**point, "t": sample_times(years), "component": np.arange(components)[:, None]}

    def at(field: Field, x: float, **others: Any) -> Any:
        with np.errstate(all="ignore"):
            return field.evaluate({**where, **others, name: x})

    centre = float(here if axis.focus is None else axis.focus)
    shift = years * float(np.mean(np.abs(at(drift, here))))
    pull = max(abs(here), 1.0) * 1e-6 * (1 if here < axis.upper else -1)
    reversion = max(float(np.mean(at(drift, here) - at(drift, here + pull))) / pull, 0.0) * years
    spread = math.sqrt(2 * years * float(np.mean(at(diffusion, here))) / (1 + reversion))
    width = max(spread, abs(here - centre), shift / (2 + reversion))
    finite = math.isfinite(axis.upper - axis.lower)
    width = min(width or math.inf, axis.upper - axis.lower if finite else width or max(abs(here), 1.0))
    if centre > 0 and axis.lower >= 0 and not np.any(_or_nan(at, diffusion, 0.0)):
        width = min(width, 0.5 * max(centre, here))  # such a process does much of its moving near zero
    lower = axis.lower if math.isfinite(axis.lower) else min(here, centre) - 8 * width - shift
    upper = axis.upper if math.isfinite(axis.upper) else max(here, centre) + 8 * width + shift

    # Another axis may sit where this one's noise vanishes, so an end is tested away from the point too.
    elsewhere = {other.name: (point[other.name] + min(other.upper, abs(point[other.name]) + 1e3)) / 2 for other in axes}
    cut = []
    for end, x, outward in zip(ends, (lower, upper), (-1, 1), strict=True):
        stays = all(np.all(np.abs(at(diffusion, x, **others)) <= 1e-24 * width**2)
                    and np.all(outward * at(drift, x, **others) <= 1e-14 * width) for others in ({}, elsewhere))
        cut.append(end is None and not stays)
    floor = 0.0 if lower > 0 and cut[0] and not np.any(_or_nan(at, diffusion, 0.0)) else -math.inf
    span = Span(name, float(lower), float(upper), centre, width, cut=(cut[0], cut[1]), linear=(cut[0], cut[1]),
                limits=(floor, math.inf))
    return replace(span, intervals=max(20, round(9 * span.length())))


def _or_nan(at: Any, field: Field, x: float) -> Any:
    try:
        return at(field, x)
    except NotFiniteError:
        return math.nan
