"""Quadrature against a density that may be singular at zero."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from grids.compiled import Array
from grids.interpolation import lagrange_weights

TINY = 1e-13  # below this size the density is taken to be a power
_POINTS, _WEIGHTS = legendre.leggauss(10)
_POINTS, _WEIGHTS = (1 + _POINTS) / 2, _WEIGHTS / 2
# Clenshaw-Curtis points reach a panel's ends, so they see a break in the density that lies outside the Gauss points.
_CHECK_POINTS = (1 - np.cos(np.pi * np.arange(17) / 16) * (1 - 1e-13)) / 2
_CHECK_WEIGHTS = np.linalg.solve(legendre.legvander(2 * _CHECK_POINTS - 1, 16).T, np.eye(17)[0])
_MOST_PANELS = 50_000

Function = Callable[[Array], Array]


class Rule(NamedTuple):
    """∫f dν is `weights @ f(nodes)`."""

    nodes: Array
    weights: Array

    @staticmethod
    def joined(*rules: "Rule") -> "Rule":
        return Rule(*(np.concatenate([np.empty(0), *(rule[k] for rule in rules)]) for k in range(2)))


def adaptive_rule(density: Function, edges: Array, envelope: Function, accuracy: float = 1e-15) -> Rule:
    """Gauss panels between the edges, halved until they integrate envelope · density to rounding."""
    left, width, total, parts = edges[:-1], np.diff(edges), 0.0, []
    while left.size:
        if left.size > _MOST_PANELS:
            raise ValueError("the density of the jumps, or a function integrated against it, is too rough to integrate")
        x = left[:, None] + width[:, None] * np.concatenate((_POINTS, _CHECK_POINTS))
        heights = density(x) * width[:, None]
        values = np.zeros(x.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            values[heights > 0] = heights[heights > 0] * envelope(x[heights > 0])
        if not np.isfinite(values).all():
            raise ValueError("an integral against the jumps is infinite, or too large to represent")
        found, size = values[:, :10] @ _WEIGHTS, np.abs(values[:, :10]) @ _WEIGHTS
        total = max(total, float(size.sum()))
        misfit = np.abs(found - values[:, 10:] @ _CHECK_WEIGHTS)
        rough = (misfit > 1e-12 * size + accuracy * total) & (width > 1e-13 * np.abs(left))
        keep = ~rough & (size > 1e-19 * total)
        parts.append(Rule(x[keep, :10].ravel(), (heights[keep, :10] * _WEIGHTS).ravel()))
        left, width = np.concatenate((left[rough], left[rough] + width[rough] / 2)), np.tile(width[rough] / 2, 2)
    nodes, weights = Rule.joined(*parts)
    return Rule(nodes[weights > 0], weights[weights > 0])


def singularity(density: Function) -> float:
    """The α for which a density on x > 0 is like x^−α near zero."""
    near, nearer = density(np.array([TINY, TINY / 2]))
    return float(np.log2(nearer / near)) if near > 0 and nearer > 0 else 0.0


def small_jump_rule(density: Function, limit: float, power: int) -> Rule:
    """Three nodes for 0 < x < limit, exact for x^power times a quintic."""
    edges = np.geomspace(TINY, limit, 32)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * _POINTS).ravel()
    weights = density(x) * np.outer(np.diff(edges), _WEIGHTS).ravel()
    rest = TINY * density(np.array([TINY])) / (power + 1 - singularity(density))
    return gauss_rule(Rule(np.append(x, TINY), np.append(weights, rest)), 3, power)


def gauss_rule(rule: Rule, count: int, power: int) -> Rule:
    """At most `count` nodes that agree with a rule on x^power times polynomials of degree below 2 · count.

    The rule's nodes share one sign. This is Lanczos' iteration with the eigenvalue method of Golub and Welsch.
    """
    masses = rule.weights * np.abs(rule.nodes) ** power
    total = masses.sum()
    if total < 1e-280:
        return Rule.joined()
    basis, extent = np.sqrt(masses / total)[None], masses @ np.abs(rule.nodes) / total
    while len(basis) < count:
        vector = rule.nodes * basis[-1]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        if np.linalg.norm(vector) < 1e-9 * extent:
            break
        basis = np.vstack((basis, vector / np.linalg.norm(vector)))
    nodes, vectors = np.linalg.eigh((basis * rule.nodes) @ basis.T)
    return Rule(nodes, total * vectors[0] ** 2 / np.abs(nodes) ** power)


def fourier_sums(nodes: Array, weights: Array, step: float, count: int) -> Any:
    """Σ weights · exp(i k · step · nodes) for k below `count`, by spreading the weights on a fine periodic grid."""
    size, width = 2 ** math.ceil(math.log2(16 * count)), 12
    cell, offset = np.divmod(np.mod(nodes * (step / (2 * math.pi)), 1.0) * size, 1.0)
    shifts = np.arange(width) - (width // 2 - 1)
    shares = lagrange_weights(shifts.astype(float), offset, width)[1]
    places = (cell.astype(np.int64)[:, None] + shifts) % size
    return np.fft.rfft(np.bincount(places.ravel(), (shares * weights[:, None]).ravel(), size))[:count].conj()
