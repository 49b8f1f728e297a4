"""Histograms and fans of a simulation."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np

if TYPE_CHECKING:
    from pde_actuarial.simulation.result import Simulation

_BINS, _TAIL = 70, 0.002


def plot_simulation(simulation: "Simulation", variable: str, kind: str, ax: Any, label: str | None) -> Any:
    if ax is None:
        ax = plt.figure(figsize=(7.5, 4.5), layout="constrained").add_subplot()
    (_histogram if kind == "histogram" else _fan)(ax, simulation, variable, label)
    ax.legend()
    return ax


def _histogram(ax: Any, simulation: "Simulation", variable: str, label: str | None) -> None:
    values = simulation.final[variable]
    lower, upper = simulation.quantile([_TAIL, 1 - _TAIL], variable)
    if values.dtype.kind == "i" and upper - lower < _BINS:
        bins = np.arange(np.floor(lower) - 0.5, upper + 1.5)
    else:
        room = max(1e-6 * abs(upper), 1e-12) * (upper - lower < 1e-9 * abs(upper) or upper == lower)
        bins = np.linspace(lower - room, upper + room, _BINS + 1)
    ax.hist(
        values,
        bins,
        weights=np.full(values.size, 1 / (values.size * (bins[1] - bins[0]))),
        alpha=0.5,
        label=label or f"strategy {simulation.strategy}",
    )
    ax.set(xlabel=f"{variable} at the end", ylabel="density", title=f"{simulation.paths:,} paths")


def _fan(ax: Any, simulation: "Simulation", variable: str, label: str | None) -> None:
    fan = simulation.fan[variable]
    levels = fan["level"].to_numpy()
    (median,) = ax.plot(fan["t"], fan.sel(level=0.5), label=label or "median")
    for k in range(levels.size // 2):
        ax.fill_between(
            fan["t"],
            fan[:, k],
            fan[:, -1 - k],
            color=median.get_color(),
            alpha=0.1 + 0.07 * k,
            linewidth=0,
            label=None if label else f"{levels[k]:.0%} to {levels[-1 - k]:.0%}",
        )
    ax.set(xlabel="t (years)", ylabel=variable, title=f"Quantiles of {variable}")
