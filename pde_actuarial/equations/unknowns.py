"""The names by which a user's function asks for the solution and its derivatives."""

import itertools
from collections.abc import Callable, Collection, Mapping

from schemes.field import Field

OWN_NAMES = {"value": 0, "u": 0, "v": 0}  # of a single equation's solution


def unknowns(
    components: Mapping[str, int], axes: Collection[str], field: Callable[..., Field], most: int = 1
) -> dict[str, Field]:
    """`field(component, *axes)` up to some order, by names such as value, value_x, and value_xy or value_x_y.

    Where names clash, axes keep theirs, and then the lower order.
    """
    found: dict[str, Field] = {}
    for order, (name, component) in itertools.product(range(most + 1), components.items()):
        for along in itertools.product(axes, repeat=order):
            for spelled in ("_".join((name, *along)), f"{name}_{''.join(along)}" if along else name):
                if spelled not in axes:
                    found.setdefault(spelled, field(component, *along))
    return found
