"""What every study writes to: the terminal, and a folder for the report and its figures."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd


class Report:
    """`quick` asks a study for a few seconds' version of itself."""

    def __init__(self, folder: Path, quick: bool = False) -> None:
        self.folder, self.quick = folder, quick
        self.missed: list[str] = []
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "report.txt").write_text("", encoding="utf-8")

    def say(self, text: str) -> None:
        print(text, flush=True)
        with (self.folder / "report.txt").open("a", encoding="utf-8") as file:
            file.write(text + "\n")

    def heading(self, title: str) -> None:
        self.say(f"\n== {title} ==")

    def table(self, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self.say(pd.DataFrame(rows, columns=columns).to_string(index=False, float_format="{:.6g}".format))

    def figure(self, name: str, figure: Any) -> None:
        import matplotlib.pyplot as plt

        figure.savefig(self.folder / f"{name}.png", dpi=110, bbox_inches="tight")
        plt.close(figure)
        self.say(f"figure: {self.folder / name}.png")

    def goal(self, name: str, measured: float, least: float | None = None, most: float | None = None) -> None:
        """Record a figure against its goal."""
        met = (least is None or measured >= least) and (most is None or measured <= most)
        wanted = f"at least {least:g}" if least is not None else f"at most {most:g}"
        self.say(f"{name}: {measured:.3g} (goal: {wanted}) {'met' if met else 'MISSED'}")
        if not met:
            self.missed.append(name)


def best_time(task: Callable[[], Any], budget: float = 1.0) -> float:
    """The least of several timings in seconds, after one call to warm up."""
    task()
    timings: list[float] = []
    while len(timings) < 2 or (sum(timings) < budget and len(timings) < 200):
        began = time.perf_counter()
        task()
        timings.append(time.perf_counter() - began)
    return min(timings)


def race(*tasks: Callable[[], Any], rounds: int = 6) -> list[float]:
    """The best time of each task. They take turns, so that a slow spell of the machine falls on all alike."""
    timings = [[best_time(task, 0.1) for task in tasks] for _ in range(rounds)]
    return [min(each) for each in zip(*timings, strict=True)]
