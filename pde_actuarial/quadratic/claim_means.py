"""Means over the size of a claim, for payments that may have kinks and jumps anywhere."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from grids.compiled import Array, Indices
from grids.panels import find_breaks
from pde_actuarial.inputs.checks import is_number
from pde_actuarial.quadratic.distributions import atoms, is_discrete, quantile
from schemes.field import Field, Where, as_field

# Sizes are laid out by their log odds, in which quantiles are smooth whatever the density does at its ends.
_BODY = np.array([0.0, 2, 4, 7, 11, 17, 25, 34])
_TAIL = (45.0, 60, 80, 105, 140, 190, 250, 330, 430, 560)
# Clenshaw and Curtis's rule on (0, 1). The measures are the integral and the last two Chebyshev coefficients.
_POINTS = (1 - np.cos(np.pi * np.arange(17) / 16) * (1 - 1e-12)) / 2
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, 16))
_WEIGHTS = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(17)]) @ _COEFFICIENTS
_MEASURES = np.stack((_WEIGHTS, *_COEFFICIENTS[-2:]), axis=1)
_ACCURACY, _SPLIT, _MOST_ROUNDS = 2e-13, 6, 18
_SLIVER = 1e-6  # in log odds
_MOST_VALUES = 500_000

Integrand = Callable[[Indices, Array], Array]  # of the numbers of some states, as a column, and of sizes


def moment(payment: Field, power: int, size: Any, probes: Mapping[str, Array]) -> Field:
    """The mean of payment^power over the variable "claim". `probes` are a few typical states."""
    if "claim" not in payment.names:
        return payment**power
    names = sorted(payment.names - {"claim"})

    def integrand(state: Mapping[str, Array]) -> Integrand:
        return lambda rows, sizes: payment(claim=sizes, **{name: state[name][rows] for name in names}) ** power

    if is_number(size) or is_discrete(size):
        rule: _Atoms | _Panels = _Atoms(*atoms(size))
    else:
        rule = _Panels(size, integrand(probes), probes["t"].size if names else 1, power)

    def evaluate(where: Where) -> Any:
        arrays = np.broadcast_arrays(*(np.asarray(where[name], dtype=float) for name in names))
        out = np.empty(arrays[0].shape if names else ())
        function = integrand({name: x.ravel() for name, x in zip(names, arrays, strict=True)})
        for rows in np.array_split(np.arange(out.size), 1 + min(out.size * rule.sizes.size // _MOST_VALUES, out.size)):
            if rows.size:
                out.reshape(-1)[rows] = rule.mean(function, rows)
        return out

    return Field(evaluate, names, payment.dates) if names else as_field(evaluate({}))


class _Atoms:
    def __init__(self, sizes: Array, chances: Array) -> None:
        self.sizes, self.chances = sizes, chances

    def mean(self, function: Integrand, rows: Indices) -> Array:
        return np.broadcast_to(function(rows[:, None], self.sizes), (rows.size, self.sizes.size)) @ self.chances


class _Panels:
    """Panels that suit the probes. For a state that they do not suit, they are split further."""

    def __init__(self, size: Any, function: Integrand, probes: int, power: int) -> None:
        self.size, rows = size, np.arange(probes)
        edges = np.unique([*-_BODY, *_BODY, *self._breaks(function, rows)])
        for sign in (-1, 1):
            edges = np.union1d(edges, self._tail(function, rows, edges, sign, power))
        self.left, self.width = edges[:-1], np.diff(edges)
        for _ in range(_MOST_ROUNDS):  # the distribution's own kinks, and what is left of the payment's
            self.sizes, self.weights = self._nodes(self.left, self.width)
            tamed = np.arcsinh(self.sizes / (np.abs(self.sizes) * self.weights).mean())
            paid = function(rows[:, None, None], self.sizes) + np.zeros((probes, *self.sizes.shape))
            measures = np.abs((np.concatenate((paid, tamed[None])) * self.weights) @ _MEASURES)
            rough = (measures[..., 1:].sum(axis=2) > _ACCURACY / 2 * measures[..., :1].sum(axis=1)).any(axis=0)
            if not rough.any() or self.left.size > 2000:
                break
            left, width = _split(self.left[rough], self.width[rough], 2)
            self.left = np.append(self.left[~rough], left)
            self.width = np.append(self.width[~rough], width)
        self.sizes, self.weights = self._nodes(self.left, self.width)

    def _nodes(self, left: Array, width: Array) -> tuple[Array, Array]:
        odds = left[:, None] + width[:, None] * _POINTS
        return quantile(self.size, odds), width[:, None] / (2 + 2 * np.cosh(odds))

    def _breaks(self, function: Integrand, rows: Indices) -> list[float]:
        """The log odds of the sizes at which the payment has a kink or a jump."""
        least, low, median, high, most = quantile(self.size, np.array([-25.0, -1, 0, 1, 25]))
        scale, found = (high - low) or 1.0, []
        ends = np.arcsinh((np.clip([least, most], median - 1e9 * scale, median + 1e9 * scale) - median) / scale)
        for row in rows:

            def paid(u: Array, row: Any = row) -> Array:
                return function(row, median + scale * np.sinh(u)) + np.zeros(u.shape)

            found += find_breaks(paid, ends[0], ends[1])
        sizes = median + scale * np.sinh(np.unique(np.round(found, 13)))
        with np.errstate(all="ignore"):
            odds = np.log(self.size.cdf(sizes) / (self.size.sf if hasattr(self.size, "sf") else self.size.ccdf)(sizes))
        # A kink is found to half the digits, so it gets a narrow panel on each side.
        return (odds[np.abs(odds) < _BODY[-1], None] + [-_SLIVER, 0.0, _SLIVER]).ravel().tolist()

    def _tail(self, function: Integrand, rows: Indices, edges: Array, sign: int, power: int) -> list[float]:
        """Further edges on one side, for as long as the sizes out there count."""

        def shares(left: Array, width: Array) -> Array:
            sizes, weights = self._nodes(left, width)
            if not np.all(np.abs(sizes) < 1e140):
                return np.full((2, left.size), math.nan)
            paid = np.abs(function(rows[:, None], sizes.ravel()) + np.zeros((rows.size, sizes.size))).max(axis=0)
            return (np.stack((paid.reshape(sizes.shape), np.abs(sizes) ** power)) * weights) @ _WEIGHTS

        body = shares(edges[:-1], np.diff(edges))
        total, last, found = body.sum(axis=1), body[:, -(sign > 0)], [sign * _BODY[-1]]
        for edge in _TAIL:
            if np.all(last <= 1e-9 * total):
                break
            further = shares(np.array([min(sign * edge, found[-1])]), np.array([edge - abs(found[-1])]))[:, 0]
            if np.isnan(further).any():
                break
            total, last = total + further, further
            found.append(sign * edge)
        if not last[0] <= 1e-7 * total[0]:
            what = "mean" if power == 1 else "second moment, which quadratic hedging needs"
            raise ValueError(
                f"the payment on a claim has no {what}: the tail of Claims.size is too heavy. Cap the payment"
            )
        return found

    def mean(self, function: Integrand, rows: Indices) -> Array:
        values = np.broadcast_to(function(rows[:, None], self.sizes.ravel()), (rows.size, self.sizes.size))
        measures = (values.reshape(-1, *self.sizes.shape) * self.weights).reshape(-1, _POINTS.size) @ _MEASURES
        typical = np.abs(measures[:, 0]).reshape(rows.size, -1).sum(axis=1)
        total = np.zeros(rows.size)
        owner = np.repeat(np.arange(rows.size), self.left.size)
        left, width = np.tile(self.left, rows.size), np.tile(self.width, rows.size)
        for depth in range(_MOST_ROUNDS):
            rough = np.abs(measures[:, 1]) + np.abs(measures[:, 2]) > _ACCURACY * typical[owner]
            rough &= depth < _MOST_ROUNDS - 1 and rough.sum() <= 50 * rows.size + 1000
            total += np.bincount(owner, measures[:, 0] * ~rough, rows.size)
            if not rough.any():
                break
            owner = np.repeat(owner[rough], _SPLIT)
            left, width = _split(left[rough], width[rough], _SPLIT)
            sizes, weights = self._nodes(left, width)
            measures = (function(rows[owner, None], sizes) * weights) @ _MEASURES
        return total


def _split(left: Array, width: Array, parts: int) -> tuple[Array, Array]:
    return (left[:, None] + width[:, None] * np.arange(parts) / parts).ravel(), np.repeat(width / parts, parts)
