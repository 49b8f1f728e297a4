"""Operators that commute with shifts of a log price y, applied by real FFT on an evenly spaced axis.

Such an operator multiplies e^(py) by its symbol m(p). Here m(0) = 0. Beyond the nodes the values go on as A + B eʸ,
straight in the price. The second difference that is blind to both 1 and eʸ then vanishes outside the nodes, so that is
what is convolved: the far field is exact, and nothing but the kernel's own tail is left to wrap round.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, inner_kernel, kernel
from grids.lane_functions import stream
from grids.lanes import LANES, load, spread, store

_FILTER_ORDER, _FILTER_DEPTH = 16, 36.0
_SHORT = 300  # nodes of a single line, up to which summing the convolution costs less than calling the FFT


class Kernel(NamedTuple):
    """Symbols made ready: the gain on the slope dV/dy, and the transform that multiplies that of the bends.

    For one short line the transform is turned back into weights.
    """

    gain: Array
    transform: Any


@kernel
def _differences(lines: Array, ratio: float, fall: Array, slopes: Array, bends: Array) -> None:
    """Along the middle axis, into arrays that have it last. `ratio` is that of the prices at neighbouring nodes."""
    outer, size, inner = lines.shape
    for o in range(outer):
        for m in range(inner):
            line, before = o * inner + m, 0.0
            for i in range(size - 1):
                rise = lines[o, i + 1, m] - lines[o, i, m]
                slopes[line, i] = rise
                bends[line, i] = (rise - ratio * before) * fall[i]
                before = rise
            slopes[line, size - 1], bends[line, 0] = ratio * before, 0.0


@kernel
def _add_back(convolved: Array, fall: Array, gains: Array, slopes: Array, lines: Array) -> None:
    outer, size, inner = lines.shape
    for o in range(outer):
        for m in range(inner):
            line = o * inner + m
            for i in range(size):
                total = convolved[line, i] / fall[i]
                for part in range(gains.shape[0]):
                    total += gains[part, line] * slopes[part, line, i]
                lines[o, i, m] += total


@inner_kernel
def _convolve(bends: Array, weights: Array, out: Array) -> None:
    """The sum over the parts. Each has its own total, so that neither waits on the other."""
    size, last = out.size, bends.shape[0] - 1
    for i in range(0, size, LANES):
        n = min(LANES, size - i)
        one = other = load(out, 0, 0)
        for j in range(1, size - 1):
            one += spread(bends, j) * stream(weights, size - 1 - j + i, n)
            if last:
                other += spread(bends, size + j) * stream(weights, 3 * size - 2 - j + i, n)
        store(out, i, n, one + other)


@kernel
def _add_directly(
    first: Array, second: Array, ratio: float, fall: Array, gains: Array, weights: Array, out: Array
) -> None:
    """For one line, and one part or two. Weight n − 1 + d acts at a distance of d nodes."""
    size, parts = out.size, gains.shape[0]
    slopes, bends, convolved = np.empty((parts, 1, size)), np.zeros((parts, 1, size)), np.zeros((1, size))
    for part in range(parts):
        _differences((second if part else first).reshape((1, size, 1)), ratio, fall, slopes[part], bends[part])
    _convolve(bends, weights, convolved)
    _add_back(convolved, fall, gains, slopes, out.reshape((1, size, 1)))


@lru_cache(maxsize=16)
def _filter(waves: int) -> tuple[Array, Array]:
    """Each wave's frequency as a share of the highest, and how much of it passes."""
    share = np.linspace(0.0, 1.0, waves + 1)
    return share, np.exp(-_FILTER_DEPTH * share**_FILTER_ORDER)


class Convolution:
    """For arrays of `shape`, along `axis`, whose nodes are `spacing` apart.

    The period leaves `room` for the kernel's tails. The bends are weighted by e^(−damping · y), which keeps rounding
    in proportion where the values grow; symbols are needed at `powers`, whose real part that is.
    """

    def __init__(self, shape: tuple[int, ...], axis: int, spacing: float, room: float, damping: float) -> None:
        from scipy.fft import next_fast_len

        size = shape[axis]
        self.others = (*shape[:axis], *shape[axis + 1 :])
        self.period = 2 * next_fast_len((size + max(math.ceil(room / spacing), 32) + 1) // 2, real=True)
        share, self._passed = _filter(self.period // 2)
        self.powers = damping + 1j * math.pi / spacing * share
        self._lines, self._ratio = (math.prod(shape[:axis]), size, math.prod(shape[axis + 1 :])), math.exp(spacing)
        self._fall = np.exp(-damping * spacing * (np.arange(size) - size / 2))
        self._slope = np.expm1(self.powers * spacing)
        self._unbend = -1 / (self._slope * np.expm1((1 - self.powers) * spacing))
        self._direct = math.prod(shape) == size <= _SHORT
        self._scratch: dict[int, tuple[Any, ...]] = {}

    def resolved(self, symbol: Any, shortest: Any) -> Any:
        """The symbol, led smoothly to a real value at the shortest wave, where a break would ring far and wide."""
        return shortest + self._passed * (symbol - shortest)

    def kernel(self, symbols: Any, at_one: Any) -> Kernel:
        """From symbols at `powers`, with the shape (..., part, *other axes, power), and at 1, without the last axis.

        Any of the other axes may have length one.
        """
        gain = np.asarray(at_one) / (self._ratio - 1)
        transform = (symbols - gain[..., None] * self._slope) * self._unbend
        lead = transform.shape[: -1 - len(self.others)]
        gains = np.empty((*lead, *self.others))
        gains[...] = gain
        if self._direct:
            size = self._lines[1]
            transform = np.fft.irfft(transform).reshape(*lead, -1).take(np.arange(1 - size, size), -1, mode="wrap")
        return Kernel(gains.reshape(*lead, -1), transform)

    def add(self, out: Array, gain: Array, transform: Any, *parts: Array) -> None:
        """Add to `out`, which may be one of them, the products of one or two contiguous parts with their kernels."""
        if self._direct:
            _add_directly(parts[0].ravel(), parts[-1].ravel(), self._ratio, self._fall, gain, transform, out.ravel())
            return
        slopes, bends, spectra, convolved = self._scratch.get(len(parts)) or self._allocate(len(parts))
        for k, part in enumerate(parts):
            _differences(part.reshape(self._lines), self._ratio, self._fall, slopes[k], bends[k])
        np.fft.rfft(bends, out=spectra)
        shaped = spectra.reshape(len(parts), *self.others, -1)
        shaped *= transform
        total = spectra[0]
        for k in range(1, len(parts)):
            total += spectra[k]
        np.fft.irfft(total, out=convolved)
        _add_back(convolved, self._fall, gain, slopes, out.reshape(self._lines))

    def _allocate(self, parts: int) -> tuple[Any, ...]:
        lines = math.prod(self.others)
        self._scratch[parts] = (
            np.empty((parts, lines, self._lines[1])),
            np.zeros((parts, lines, self.period)),
            np.empty((parts, lines, self.powers.size), complex),
            np.empty((lines, self.period)),
        )
        return self._scratch[parts]
