"""The picture of where the holder surrenders."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np

from pde_actuarial.surrender.boundary import main_axis

if TYPE_CHECKING:
    from pde_actuarial.surrender.result import SurrenderReserve


def plot_boundary(result: "SurrenderReserve", ax: Any, fixed: Mapping[str, float]) -> Any:
    main, region, problem = main_axis(result), result.surrenders, result._solution.problem
    others = [name for name in result._scales if name != main]
    if unknown := fixed.keys() - set(others):
        raise ValueError(f"cannot hold {min(unknown)!r} fixed: the boundary varies with {', '.join(['t', *others])}")
    point = result._locate(problem.start, fixed)
    if ax is None:
        ax = plt.figure(figsize=(7.5, 4.5), layout="constrained").add_subplot()
    times = region["t"].to_numpy()
    ax.set(xlabel="t (years)", title="Surrender boundary")
    if main is None:
        ax.plot(times, region.to_numpy(), "o")
        ax.set(title="When the holder surrenders", yticks=[0, 1], yticklabels=["stays", "surrenders"], ylim=(-0.5, 1.5))
        return ax
    held = {name: float(result._coordinate(name, point[name])) for name in others}
    boundary = result.boundary.interp(held) if held else result.boundary
    region = region.sel(held, method="nearest")
    levels = np.broadcast_to(region.coords.get(f"{main}_at_t", region[main]), region.shape)
    today = float(problem.point[main] * result._scale(main, problem.start))
    edges = boundary.to_numpy().reshape(times.size, -1)
    shown = np.append(edges[np.isfinite(edges)], today)
    margin = 0.3 * np.ptp(shown) or 0.5 * abs(today) or 0.01
    # Each time shades the strip that is nearest to it, or a thin one on a date.
    middles = np.concatenate((times[:1], (times[:-1] + times[1:]) / 2, times[-1:]))
    strips = (
        zip(middles, middles[1:], strict=False)
        if result._rights.any_time
        else (times[:, None] + 0.003 * problem.horizon * np.array([-1, 1]))
    )
    for (early, late), level, leaves in zip(strips, levels, region.to_numpy(), strict=True):
        ax.fill_betweenx(level, early, late, where=leaves, color="C0", alpha=0.2, linewidth=0)
    ax.plot(times, edges, ".-" if result._rights.any_time else "o", color="C0")
    ax.plot(problem.start, today, "k*", markersize=10, label="today")
    ax.fill_between([], [], color="C0", alpha=0.2, linewidth=0, label="surrender")
    ax.set(ylabel=main, ylim=(max(shown.min() - margin, levels.min()), shown.max() + margin))
    if held:
        ax.set_title("Surrender boundary at " + ", ".join(f"{name} {value:.4g}" for name, value in held.items()))
    ax.legend()
    return ax
