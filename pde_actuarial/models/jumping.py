"""A stock with jumps as a factor, under the minimal martingale measure, whose Lévy measure is (1 − az) ν(dz)."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.extent import first_spacing, reaches, room, round_trip, space_order
from pde_actuarial.models.factor import Factor, sampled
from schemes.field import Field
from schemes.jumps import JumpTerm

_SIGNED_MASS = 1e-6  # expected jumps of negative weight, from which on they show in a value
_FIRST_INTERVALS = (32, 4000)
_WAVES = np.geomspace(1, 2000, 23)


class SignedMeasureWarning(UserWarning):
    """The minimal martingale measure gives some jumps a negative weight, so a reserve is not a price."""


@dataclass(kw_only=True)
class JumpFactor(Factor):
    """Its axis is evenly spaced in the log price, and beyond it the solution is taken to be straight in the price.

    So the range may be short, as long as it holds every bend of the amounts out to `farthest`.
    """

    term: JumpTerm
    spacing: float
    space_order: float | None
    margin: float  # in log price, between a bend and an end
    farthest: tuple[float, float]
    layer: float  # in log price: the width within which diffusion outweighs the jumps
    finest: float = math.inf  # a spacing that the amounts ask for

    def span(self, rough: bool, zoom: float = 1.0) -> Span:
        span = Span(self.name, self.lower, self.upper, self.start, self.spread, log=True)
        return evenly_spaced(span, min(self.spacing * max(zoom, 0.15) ** 0.8, self.finest))

    def covering(self, amount: Field, point: dict[str, Any], window: tuple[float, float], flows: bool) -> "JumpFactor":
        """With a range that holds every place where the amount is not straight, and nodes to suit a flow with steps."""
        lower, upper = self.farthest
        prices, times = np.geomspace(lower, upper, 200), np.linspace(*window, 5)[:, None]
        with np.errstate(all="ignore"):
            values = amount.evaluate({**point, "t": times, self.name: prices}) + np.zeros((1, prices.size))
        rises, ratio = np.diff(values), prices[1] / prices[0]
        bent = (np.abs(rises[:, 1:] - ratio * rises[:, :-1]) > 1e-11 * np.abs(values[:, 2:])).any(axis=0)
        if not amount.names - {"t", self.name}:
            margin, places = math.exp(0.9 * self.margin), prices[1:-1][bent]
            lower = max(lower, places.min(initial=math.inf) / margin)
            upper = min(upper, places.max(initial=0.0) * margin)
        covered = replace(self, lower=min(self.lower, lower), upper=max(self.upper, upper))
        sizes = np.abs(rises) - 1e-9 * np.abs(values[:, 1:])
        if not (flows and np.any(sizes[:, 1:-1] > np.abs(rises[:, 2:]) + np.abs(rises[:, :-2]))):
            return covered
        return replace(
            covered, finest=min(self.finest, self._spacing_at_steps(amount, {**point, "t": window[0]})), space_order=1.0
        )

    def _spacing_at_steps(self, amount: Field, point: dict[str, Any]) -> float:
        """Under a flow with steps, coarse grids converge deceptively: most of all with a step near the start.

        Until they resolve the layer beside such a step, they show a steady first order that does not last.
        """

        def near(y: Array) -> Array:
            return amount.evaluate({**point, self.name: self.start * np.exp(y)}) + np.zeros(y.shape)

        distances = [abs(y) for y in find_breaks(near, -self.spacing, self.spacing)]
        layers = [max(self.layer / 2, 0.005 * self.spacing)] if distances else []
        return min([0.1 * self.spacing, *layers, *(distance / 4 for distance in distances if distance > 1e-6)])


def evenly_spaced(span: Span, spacing: float) -> Span:
    """The span as a jump term needs it. Error control trims both cut ends alike, so neither may be much the nearer."""
    lower, centre, upper = (span.scaled(float(x)) for x in (span.lower, span.centre, span.upper))
    least = max(centre - lower, upper - centre) / 3
    ends = min(lower, centre - least * span.cut[0]), max(upper, centre + least * span.cut[1])
    lower, upper = (
        given if not cut else math.exp(end) if span.log else end
        for given, cut, end in zip((span.lower, span.upper), span.cut, ends, strict=True)
    )
    intervals = min(max(math.ceil((ends[1] - ends[0]) / spacing), _FIRST_INTERVALS[0]), _FIRST_INTERVALS[1])
    return replace(span, lower=lower, upper=upper, uniform=True, pinned=True, intervals=intervals)


def jump_factor(
    factor: Factor, jumps: Jumps, years: float, variance: float, drift: tuple[float, float], term: JumpTerm
) -> JumpFactor:
    """`variance` is that of the log price without jumps, and `drift` the least and the most that it adds."""
    margin, far = round_trip(jumps, years, variance), reaches(jumps, years, variance)

    def ends(reach: tuple[float, float]) -> tuple[float, float]:
        return factor.start * math.exp(drift[0] - reach[0]), factor.start * math.exp(drift[1] + reach[1])

    lower, upper = ends((margin, margin))
    return JumpFactor(
        factor.name,
        factor.start,
        factor.drift,
        factor.variance,
        lower,
        upper,
        factor.spread,
        True,
        scale=factor.scale,
        term=replace(term, room=room(jumps, far)),
        margin=margin,
        farthest=ends((max(far[0], margin), max(far[1], margin))),
        spacing=first_spacing(jumps, years, variance),
        space_order=space_order(jumps, variance),
        layer=_diffusive_layer(jumps, years, variance),
    )


def _diffusive_layer(jumps: Jumps, years: float, variance: float) -> float:
    """One over the shortest wave on which the jumps act more strongly than the diffusion does."""
    jumpy = years * np.abs(jumps.cumulant(0.5 + 1j * _WAVES)) > variance * _WAVES**2 / 2
    return 1 / float(_WAVES[jumpy].max(initial=_WAVES[0]))


def warn_if_signed(jumps: Jumps, tilt: Field, horizon: float, **point: float) -> None:
    tilts = sampled(tilt, horizon, **point)
    for a in {float(tilts.min()), float(tilts.max())}:
        if (a > 0 and jumps._support[1] > math.log1p(1 / a)) or (a < -1 and jumps._support[0] < math.log1p(1 / a)):
            x, weights = jumps._rule(edges=[math.log1p(1 / a)])
            if (mass := horizon * float(weights @ np.maximum(a * np.expm1(x) - 1, 0.0))) > _SIGNED_MASS:
                warnings.warn(
                    f"the minimal martingale measure is signed: it gives jumps beyond {1 / a:+.0%} a negative weight, "
                    f"{mass:.2g} in all over the term. Hedges still hold, but the reserve is not a price free of "
                    "arbitrage. Stock.drift nearer the short rate removes this",
                    SignedMeasureWarning,
                    stacklevel=2,
                )
                return
