"""A `Bellman` equation as a problem for error control: a stationary solver, or a stepper with no splitting by axis."""

from dataclasses import replace
from functools import partial

import numpy as np

from grids.compiled import Array
from schemes.bellman import Bellman, Discretised
from schemes.best_control import improve, improve_centrally
from schemes.contact import march_in_contact
from schemes.field import ZERO
from schemes.obstacles import on_kinks
from schemes.policy_iteration import first_policy
from schemes.policy_steps import PolicySteps
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.stationary import Settled, Stationary


def unsplit_problem(bellman: Bellman, space_order: int | None = None) -> Problem:
    """The coefficients stay with the solver, since they may hold the control. `terms` are split off, as ever.

    Under a control, rough data or a free boundary limit the `space_order` whatever the stencils, so the scheme then
    stays monotone, with no defect correction.
    """
    linear, rough = bellman.linear, space_order is not None
    bare = replace(
        linear,
        drift={},
        diffusion={},
        covariance={},
        discount=ZERO,
        source=ZERO,
        boundaries={},
        dates=linear.dates.union(*(part.dates for part in bellman.fields)),
        orders=(2,) if rough else (4, 2),
        space_order=space_order,
        erratic=rough,
        upwinds=True,
    )
    # On a line, nodes cost little beside the rest of an iteration, and a control may need many more than it seems to.
    more = (1, 8, 2, 1) if rough else (1, 4 if bellman.choice and linear.stationary else 1, 1, 1)
    bare = replace(
        bare, spans=tuple(replace(span, intervals=span.intervals * more[len(bare.spans)]) for span in bare.spans)
    )
    if bound := bellman.bound:
        # An edge that runs along a grid line keeps one place between nodes, so its errors do not average out.
        aligned = bound.level.names - {"t"} if len(bound.level.names - {"t"}) == 1 < len(bare.spans) else frozenset()
        denser = (replace(span, intervals=3 * span.intervals) if span.name in aligned else span for span in bare.spans)
        spans = tuple(on_kinks(span, linear, bound) for span in denser)
        bare = replace(bare, spans=spans, solver=partial(march_in_contact, bound))
    if linear.stationary:
        return replace(bare, solver=Stationary(bellman))
    return replace(bare, stepper=PolicySteps(bellman, rough), grading=1.5, steps=2)


def best_controls(bellman: Bellman, snapshot: Snapshot) -> Array:
    """The controls at the nodes that go with a solution."""
    grid, t, values = snapshot.grid, snapshot.time, snapshot.smooth
    equation, exactly = Discretised(bellman, grid, t, t), np.zeros(grid.shape)
    with np.errstate(all="ignore"):
        if isinstance(snapshot, Settled):
            control = snapshot.control
        else:
            control = improve(equation, values, first_policy(bellman, grid, t, values).control, exactly, False)
        if not (bellman.chooses_noise and any(mesh.order > 2 for mesh in grid.meshes)):
            return control
        return improve_centrally(equation, equation.rows(control, values), values, control, exactly)
