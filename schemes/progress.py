"""A progress bar that appears only when a solve turns out to be long."""

import os
import time
from typing import Any

DELAY = 2.0  # seconds


class Progress:
    """Call it with (done, total) for the current march. `PDE_ACTUARIAL_PROGRESS=0` keeps it silent."""

    def __init__(self) -> None:
        self.began = time.perf_counter()
        self.label = ""
        self._bar: Any = None
        self._calls, self._waiting_since = 0, self.began

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:
            self._calls += 1
            if self._calls <= 2:  # the first stage may have had to compile
                self._waiting_since = time.perf_counter()
            if time.perf_counter() - self._waiting_since < DELAY or os.environ.get("PDE_ACTUARIAL_PROGRESS") == "0":
                return
            from tqdm import tqdm

            self._bar = tqdm(total=total, desc=self.label, unit="step", leave=False)
        if done < self._bar.n or total != self._bar.total:
            self._bar.set_description(self.label, refresh=False)
            self._bar.reset(total)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
