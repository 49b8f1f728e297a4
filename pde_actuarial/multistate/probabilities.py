"""Transition probabilities, from Kolmogorov's backward equations."""

from typing import Any

import numpy as np
import xarray

from grids.compiled import Array
from pde_actuarial.contracts.contract import LONGEST_TERM
from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.fields import chain_basis, intensities
from pde_actuarial.multistate.pace import paced
from pde_actuarial.valuations.thiele import only
from schemes.errors import UnsupportedError
from schemes.field import ONE, ZERO
from schemes.problem import Transfer
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance

_SMALL = 1e-3  # the tolerance is relative to a probability, or to this if it is less


def transition_probabilities(
    chain: MarkovChain, t: Any, age: float | None, tol: float, market: Market | None = None
) -> xarray.DataArray:
    """The real-world matrix (start, state) for a time, or one for each of several times."""
    settings = Settings(tol)
    times = [number(time, "t", 0, LONGEST_TERM) for time in np.ravel(t).tolist()]
    if age is not None:
        number(age, "age", 0)
    names = {
        name
        for pair, model in chain.intensities.items()
        if not isinstance(model, AgeCurve)
        for name in parameters(model, chain._label(pair), STATE)
    }
    if names & {"stock", "fund"}:
        raise UnsupportedError("transition probabilities are not given where an intensity depends on an asset")
    if "rate" in names and market is None:
        raise ValueError("an intensity depends on the rate, so read `probabilities` from a valuation's result")
    found: dict[float, Array] = {0.0: np.eye(len(chain.states))}
    ordered = sorted({0.0, *times})
    for before, time in zip(ordered, ordered[1:], strict=False):
        if chain._random is None and "rate" not in names:  # then the matrices of successive periods multiply
            found[time] = found[before] @ _matrix(chain, before, time, age, market, Settings(tol / len(times)))
        else:
            found[time] = _matrix(chain, 0.0, time, age, market, settings)
    matrices = np.reshape([found[time] for time in times], (-1, *found[0.0].shape))
    array = xarray.DataArray(
        np.clip(matrices, 0.0, 1.0),
        {"t": times, "start": list(chain.states), "state": list(chain.states)},
        ("t", "start", "state"),
        "probability",
    )
    return array if np.ndim(t) else array.isel(t=0)


def _matrix(
    chain: MarkovChain, start: float, end: float, age: float | None, market: Market | None, settings: Settings
) -> Array:
    """One solve for each state that may be reached."""
    states = chain.states
    basis = chain_basis(chain, market or Market(0.0), end, age, pricing=False)
    forces = paced(intensities(chain, basis), {origin for origin, _ in chain.intensities}, end, basis.point)
    transfers = [
        Transfer(field, ZERO, states.index(origin), ((states.index(into), ONE),))
        for (origin, into), field in forces.items()
    ]
    columns = []
    for target in range(len(states)):
        problem = basis.problem(
            terminal=only(target, len(states)),
            transfers=transfers,
            components=len(states),
            start=start,
            read=lambda snapshot: [snapshot.value(k) for k in range(len(states))],
            sizes=lambda found: np.maximum(np.abs(found), _SMALL),
        )
        columns.append(solve_to_tolerance(problem, settings, lambda solution: solution.readings))
    return np.column_stack(columns)
