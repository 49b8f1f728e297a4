"""The states that an insured moves between, and the intensities of the moves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import STATE, check_coefficient, parameters
from pde_actuarial.models.curves import AgeCurve, Curve, check_curve
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity, base_curve, with_base
from schemes.errors import UnsupportedError
from schemes.settings import DEFAULT_TOL

if TYPE_CHECKING:
    import xarray

Pair = tuple[str, str]


class Life(NamedTuple):
    """The force on someone who is `older` than the contract's age by so many years."""

    curve: Any
    older: float = 0.0


@dataclass(frozen=True)
class Lives:
    """The sum of the forces on several lives."""

    lives: tuple[Life, ...]


def lives_of(intensity: Any) -> tuple[Life, ...]:
    return intensity.lives if isinstance(intensity, Lives) else (Life(intensity),)


def check_pair(pair: Any, label: str) -> None:
    if not (isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(state, str) for state in pair)):
        raise TypeError(f"{label} needs pairs of state names as keys, such as ('healthy', 'sick'), not {pair!r}")
    if pair[0] == pair[1]:
        raise ValueError(f"{label} has a transition from {pair[0]!r} to itself")


@dataclass(frozen=True)
class MarkovChain:
    """`intensities` maps each pair (from, to) of state names to a curve.

    One random intensity may stand in place of a curve, on as many transitions as share it. A function may depend on
    that model's `intensity` and on the market, as an amount may.
    """

    intensities: Mapping[Pair, Intensity | Lives]

    def __post_init__(self) -> None:
        if not isinstance(self.intensities, Mapping):
            raise TypeError(f"MarkovChain takes a dict {{(from, to): curve}}, not {self.intensities!r}")
        if not self.intensities:
            raise ValueError("MarkovChain needs at least one transition")
        object.__setattr__(self, "intensities", dict(self.intensities))
        for pair, intensity in self.intensities.items():
            check_pair(pair, "MarkovChain")
            if isinstance(intensity, RANDOM_INTENSITIES) and intensity != self._random:
                raise UnsupportedError(
                    f"{self._label(pair)} is a second random model, but a chain can hold only one. "
                    "Tie it to the first by a function such as lambda intensity: 2 * intensity"
                )
            if not isinstance(intensity, (AgeCurve, Lives, *RANDOM_INTENSITIES)):
                check_coefficient(intensity, self._label(pair), STATE, 0)
                if self._random is None and "intensity" in parameters(intensity, self._label(pair), STATE):
                    raise ValueError(f"{self._label(pair)} depends on `intensity`, but no transition is random")

    @classmethod
    def joint_life(
        cls, first: Curve, second: Curve, age_difference: float = 0.0, common_shock: Curve = 0.0
    ) -> "MarkovChain":
        """Two lives until the first death: from "both" to "dead".

        The contract's age is the first life's, and the second is `age_difference` years older. `common_shock` is a
        further force that takes both at once.
        """
        return cls({("both", "dead"): Lives(_couple(first, second, age_difference, common_shock))})

    @classmethod
    def last_survivor(
        cls, first: Curve, second: Curve, age_difference: float = 0.0, common_shock: Curve = 0.0
    ) -> "MarkovChain":
        """Two lives until the second death. The states say who is alive: "both", "first", "second", and "dead".

        The arguments are those of `joint_life`. The common shock goes on acting on the survivor.
        """
        one, other, shock = _couple(first, second, age_difference, common_shock)
        return cls(
            {
                ("both", "first"): Lives((other,)),
                ("both", "second"): Lives((one,)),
                ("both", "dead"): Lives((shock,)),
                ("first", "dead"): Lives((one, shock)),
                ("second", "dead"): Lives((other, shock)),
            }
        )

    @property
    def states(self) -> tuple[str, ...]:
        """In the order in which they are first named."""
        return tuple(dict.fromkeys(state for pair in self.intensities for state in pair))

    def probabilities(self, t: Any, age: float | None = None, tol: float = DEFAULT_TOL) -> "xarray.DataArray":
        """The chance of being in each `state` after t years, from each `start`. Several times add a dimension `t`."""
        from pde_actuarial.multistate.probabilities import transition_probabilities

        return transition_probabilities(self, t, age, tol)

    def __hash__(self) -> int:
        return hash(frozenset(self.intensities.items()))

    @property
    def _random(self) -> Any:
        """Its random model, or None."""
        return next((model for model in self.intensities.values() if isinstance(model, RANDOM_INTENSITIES)), None)

    @staticmethod
    def _label(pair: Pair) -> str:
        return f"the intensity from {pair[0]!r} to {pair[1]!r}"

    def _index(self, state: Any, label: str) -> int:
        if not isinstance(state, str) or state not in self.states:
            raise ValueError(
                f"{label} names the unknown state {state!r}; the chain's states are {', '.join(map(repr, self.states))}"
            )
        return self.states.index(state)

    def _with_curves(self, change: Callable[[AgeCurve, float], AgeCurve | None]) -> "MarkovChain":
        """With each curve by age replaced by `change(curve, years older)`, where that is not None."""

        def changed(model: Any, older: float = 0.0) -> Any:
            if isinstance(model, Lives):
                return Lives(tuple(Life(changed(*life), life.older) for life in model.lives))
            curve = base_curve(model)
            other = change(curve, older) if isinstance(curve, AgeCurve) else None
            return model if other is None else with_base(model, other)

        return MarkovChain({pair: changed(model) for pair, model in self.intensities.items()})


def _couple(first: Curve, second: Curve, age_difference: float, common_shock: Curve) -> tuple[Life, Life, Life]:
    for label, curve in (("first", first), ("second", second), ("common_shock", common_shock)):
        if isinstance(curve, RANDOM_INTENSITIES):
            raise UnsupportedError(f"{label} must be a fixed curve; for a random intensity write the MarkovChain out")
        check_curve(curve, label)
    return Life(first), Life(second, number(age_difference, "age_difference")), Life(common_shock)
