"""Surfaces, contours and slices of a result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import xarray
from matplotlib.ticker import MaxNLocator

from pde_actuarial.inputs.checks import one_of

if TYPE_CHECKING:
    from pde_actuarial.results.result import Result

_SLICES = 5


def plot_result(result: "Result", axes: Sequence[str], kind: str | None, ax: Any, fixed: Mapping[str, Any]) -> Any:
    if kind is not None:
        one_of(kind, "kind", ("surface", "contour", "slice"))
    if len(axes) == 1 and isinstance(axes[0], list | tuple):
        axes = axes[0]
    elif len(axes) == 1 and not isinstance(axes[0], str):  # plot(ax)
        ax, axes = axes[0], ()
    for name, value in fixed.items():
        if np.ndim(value):
            raise ValueError(f"plot holds {name} at one value, not {value!r}; for several lines, name it as an axis")
    data = result.surface
    if "t" in data.dims:  # the times are as they were asked for
        data = data.drop_duplicates("t").sortby("t")
    for name in (*axes, *fixed):
        if name not in data.dims:
            raise ValueError(f"cannot plot by {name!r}: the surface has {', '.join(map(str, data.dims))}")
    if len(axes) > 2 or len({*axes, *fixed}) < len(axes) + len(fixed):
        raise ValueError("plot takes at most two different variables, and they cannot also be fixed")
    free = [str(name) for name in data.dims if name not in fixed and data.sizes[name] > 1]
    shown = list(axes) or _default_axes(data, free, kind)
    if not shown:
        raise ValueError("there is nothing to plot: every variable of the surface is fixed")
    data, held = _held(result, data, shown, fixed)
    data = _central(result, data)
    if len(shown) == 1 and kind in ("surface", "contour"):
        raise ValueError(f"a {kind} needs two variables, and this has only {shown[0]}")
    if len(shown) == 1 or any(data[name].dtype.kind not in "fi" for name in shown):
        kind = "slice"
    kind = kind or ("surface" if ax is None or ax.name == "3d" else "contour")
    if ax is None:
        ax = plt.figure(figsize=(7.5, 5.5), layout="constrained").add_subplot(
            projection="3d" if kind == "surface" else None
        )
    if (kind == "surface") != (ax.name == "3d"):
        raise ValueError(f"a {kind} needs axes made {'with' if kind == 'surface' else 'without'} projection='3d'")
    {"surface": _surface, "contour": _contour, "slice": _slices}[kind](ax, data.transpose(*shown))
    ax.set_title(str(data.name).capitalize() + (f" at {held}" if held else ""))
    return ax


def _default_axes(data: xarray.DataArray, free: list[str], kind: str | None) -> list[str]:
    numeric = [name for name in free if data[name].dtype.kind in "fi"]
    chosen = numeric[:2] if len(numeric) > 1 else numeric + [name for name in free if name not in numeric][:1]
    return chosen[::-1] if kind == "slice" and len(numeric) > 1 and chosen[0] == "t" else chosen


def _held(
    result: "Result", data: xarray.DataArray, shown: list[str], fixed: Mapping[str, Any]
) -> tuple[xarray.DataArray, str]:
    """The surface with the other variables held, and a phrase that says where."""
    problem, labels, phrases = result._solution.problem, result._labels(), []
    times = data["t"].to_numpy() if "t" in data.dims else [problem.start]
    time = fixed.get("t", problem.start if "t" in shown else times[0])
    point = result._locate(time, {name: x for name, x in fixed.items() if name in result._scales})
    if "t" in fixed and not times[0] <= time <= times[-1]:
        raise ValueError(f"t={time:g} is outside the surface's times, {times[0]:g} to {times[-1]:g}; add it to times=")
    for name in [str(name) for name in data.dims if name not in shown]:
        if name in labels:
            value = fixed.get(name, labels[name][1])
            data = data.sel({name: value}, drop=True)
            phrases.append(f"{name} {value}")
            continue
        value = time if name == "t" else float(result._coordinate(name, point[name]))
        data = data.isel({name: 0}, drop=True) if data.sizes[name] == 1 else data.interp({name: value})
        moving = f"{name}_at_t" in data.coords and "t" in shown
        phrases.append(f"{name} {fixed.get(name, value):.4g}" + " today" * moving)
    return data, ", ".join(phrases)


def _central(result: "Result", data: xarray.DataArray) -> xarray.DataArray:
    """Without the far reaches of a cut-off axis, which would dwarf the rest."""
    for span in result._solution.problem.spans:
        if span.name in data.dims and any(span.cut) and (span.log or not span.uniform):
            reach = min(3 * span.width, 1.1 if span.pinned else np.inf) if span.log else 4 * span.width
            ends = span.scaled(span.centre) + np.array([-reach, reach])
            lower, upper = result._coordinate(span.name, np.exp(ends) if span.log else ends)
            near = (data[span.name].to_numpy() >= lower) & (data[span.name].to_numpy() <= upper)
            data = data.isel({span.name: near}) if near.sum() > 4 else data
    return data


def _label(data: xarray.DataArray, name: Any) -> str:
    if name == "t":
        return "t (years)"
    return f"{name}, as of today" if f"{name}_at_t" in data.coords and "t" in data.dims else str(name)


def _values(data: xarray.DataArray, name: Any) -> Any:
    """A variable's own values, where the time is held and so they are known."""
    own = data.coords.get(f"{name}_at_t")
    return (own if own is not None and own.dims == (name,) else data[name]).to_numpy()


def _surface(ax: Any, data: xarray.DataArray) -> None:
    x, y = np.meshgrid(*(_values(data, name) for name in data.dims), indexing="ij")
    ax.plot_surface(x, y, data.to_numpy(), cmap="viridis", rcount=80, ccount=80, linewidth=0)
    for axis, label in zip(
        (ax.xaxis, ax.yaxis, ax.zaxis), (*(_label(data, n) for n in data.dims), data.name), strict=True
    ):
        axis.set_label_text(label)
        axis.labelpad = 12
        axis.set_major_locator(MaxNLocator(5))
    ax.tick_params(axis="z", pad=6)
    ax.set_box_aspect(None, zoom=0.92)


def _contour(ax: Any, data: xarray.DataArray) -> None:
    filled = ax.contourf(*(_values(data, name) for name in data.dims), data.to_numpy().T, levels=20)
    ax.figure.colorbar(filled, ax=ax, label=str(data.name))
    ax.set(xlabel=_label(data, data.dims[0]), ylabel=_label(data, data.dims[1]))


def _slices(ax: Any, data: xarray.DataArray) -> None:
    along = data.dims[0]
    ax.set(xlabel=_label(data, along), ylabel=str(data.name))
    if data.ndim == 1:
        ax.plot(_values(data, along), data.to_numpy())
        return
    across = data.dims[1]
    numeric = data[across].dtype.kind in "fi"
    size = data.sizes[across]
    for k in np.unique(np.linspace(0, size - 1, _SLICES if numeric else size).round().astype(int)):
        line, label = data.isel({across: k}), data[across].to_numpy()[k]
        ax.plot(_values(line, along), line.to_numpy(), label=f"{across} = {label:.4g}" if numeric else str(label))
    ax.set_xlabel("t (years)" if along == "t" else str(along))
    ax.legend()
