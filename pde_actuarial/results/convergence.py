"""The observed order of a valuation, as a table and a plot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.equations.equation import Equation
from pde_actuarial.equations.solve import solve
from pde_actuarial.inputs.checks import number, one_of
from pde_actuarial.results.result import Result
from schemes.ladder import observed_order

if TYPE_CHECKING:
    import pandas

_FEWEST_LEVELS = 3
_FINER = (8, 8, 2, 1)  # by the number of axes


@dataclass(frozen=True, repr=False)
class Convergence:
    """`table` has a row for each level. Its `error` is against the exact value, or else the next level."""

    table: "pandas.DataFrame"
    vary: str

    @property
    def order(self) -> float:
        """The order seen on the finest levels."""
        return float(self.table["order"].dropna().iloc[-1]) if self.table["order"].notna().any() else math.nan

    def plot(self, ax: Any = None) -> Any:
        """Error against resolution, on logarithmic axes, which are returned."""
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot() if ax is None else ax
        sizes = self.table[self.vary]
        ax.loglog(sizes, self.table["error"], "o-", label=f"error, of order {self.order:.1f}")
        ax.loglog(sizes, self.table["estimate"], "s--", label="the result's own estimate")
        ax.set_xticks(sizes, map(str, sizes))
        ax.set_xticks([], minor=True)
        ax.set(xlabel=self.vary, ylabel="absolute error", title="Convergence")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        formats = {"value": "{:.12g}", "error": "{:.2e}", "order": "{:.2f}", "estimate": "{:.2e}", "seconds": "{:.3g}"}
        return self.table.to_string(index=False, na_rep="", formatters={k: form.format for k, form in formats.items()})

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="")


def convergence(
    valuation: Callable[..., Result] | Equation,
    *arguments: Any,
    nodes: Any = None,
    steps: Any = None,
    exact: float | None = None,
    vary: str | None = None,
    **options: Any,
) -> Convergence:
    """Call a valuation, or solve an equation, at each of several `nodes` or `steps`, and measure the order.

    Give one of the two as a list, or name it in `vary`. The other is held at its given value, or else very fine.
    Further arguments go to the valuation.
    """
    import pandas

    value: Callable[..., Result] = valuation if callable(valuation) else partial(solve, valuation)
    given = {"nodes": nodes, "steps": steps}
    lists = [name for name, each in given.items() if isinstance(each, Sequence | np.ndarray)]
    one_of(vary := vary or (*lists, "nodes")[0], "vary", ("nodes", "steps"))
    if set(lists) - {vary}:
        raise ValueError("convergence varies one thing at a time: give a list for nodes or for steps, not both")
    sizes = [int(n) for n in given[vary]] if lists else [17, 33, 65, 129] if vary == "nodes" else [4, 8, 16, 32]
    if len(sizes) < _FEWEST_LEVELS - (exact is not None) or sorted(set(sizes)) != sizes:
        raise ValueError(f"{vary} must rise through at least three levels, or two with an exact value, not {sizes}")
    other = "steps" if vary == "nodes" else "nodes"
    if given[other] is None:
        given[other] = _very_fine(other, value(*arguments, **{**options, vary: sizes[0], other: None}))
    results = [value(*arguments, **{**options, **given, vary: size}) for size in sizes]
    if vary == "steps":
        sizes = [result.stats.steps for result in results]
    elif not results[0].stats.nodes:
        raise ValueError("this valuation has no axes, so its nodes cannot be varied: give steps instead")
    values = np.array([result.value for result in results])
    spacings = np.array(sizes, dtype=float) - (vary == "nodes")
    if np.diff(spacings).min() <= 0:
        raise ValueError(f"the contract's dates alone need {sizes[0]} steps: give more steps than that")
    errors, orders = _errors_and_orders(values, spacings, exact)
    estimates, seconds = [result.error for result in results], [result.stats.seconds for result in results]
    table = {vary: sizes, "value": values, "error": errors, "order": orders, "estimate": estimates, "seconds": seconds}
    return Convergence(pandas.DataFrame(table), vary)


def _very_fine(held: str, probe: Result) -> Any:
    """Nodes or steps well beyond those that error control chose for the probe."""
    nodes, steps = probe.stats.nodes, probe.stats.steps
    if held == "nodes":
        return {name: _FINER[len(nodes)] * (count - 1) + 1 for name, count in nodes.items()}
    return max(4 * steps, 64) if steps else None


def _errors_and_orders(values: Array, spacings: Array, exact: float | None) -> tuple[Array, list[float]]:
    if exact is None:
        changes = np.abs(np.diff(values))
        orders = [observed_order(spacings[: k + 1].tolist(), *changes[k - 2 : k]) for k in range(2, values.size)]
        return np.append(changes, math.nan), [math.nan, math.nan, *orders]
    errors = np.abs(values - number(exact, "exact"))
    with np.errstate(all="ignore"):
        return errors, [math.nan, *(-np.diff(np.log(errors)) / np.diff(np.log(spacings)))]
