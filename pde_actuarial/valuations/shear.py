"""Solving in the stock and in what is left of the fund once a power of the stock is divided out.

Near a correlation of ±1 the noise runs along one oblique line, and a kink across it stays sharp. With the right power
that line is an axis, and the mixed derivative is gone. Results still see the stock and the fund themselves.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pde_actuarial.models.factor import path, sample_times, sampled
from schemes.chart import Chart
from schemes.field import ONE, ZERO, Field, as_field, combine, variable
from schemes.problem import Problem
from schemes.sheared import Sheared, narrowed

_STRONG = 0.8  # the correlation above which removing it pays
_BEARABLE = 0.9995  # the correlation that straightening a break may leave
_NARROWEST = 0.05  # share of the fund's own range
_STOCK, _FUND = variable("stock"), variable("fund")

_PROBES = np.array([[1], [0.03], [0.7], [1.3], [40]])  # times today's prices


class Motion(NamedTuple):
    """The expected growth and the variance of each asset and their covariance, all relative and of time alone."""

    horizon: float
    stock_growth: Field
    stock_variance: Field
    growth: Field
    variance: Field
    covariance: Field

    def divided(self, power: float) -> "Motion":
        """With the fund divided by a power of the stock."""
        covariance = self.covariance - power * self.stock_variance
        return self._replace(
            growth=self.growth - power * (self.stock_growth + self.covariance - (power + 1) / 2 * self.stock_variance),
            variance=combine(_unless_rounding, self.variance - power * (self.covariance + covariance), self.variance),
            covariance=combine(_unless_rounding, covariance, self.variance),
        )

    def total(self, rate: Field) -> float:
        return self.horizon * float(sampled(rate, self.horizon).mean())

    @property
    def spread(self) -> float:
        return math.sqrt(self.total(self.variance))

    @property
    def correlation(self) -> float:
        """The strongest at any time."""
        squared = self.covariance**2 / (self.stock_variance * self.variance + 1e-300)
        return math.sqrt(sampled(squared, self.horizon).max())


def _unless_rounding(difference: Any, size: Any) -> Any:
    return difference * (np.abs(difference) > 1e-13 * size)


def _of_time(rate: Field, problem: Problem) -> Field | None:
    """The rate as a field of time, or None if it varies with anything else."""
    if rate.names - {"t", "stock", "fund"}:
        return None
    stock, fund = problem.point["stock"], problem.point["fund"]
    found = rate(t=sample_times(problem.horizon), stock=_PROBES * stock, fund=_PROBES * fund) + 0 * _PROBES
    if not (np.abs(found - found[0]) <= 1e-12 * np.abs(found[0])).all():
        return None
    if "t" not in rate.names:
        return as_field(found[0][0])
    return Field(lambda where: rate(t=where["t"], stock=stock, fund=fund), ("t",), rate.dates)


def _strongly_correlated(problem: Problem) -> bool:
    """At today's prices, at some time."""
    product = 4 * _STRONG**2 * problem.diffusion["stock"] * problem.diffusion["fund"]
    excess = problem.covariance["stock", "fund"] ** 2 - product
    return max(sampled(excess, problem.horizon, **problem.point).tolist()) > 0


def _motion(problem: Problem) -> Motion | None:
    """None unless both assets are lognormal."""
    rates = (
        problem.drift["stock"] / _STOCK,
        2 * problem.diffusion["stock"] / _STOCK**2,
        problem.drift["fund"] / _FUND,
        2 * problem.diffusion["fund"] / _FUND**2,
        problem.covariance["stock", "fund"] / (_STOCK * _FUND),
    )
    parts = [part for rate in rates if (part := _of_time(rate, problem)) is not None]
    return Motion(problem.horizon, *parts) if len(parts) == len(rates) else None


def _chosen_power(motion: Motion, wanted: float | None) -> float:
    if wanted is not None and (rest := motion.divided(wanted)).spread and rest.correlation < _BEARABLE:
        return wanted
    return motion.total(motion.covariance) / motion.total(motion.stock_variance) if motion.correlation > _STRONG else 0


def sheared(
    problem: Problem,
    wanted: float | None = None,
    finish: Callable[[Problem, Chart], Problem] | None = None,
    flows: bool = False,
) -> Problem:
    """The problem with a solver that shears it, or itself if that would not help.

    A power that is `wanted` because it straightens a break goes before the one that removes the correlation. `finish`
    adapts the sheared problem further, which it must do to any `terms`; `flows` says that these pay on the assets.
    """
    if ("stock", "fund") not in problem.covariance or not problem.horizon or (problem.terms and not finish):
        return problem
    motion = _motion(problem) if wanted is not None or _strongly_correlated(problem) else None
    if motion is None or not (power := _chosen_power(motion, wanted)):
        return problem
    rest, frame = motion.divided(power), ONE
    # Central differences cannot carry a kink far without diffusion; but a frame would move a straightened break.
    if rest.total(abs(rest.growth)) > (4.0 if power == wanted else 1.5) * rest.spread:
        frame, rest = combine(np.exp, path(0.0, rest.growth, "fund", problem.horizon)), rest._replace(growth=ZERO)
    chart = Chart("stock", "fund", problem.point["stock"], power, frame, rest.spread > 0)
    share = max((rest.spread + rest.total(abs(rest.growth)) / 6) / motion.spread, _NARROWEST)
    inner = replace(
        problem,
        spans=tuple(narrowed(span, share, span.centre) if span.name == "fund" else span for span in problem.spans),
        drift={**problem.drift, "fund": rest.growth * _FUND},
        diffusion={**problem.diffusion, "fund": rest.variance / 2 * _FUND**2},
        covariance={("stock", "fund"): rest.covariance * _STOCK * _FUND},
    )
    inner = finish(inner, chart) if finish else inner
    flows = flows or any(
        "fund" in paid.names for paid in (problem.source, *(each.payout for each in problem.transfers))
    )
    # The stepper takes its columns from this correlation. It is the one that the march will meet, unless a frame
    # carries the kinks of what flows past the nodes, which many columns would magnify as well.
    correlation = 1.0 if flows and frame is not ONE else rest.correlation
    return replace(
        problem,
        spans=tuple(own if own.name == "fund" else span for own, span in zip(problem.spans, inner.spans, strict=True)),
        covariance={
            ("stock", "fund"): 2 * correlation * (problem.diffusion["stock"] * problem.diffusion["fund"]) ** 0.5
        },
        dates=inner.dates,
        space_order=inner.space_order,
        solver=Sheared(inner, chart, share),
    )
