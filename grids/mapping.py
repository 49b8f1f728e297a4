"""From node numbers to places on an axis. Averaging a payoff asks for thousands, so they are made in `Lanes`."""

from grids.compiled import Array, lean_kernel
from grids.lane_functions import exp_and_mean, magnitude
from grids.lanes import LANES, load, store


@lean_kernel
def place_nodes(
    numbers: Array, origin: float, step: float, width: float, centre: float, uniform: bool, log: bool, out: Array
) -> None:
    """centre + width · sinh(origin + step · number), without the sine if `uniform`, and its exponential if `log`."""
    for i in range(0, numbers.size, LANES):
        count = min(LANES, numbers.size - i)
        x = origin + step * load(numbers, i, count)
        if not uniform:
            power, mean = exp_and_mean(magnitude(x))
            x = x * mean * (0.5 + 0.5 / power)  # keeps its digits near zero
        x = centre + width * x
        store(out, i, count, exp_and_mean(x)[0] if log else x)
