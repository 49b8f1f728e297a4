"""The rates and the costs of the policies' moves over a run of substeps, laid out for the kernels."""

from collections.abc import Callable, Sequence

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.policy import Policy
from schemes.field import ZERO, Field
from schemes.stage import Stage
from schemes.switching import INTO, ORIGIN, raise_frames

WEALTH = "wealth"
ENDLESS = (
    "the price is infinite: a transition that pays a sum can be made any number of times, "
    "so no wealth is sure to stay within the utility's domain"
)
EARLY, LATE = 1e-9, 1 - 1e-9  # just inside a substep
Advance = Callable[[Array, int], None]


def by_line(grid: Grid, values: Array) -> Array:
    """A view as (component, line, node), where lines run along wealth."""
    return values.reshape(values.shape[0], -1, grid.shape[-1])


def sampled_by_line(stage: Stage, fields: Sequence[Field], share: float = 0.5) -> Array:
    """Fields that do not depend on wealth, as (substep, line, field), a share of the way into substeps."""
    where = {**stage.where, "t": (stage.early + share * stage.step).reshape(stage.where["t"].shape)}
    out = np.empty((stage.step.size, 1, *stage.grid.shape[1:-1], 1, len(fields)))
    for k, field in enumerate(fields):
        out[..., k] = field.evaluate(where)
    return out.reshape(stage.step.size, -1, len(fields))


def move_rates(stage: Stage, policy: Policy) -> Array:
    return sampled_by_line(stage, [move.intensity for move in policy.moves] or [ZERO])


def peak_rates(stage: Stage, policy: Policy) -> Array:
    """The most that each rate can be. A random intensity can reach any of its values in any time."""
    rates, grid = move_rates(stage, policy), stage.grid
    if "intensity" in grid.axes:
        spread = rates.reshape(len(rates), *grid.shape[1:-1], -1)
        spread[...] = spread.max(axis=1 + grid.axes["intensity"], keepdims=True)
    return rates


def move_costs(stage: Stage, policy: Policy, numeraire: Field, share: float) -> Callable[[Array, int], Array]:
    """A function of the values by line and of the substep: what each move pays, as (line, move), and then a zero.

    The last components are the benefits that wait for a day of payment.
    """
    costs = sampled_by_line(stage, [*(move.payment * numeraire for move in policy.moves), ZERO], share)
    shares = sampled_by_line(stage, [part for part, _ in policy.waiting], share) if policy.waiting else None

    def at(lines: Array, k: int) -> Array:
        if shares is not None:
            costs[k, :, 0] = (shares[k] * lines[-len(policy.waiting) :, :, 0].T).sum(axis=1)
        return costs[k]

    return at


def refuse_cycles(stage: Stage, book: Book, numeraire: Field) -> None:
    """If, at the start of a stage, moves that pay a sum lead round in a circle."""
    switches = book.switches()
    if (switches[:, INTO] > switches[:, ORIGIN]).any():
        costs = sampled_by_line(stage, [*(move.payment * numeraire for move in book.policy.moves), ZERO])
        for peaks, paid in zip(peak_rates(stage, book.policy)[0], costs[0], strict=True):
            if not raise_frames(np.zeros(book.size), switches, peaks, paid):
                raise ValueError(ENDLESS)
