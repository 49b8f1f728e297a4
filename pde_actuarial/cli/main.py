"""The command's arguments, and its errors as single lines."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from pde_actuarial.version import __version__
from schemes.errors import ToleranceError

PROGRAM = "pde-actuarial"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}; see {self.prog} --help")
        raise SystemExit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description="Value insurance contracts by solving their equations to a tolerance.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="value an annuity and compare it with the closed form")
    demo.add_argument("--plot", metavar="FILE", default="annuity.png", help="where to save the plot (%(default)s)")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from pde_actuarial.cli.demo import run_demo

    run_demo(arguments.plot)


def _say(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 after an error. Wrong usage exits with 2."""
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # results hold ± and ×, which some consoles lack
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _run(arguments)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        if os.environ.get("PDE_ACTUARIAL_TRACEBACK") == "1":
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError | ToleranceError)
        _say("error", error if expected else f"{type(error).__name__}: {error}")
        return 1
    return 0
