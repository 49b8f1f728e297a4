"""What every kernel shares: the array types, the compiler settings and the worker threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# A kernel would be compiled again for each literal that another passes it.
NO, YES, FIRST = np.False_, np.True_, np.int64(0)

# Waking a thread costs about as much as sweeping this many nodes.
THREADED_NODES = 150_000

# No full fast-math: kernels must still see NaN and infinity.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **extra: Any) -> Callable[..., Any]:
    """Compile on first use, release the interpreter lock, and cache on disk where some folder is writable."""
    options = {**_OPTIONS, "_nrt": True, **extra}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that allocates nothing, and so need not count references: on a small grid that is half its time."""
    return kernel(function, _nrt=False)


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A lean kernel that only other kernels call, which halves the time to compile it."""
    return numba.njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(function)  # type: ignore[call-overload]


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A lean kernel that is written out in its callers. Each level of calls would compile all below it again."""
    return kernel(function, _nrt=False, inline="always")


def filled(values: Any, shape: tuple[int, ...]) -> Array:
    """Values that broadcast to a shape, as the one kind of array that kernels are compiled for. It may be a copy."""
    if getattr(values, "shape", None) == shape and values.dtype.char == "d" and values.flags.carray:
        return values
    out = np.empty(shape)
    out[...] = values
    return out


def aligned_zeros(rows: int, size: int) -> Array:
    """Large rows start on a cache line, since vectors that straddle two are slower to move."""
    if size < 10_000:
        return np.zeros((rows, size))
    padded = np.zeros(rows * size + 7)
    return padded[-padded.ctypes.data % 64 // 8 :][: rows * size].reshape(rows, size)


def thread_count() -> int:
    """The threads that sweep a large grid: `PDE_ACTUARIAL_THREADS`, or the usable cores up to four."""
    asked = os.environ.get("PDE_ACTUARIAL_THREADS")
    if asked is None:
        return min(4, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    if not asked.isdigit() or int(asked) < 1:
        raise ValueError(f"PDE_ACTUARIAL_THREADS must be a whole number of at least 1, not {asked!r}")
    return int(asked)


@cache
def _workers(process: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="sweep")


def share_out(task: Callable[..., Any], count: int, nodes: int, *arguments: Any) -> None:
    """Call `task(first, last, *arguments)` over range(count), in threads when the grid is large.

    Plain threads, because numba's default parallel layer aborts when two callers use it at once.
    """
    threads = min(thread_count(), count) if nodes >= THREADED_NODES else 1
    if threads == 1:
        task(0, count, *arguments)
        return
    cuts = [count * k // threads for k in range(threads + 1)]
    pool = _workers(os.getpid(), threads - 1)
    running = [pool.submit(task, cuts[k], cuts[k + 1], *arguments) for k in range(1, threads)]
    task(0, cuts[1], *arguments)
    for future in running:
        future.result()
