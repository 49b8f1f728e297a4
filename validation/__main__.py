"""Run the studies. Each is a module with `run(report)`, in a folder by kind."""

import argparse
import importlib
import sys
from pathlib import Path

import matplotlib

from validation.report import Report

KINDS = ("papers", "trust", "benchmarks")


def studies() -> list[str]:
    here = Path(__file__).parent
    return [
        f"{kind}.{file.stem}"
        for kind in KINDS
        for file in sorted((here / kind).glob("*.py"))
        if "\ndef run(" in file.read_text(encoding="utf-8")
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description="Reproduce the project's figures.")
    parser.add_argument("names", nargs="*", help=f"kinds or studies, by default all: {', '.join(studies())}")
    parser.add_argument("--quick", action="store_true", help="smaller runs, whose timings mean little")
    parser.add_argument("--out", type=Path, default=Path("validation-output"), help="folder for the report and figures")
    arguments = parser.parse_args()
    for name in arguments.names:
        if not any(name in (study, *study.split(".")) for study in studies()):
            parser.error(f"no study is named {name!r}")
    matplotlib.use("Agg")
    report = Report(arguments.out, arguments.quick)
    for study in studies():
        if not arguments.names or {study, *study.split(".")} & set(arguments.names):
            importlib.import_module(f"validation.{study}").run(report)
    if report.missed:
        report.say(f"\nGoals missed: {'; '.join(report.missed)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
