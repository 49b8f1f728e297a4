"""The command's arguments, and its errors as single lines."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from pde_actuarial.cli.book import run_book
from pde_actuarial.cli.demo import run_demo
from pde_actuarial.cli.price import run_price
from pde_actuarial.version import __version__
from schemes.errors import ToleranceError

PROGRAM = "pde-actuarial"
_MOST_WORKERS = 256


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}; see {self.prog} --help")
        raise SystemExit(2)


def _worker_count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MOST_WORKERS):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to {_MOST_WORKERS}, not {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description="Value insurance contracts by solving their equations to a tolerance.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    price = commands.add_parser(
        "price", help="value the case in a TOML file", description="Value the case in a TOML file."
    )
    price.add_argument("case", metavar="CASE", help="the valuation, the contract, mortality and the market")
    price.add_argument("--json", action="store_true", help="print the result as JSON")
    price.add_argument("--plot", metavar="FILE", help="save a plot of the solution, as .png, .svg, .pdf or .jpg")

    book = commands.add_parser(
        "book",
        help="value a CSV or Excel file of policies",
        description="Write a file of policies again, each with its reserve and error.",
    )
    book.add_argument("points", metavar="POINTS", help="the policies: age, term, premium, annuity, death, survival")
    book.add_argument("--basis", metavar="FILE", required=True, help="mortality and the market, in TOML")
    book.add_argument("--out", metavar="FILE", required=True, help="the .csv or .xlsx file to write")
    where = book.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=_worker_count, help="share the solves among N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="share the solves on a Dask cluster")
    book.add_argument("--sheet", metavar="NAME", help="the sheet, if a workbook holds several books")
    book.add_argument("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark, if it is in doubt")
    book.add_argument("--encoding", metavar="NAME", help="the encoding, if it is neither Unicode nor Windows-1252")

    demo = commands.add_parser("demo", help="value an annuity and compare it with the closed form")
    demo.add_argument("--plot", metavar="FILE", default="annuity.png", help="where to save the plot (%(default)s)")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    if arguments.command == "price":
        run_price(arguments.case, arguments.json, arguments.plot)
    elif arguments.command == "book":
        run_book(
            arguments.points,
            arguments.basis,
            arguments.out,
            arguments.workers,
            arguments.scheduler,
            sheet=arguments.sheet,
            decimal=arguments.decimal,
            encoding=arguments.encoding,
        )
    else:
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
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has all that it wants, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        if os.environ.get("PDE_ACTUARIAL_TRACEBACK") == "1":
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError | ToleranceError)
        message = str(error) if expected else f"{type(error).__name__}: {error}"
        if arguments.command == "book":  # the library's messages name its arguments
            message = re.sub(r"\b(decimal|encoding)=", r"--\1 ", message)
            message = message.replace("sheet=", "--sheet") if message.startswith(arguments.points) else message
        _say("error", message)
        return 1
    return 0
