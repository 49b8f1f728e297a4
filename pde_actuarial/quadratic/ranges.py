"""How far an asset's axis must reach for a variance under the real-world measure."""

import math
from dataclasses import replace

import numpy as np

from pde_actuarial.levy.extent import reaches
from pde_actuarial.models.assets import jumps_of
from pde_actuarial.models.factor import Factor, sampled
from pde_actuarial.models.jumping import JumpFactor
from pde_actuarial.valuations.basis import Basis
from schemes.field import Field
from schemes.problem import Problem

_DEPTH = 12.0  # of the range of a jumping stock, as in `reaches`


def growth_power(problem: Problem, factor: Factor) -> float:
    """The power of an asset's price that the amounts grow like."""
    amounts = {
        problem.terminal,
        problem.source,
        *(exit.payout for exit in problem.transfers),
        *(event.add for event in problem.events),
    }
    where = {
        **problem.point,
        "t": np.linspace(0, problem.horizon, 25)[1:, None],
        "component": 0,
        factor.name: factor.upper * np.array([20.0, 40.0]),
    }
    near, far = np.sum([np.abs(amount.evaluate(where)) + np.zeros((24, 2)) for amount in amounts], axis=(0, 1))
    return min(round(math.log2(far / near), 1), 3.0) if far > near > 0 else 0.0


def make_room(basis: Basis, factor: Factor, excess: Field, growth: float) -> None:
    """Widen an asset's range for its real-world drift, and for a variance that grows like this power of it."""
    horizon = basis.clock.horizon
    lower, upper = factor.lower, factor.upper * math.exp(growth * factor.spread**2)
    if isinstance(factor, JumpFactor) and (jumps := jumps_of(basis.market.stock)):
        diffused = horizon * float(sampled(factor.variance, horizon, stock=factor.start).mean()) / factor.start**2
        factor = replace(factor, term=replace(factor.term, damping=max(growth, 2.0) - 1.25))
        jumps._require_moment(growth, "the variance of these benefits")
        down, up = reaches(jumps, horizon, diffused, _DEPTH + 4 * min(growth, 2.0), growth)
        lower = min(lower, factor.start * math.exp(-down))
        upper = max(factor.upper, factor.start * math.exp(up))
    shift = math.exp(horizon * float(sampled(excess, horizon).mean()))
    basis.factors[factor.name] = replace(factor, lower=lower * min(shift, 1.0), upper=upper * max(shift, 1.0))
