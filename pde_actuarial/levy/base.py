"""What every Lévy measure offers. x is a jump of the log price, and z = eˣ − 1 the relative jump."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grids.compiled import Array
from pde_actuarial.levy.quadrature import Function, Rule, adaptive_rule, gauss_rule, singularity, small_jump_rule

_SMALL = 1e-3  # jumps below this share of the typical size get three nodes on each side
_FARTHEST = {-1: 1e15, 1: 700.0}


class Jumps(ABC):
    """The Lévy measure ν of the log price."""

    @abstractmethod
    def _density(self, x: Array) -> Array:
        """At jumps other than zero."""

    @abstractmethod
    def _cumulant(self, p: Any) -> Any:
        """∫(e^(px) − 1) ν(dx), up to a multiple of p, for complex p."""

    @property
    @abstractmethod
    def _decay(self) -> tuple[float, float]:
        """The exponential rates at which the lower and the upper tail fall."""

    @property
    @abstractmethod
    def _support(self) -> tuple[float, float]:
        """The least and the greatest of zero and the jumps."""

    @property
    @abstractmethod
    def _size(self) -> float:
        """The order of magnitude of a jump."""

    @property
    def _landmarks(self) -> Array:
        """Places that quadrature must not step over."""
        return np.empty(0)

    def density(self, x: ArrayLike) -> Array:
        """The yearly rate of log jumps per unit of their size x."""
        return self._density(np.asarray(x, dtype=float))

    def cumulant(self, p: ArrayLike) -> Any:
        """∫(e^(px) − 1 − pz) ν(dx): the yearly rate at which jumps make the p-th power of a martingale price grow.

        p may be complex. At 2 this is the variance rate ∫z² ν.
        """
        powers = np.asarray(p)
        for power in (1.0, powers.real.min(initial=0.0), powers.real.max(initial=0.0)):
            self._require_moment(float(power))
        found = self._cumulant(powers + 0j) - powers * self._mean_cumulant
        return found if np.iscomplexobj(powers) else found.real

    def exponent(self, u: ArrayLike) -> Any:
        """ψ(u) such that E exp(iu X_t) = exp(t ψ(u)), where X has the drift that makes e^X a martingale."""
        return self.cumulant(1j * np.asarray(u))

    def integrate(self, function: Function) -> float:
        """∫function(x) ν(dx).

        The function must vanish at zero: like x for infinite activity, and like x² for infinite variation.
        """
        nodes, weights = self._adapted_rule(function)
        return float(weights @ function(nodes))

    @cached_property
    def _mean_cumulant(self) -> float:
        return float(self._cumulant(np.array(1 + 0j)).real)

    @cached_property
    def _power(self) -> int:
        """The least k with |x|^k integrable near zero: 0 for finite activity, 1 for finite variation, else 2."""
        return max(0, math.floor(max(singularity(self._side(sign)) for sign in (-1, 1)) + 1e-3))

    def _side(self, sign: int) -> Function:
        return lambda x: self._density(sign * x)

    def _require_moment(self, power: float, purpose: str = "") -> None:
        """Refuse a measure under which this power of the price has no mean."""
        rate = self._decay[power > 0]
        if power and abs(power) >= rate:
            what = {1: "mean", 2: "variance"}.get(power, f"moment of order {power:g}")  # type: ignore[call-overload]
            raise ValueError(
                f"the stock has no finite {what}{purpose and ', which ' + purpose + ' needs'}: the "
                f"{'upper' if power > 0 else 'lower'} tail of {self!r} falls at the rate {rate:.4g}, "
                f"which must be above {abs(power):g}"
            )

    def _adapted_rule(self, envelope: Function, edges: ArrayLike = ()) -> Rule:
        """A rule for the envelope, and for smaller functions that are as smooth between the edges."""
        marks, parts = np.concatenate((self._landmarks, np.asarray(edges, dtype=float))), []
        for sign, end in zip((-1, 1), self._support, strict=True):
            if end == 0:
                continue
            density, end, own = self._side(sign), min(abs(end), _FARTHEST[sign]), sign * marks[sign * marks > 1e-11]
            small = min(_SMALL * self._size, end / 2, own.min(initial=math.inf))
            ladder = np.geomspace(small, end, 2 + round(1.5 * math.log(end / small)))
            large = adaptive_rule(density, np.union1d(ladder, own[own < end]), lambda x, s=sign: envelope(s * x))  # type: ignore[misc]
            if end == _FARTHEST[sign] and large.nodes.size:
                _check_tail(large, np.abs(large.weights * envelope(sign * large.nodes)), end)
            nodes, weights = Rule.joined(small_jump_rule(density, small, self._power), large)
            parts.append(Rule(sign * nodes, weights))
        return Rule.joined(*parts)

    def _rule(self, growth: float = 1.0, edges: ArrayLike = ()) -> Rule:
        """Some hundred nodes x, good to rounding for smooth functions that grow no faster than e^(growth · x).

        A function must vanish at zero like x^`_power`. It may have kinks or jumps at the `edges`.
        """
        self._require_moment(growth)
        return self._adapted_rule(
            lambda x: np.minimum(np.abs(x) / self._size, 1.0) ** self._power * (1 + np.exp(growth * x)), edges
        )

    def _short_rule(self, count: int) -> Rule:
        """At most `count` Gauss nodes on each side of zero, for dear integrands.

        It suits those that are close to polynomials in z below zero, and in x above.
        """
        x, weights = self._rule()
        down = gauss_rule(Rule(np.expm1(x[x < 0]), weights[x < 0]), count, self._power)
        up = gauss_rule(Rule(x[x > 0], weights[x > 0]), count, self._power)
        return Rule.joined(Rule(np.log1p(down.nodes), down.weights), up)


def _check_tail(rule: Rule, shares: Array, end: float) -> None:
    if shares[rule.nodes > 0.9 * end].sum() > 1e-9 * shares.sum():
        raise ValueError("an integral against the jumps is infinite, or converges too slowly to be computed")
