"""What the engine solves."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from grids.boundaries import Boundary
from grids.compiled import Array
from grids.mesh import Span
from grids.record import Record
from schemes.field import ONE, ZERO, Field

if TYPE_CHECKING:
    from schemes.snapshot import Snapshot
    from schemes.stage import Stage
    from schemes.stepper import Stepper

Term = Callable[["Stage"], Callable[[Array, int], None]]
"""A part of the equation that is split from the rest, such as a reaction or a jump term.

Given a run of substeps, it evaluates its coefficients for all of them and returns `advance(values, k)`, which takes
the values back over substep k in place. It needs to be stable, first order and smooth in the step: extrapolation
supplies the order. One that is linear says so by an attribute `linear`.
Along an axis in `Problem.steered` it may also add to `stage.coefficients(axis, k)`.
"""


@dataclass
class Transfer(Record):
    """The term rate · (payout + share · V[into] − V) in the equation of the component `origin`."""

    rate: Field
    payout: Field = ZERO
    origin: int = 0
    into: tuple[tuple[int, Field], ...] = ()  # (component, share)


@dataclass(frozen=True)
class Event:
    """At `time`, V becomes keep · V + add, or `update(V)` where that is given.

    `update` gets and returns a field, so that a kink which it makes can be averaged. A value at `time` includes the
    event. Events at one time happen in the order listed, so the march, going backward, applies the last first.
    """

    time: float
    add: Field = ZERO
    keep: Field = ONE
    update: Callable[[Field], Field] | None = None


@dataclass
class Problem(Record):
    """V_t + Σ drift_i V_i + Σ diffusion_i V_ii + Σ covariance_ij V_ij − discount · V + source + ... = 0.

    The sum over covariances has each pair once. Fields that depend on "component" make it a system.
    """

    spans: tuple[Span, ...]
    point: Mapping[str, Any]  # where the answer is wanted
    horizon: float  # infinite for a stationary problem, which needs a `solver`
    terminal: Field = ZERO
    drift: Mapping[str, Field] = field(default_factory=dict)
    diffusion: Mapping[str, Field] = field(default_factory=dict)
    covariance: Mapping[tuple[str, str], Field] = field(default_factory=dict)
    discount: Field = ZERO
    source: Field = ZERO
    transfers: Sequence[Transfer] = ()
    boundaries: Mapping[str, tuple[Boundary, Boundary]] = field(default_factory=dict)  # their values are fields
    events: Sequence[Event] = ()
    components: int = 1
    start: float = 0.0

    terms: Sequence[Term] = ()
    steered: frozenset[str] = frozenset()
    dates: frozenset[float] = frozenset()  # step boundaries beyond those of the fields above

    # The numbers that error control watches, the answer first; by default component 0 at the point.
    read: Callable[["Snapshot"], Any] | None = None
    # The sizes that the tolerance is relative to, from those numbers; by default their absolute values.
    sizes: Callable[[Array], Any] | None = None
    # The size of the amounts that may cancel in the answer. A linear problem finds its own.
    gross: float | None = None

    orders: tuple[int, ...] = (6, 4, 2)  # of the stencils that may be used, the default first
    space_order: float | None = None  # of convergence, where the solution is too rough for the stencils' own
    erratic: bool = False  # convergence in space is uneven, as at a free boundary
    upwinds: bool = False  # coarse grids have rows of a lower order, whose error ends abruptly on a finer one
    stepper: "Stepper | None" = None  # in place of the default
    steps: int = 1  # in the coarsest march
    grading: float = 1.0  # above one, steps shrink towards the horizon and each event
    # In place of the march: a function with the arguments and the result of `march`.
    solver: Callable[..., list["Snapshot"]] | None = None
    # Where the horizon cuts off an endless problem: the same problem with another horizon.
    with_horizon: Callable[[float], "Problem"] | None = None

    def fields(self) -> list[Field]:
        """Every coefficient and amount, but for those inside `terms`."""
        found = [
            self.terminal,
            self.discount,
            self.source,
            *self.drift.values(),
            *self.diffusion.values(),
            *self.covariance.values(),
        ]
        if self.events:
            found += {event.add for event in self.events}
        for transfer in self.transfers:
            found += transfer.rate, transfer.payout
            for _, share in transfer.into:
                found.append(share)
        for ends in self.boundaries.values():
            found += [end.value for end in ends if end]  # type: ignore[misc]
        return found

    @property
    def all_dates(self) -> frozenset[float]:
        """The times at which some coefficient is not smooth."""
        return self.dates.union(*[field.dates for field in self.fields()])

    @property
    def stationary(self) -> bool:
        return math.isinf(self.horizon)

    @property
    def linear(self) -> bool:
        for part in (*self.terms, self.solver):
            if part and not getattr(part, "linear", False):
                return False
        return not (self.stepper or (self.events and any(event.update for event in self.events)))

    def absolute(self) -> "Problem":
        """With every amount made positive, so that nothing cancels."""
        boundaries: dict[str, Any] = {
            name: tuple(end and replace(end, value=abs(end.value)) for end in ends)  # type: ignore[arg-type]
            for name, ends in self.boundaries.items()
        }
        return self.but(
            terminal=abs(self.terminal),
            source=abs(self.source),
            boundaries=boundaries,
            transfers=[replace(transfer, payout=abs(transfer.payout)) for transfer in self.transfers],
            events=[replace(event, add=abs(event.add)) for event in self.events],
        )
