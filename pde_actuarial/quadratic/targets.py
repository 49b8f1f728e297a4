"""The part of the quadratic loss that depends on time alone.

With wealth X and reserve R, the least loss is weight · (X − R − surplus)² + unavoidable + the risk that no
hedge removes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from grids.compiled import Array
from pde_actuarial.models.factor import sampled
from schemes.field import ZERO, Field, Where, combine

_POINTS = chebyshev.chebpts1(14)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, _POINTS.size - 1))
_MOST_PANELS = 20_000


class Targets(NamedTuple):
    weight: Field  # p̃
    surplus: Field  # Φ / p̃: the wealth beyond the reserve that the insurer steers for
    unavoidable: float  # today, from profit targets that no one path of wealth meets


def targets(rate: Field, sharpe_squared: Field, running_weight: float, profit: Field, horizon: float) -> Targets:
    """p̃ and Φ solve linear equations backward from the horizon, so they are integrals."""
    pace = 1 + float(np.abs(sampled(2 * abs(rate) + sharpe_squared, horizon)).max())
    dates = [date for date in rate.dates | sharpe_squared.dates | profit.dates if 0 < date < horizon]
    edges = np.union1d(np.linspace(0, horizon, 2 + min(math.ceil(horizon * pace), _MOST_PANELS)), dates)

    def accrued(growth: Field, last: float, income: Field) -> Field:
        factor = combine(np.exp, _remaining(growth, edges))
        return factor * (last + _remaining(income / factor, edges))

    with np.errstate(all="ignore"):
        weight = accrued(2 * rate - sharpe_squared, 1.0, ZERO + running_weight)
        surplus = accrued(rate - sharpe_squared, float(profit(t=horizon)), running_weight * profit) / weight
        unavoidable = float(_remaining(running_weight * (profit - surplus) ** 2, edges)(t=0.0))
        if not np.isfinite(weight(t=0.0) + surplus(t=0.0) + unavoidable):
            raise ValueError(
                "Stock.drift is so far from the short rate, for this volatility and term, that the weights of the "
                "loss overflow: the squared Sharpe ratio times the term must be below about 700"
            )
    return Targets(weight, surplus, unavoidable)


def _remaining(field: Field, edges: Array) -> Field:
    """The integral from t to the last edge, of a field that is smooth between the edges."""
    if field.is_zero or edges.size < 2:
        return ZERO
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    values = field(t=middle + half * _POINTS[:, None]) + np.zeros((_POINTS.size, half.size))
    series = -half * chebyshev.chebint(_FIT @ values, lbnd=1)
    series[0, :-1] += np.cumsum(((-1.0) ** np.arange(len(series)) @ series)[:0:-1])[::-1]

    def evaluate(where: Where) -> Any:
        panel = np.searchsorted(edges[1:-1], where["t"])
        return chebyshev.chebval((where["t"] - middle[panel]) / half[panel], series[:, panel], tensor=False)

    return Field(evaluate, ("t",), field.dates)
