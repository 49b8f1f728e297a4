"""`pde-actuarial book`: the reserves of a file of policies, on the basis in another."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from pde_actuarial.books.book import value_book
from pde_actuarial.cli import models
from pde_actuarial.cli.sections import Section
from pde_actuarial.files.output import check_target, write_table
from pde_actuarial.files.source import needs
from schemes.settings import DEFAULT_TOL, Settings

_CONNECTING = 10  # seconds


def _basis(mortality: Any, market: Any, tol: float = DEFAULT_TOL, atol: float | None = None) -> dict[str, Any]:
    Settings(tol, atol)
    return {"mortality": mortality, "market": market, "tol": tol, "atol": atol}


@contextmanager
def _executor(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    if scheduler is not None:
        with needs("distributed", "cluster", "--scheduler").Client(scheduler, timeout=_CONNECTING) as client:
            if not client.nthreads():
                raise OSError(f"the scheduler at {scheduler} has no workers")
            yield client
    elif workers is not None and workers > 1:
        # Spawned, since forking a process that has threads may hang.
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        yield None


def run_book(points: str, basis: str, out: str, workers: int | None, scheduler: str | None, **reading: Any) -> None:
    check_target(out, (".csv", ".xlsx"))
    if os.path.exists(out) and os.path.exists(points) and os.path.samefile(points, out):
        raise ValueError(f"--out {out} would replace the book itself; give another name")
    arguments = Section.load(basis).build(_basis, mortality=models.mortality_by_sex, market=models.market)
    with _executor(workers, scheduler) as executor:
        book = value_book(points, executor=executor, **arguments, **reading)
    write_table(book, out)
    total, error = book["reserve"].sum(), book["error"].sum()
    print(f"{len(book):,} rows, total reserve {total:,.2f} ± {error:.2g}, written to {out}")
