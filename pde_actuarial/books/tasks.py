"""Runs independent tasks here, on a `concurrent.futures` executor or on a Dask client."""

import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from schemes.progress import DELAY

Outcome = TypeVar("Outcome")


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose scheduler runs a lost worker's tasks again
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    return executor


def progress_bar(total: int, label: str, unit: str) -> Any:
    """It appears only if the work turns out to be long."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        delay=DELAY,
        leave=False,
        disable=os.environ.get("PDE_ACTUARIAL_PROGRESS") == "0",
    )


def run_tasks(tasks: Sequence[Callable[[], Outcome]], executor: Executor | None, label: str) -> list[Outcome]:
    """The outcomes in the tasks' order. After an error, the tasks that have not begun are cancelled."""
    with progress_bar(len(tasks), label, "task") as bar:
        if executor is None:
            outcomes = []
            for task in tasks:
                outcomes.append(task())
                bar.update()
            return outcomes
        futures = []
        try:
            for task in tasks:
                futures.append(
                    executor.submit(task)
                    if isinstance(executor, ThreadPoolExecutor)
                    else executor.submit(_unpack_and_run, _packed(task))
                )
            for future in as_completed(futures):
                future.result()
                bar.update()
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


def _packed(task: Callable[[], Any]) -> bytes:
    import cloudpickle  # models may hold lambdas, which a process pool cannot send

    return cloudpickle.dumps(task)


def _unpack_and_run(task: bytes) -> Any:
    return pickle.loads(task)()
