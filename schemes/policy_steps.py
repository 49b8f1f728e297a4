"""The stepper for a `Bellman` equation with a horizon."""

from grids.compiled import Array, Indices
from schemes.bellman import Bellman, Discretised
from schemes.extrapolated import Extrapolated
from schemes.policy_iteration import Iteration, first_policy, iteration_accuracy
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps
from schemes.sweeps import extrapolate
from schemes.timeline import Timeline


class PolicySteps:
    """Implicit Euler steps, each solved by policy iteration, and extrapolated as by the default stepper."""

    name = "policy iteration"
    columns = 3  # more would magnify the unevenness that comes of controls which switch

    def __init__(self, bellman: Bellman, rough: bool) -> None:
        self.bellman, self.order = bellman, 2.0 if rough else 3.0
        self.effort = (20, 20, 100, 100)[len(bellman.linear.spans)]  # in substeps of the default stepper

    def substeps(self, timeline: Timeline) -> Substeps:
        return Extrapolated(self.columns).substeps(timeline)

    def _discretised(self, stage: Stage, k: int) -> Discretised:
        grid, bellman = stage.grid, self.bellman
        if not bellman.timeless or bellman not in grid.cache:
            # Just inside the step, so that a condition which jumps on a date is read on this side of it.
            grid.cache[bellman] = Discretised(
                bellman, grid, stage.early[k] + stage.step[k] / 2, stage.early[k] + 1e-11 * stage.step[k]
            )
        return grid.cache[bellman]

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, terms = stage.grid, [term(stage) for term in stage.problem.terms]
        corrections = 2 * any(mesh.order > 2 for mesh in grid.meshes)

        def advance(state: Array, first: int, last: int) -> None:
            values = state[0].reshape(grid.shape)
            policy = grid.cache.get(self) or first_policy(self.bellman, grid, float(stage.late[first]), values)
            for k in range(first, last):
                for term in terms:
                    term(values, k)
                iteration = Iteration(
                    self._discretised(stage, k),
                    float(stage.early[k]),
                    iteration_accuracy(grid),
                    corrections,
                    1 / stage.step[k],
                    values,
                )
                policy = iteration.settle(policy._replace(values=values))
                values[...] = policy.values
                if weight[k]:
                    extrapolate(state, weight[k], bool(flag[k]))
            grid.cache[self] = policy

        return advance
