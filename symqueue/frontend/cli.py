"""The ``symqueue`` command. It imports nothing heavy until a subcommand runs."""

import argparse
import atexit
import gc
import importlib
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from symqueue import __version__
from symqueue.basics.errors import PrecisionError, SymqueueError, SymqueueWarning

FAILED, NOT_CERTAIN, INTERRUPTED = 2, 3, 130


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        prog="symqueue", description="Derive queueing formulas, with steps and correct digits."
    )
    parser.add_argument("--version", action="version", version=f"symqueue {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    solve = commands.add_parser(
        "solve",
        help="derive the measures of a model file",
        description="Derive the measures of a model file.",
        epilog="example: symqueue solve queue.toml mean_wait 'wait_cdf(1/2)' --set mu=2.5 --digits 30",
    )
    solve.add_argument("file", metavar="FILE", help="a model in TOML or JSON")
    solve.add_argument(
        "measures", metavar="MEASURE", nargs="*", default=[], help="by default, the usual ones"
    )
    solve.add_argument(
        "--set", metavar="NAME=VALUE", nargs="+", action="extend", default=[], help="give symbols values"
    )
    solve.add_argument(
        "--digits", metavar="N", default="15", help="correct digits of each value (default 15)"
    )
    solve.add_argument("--steps", action="store_true", help="show the derivation")
    solve.add_argument("--simulate", action="store_true", help="put a simulated estimate beside each value")
    solve.add_argument(
        "--customers", metavar="N", default="200000", help="the length of that run (default 200000)"
    )
    solve.add_argument("--seed", metavar="N", default="0", help="its seed (default 0)")
    formats = _add_formats(solve, "print LaTeX to paste into a paper")
    formats.add_argument("--document", action="store_true", help="print a whole LaTeX document")

    check = commands.add_parser(
        "check",
        help="prove or refute a claim, or a file of claims",
        description="Prove or refute a claim. Exits 0 if proved, 1 if refuted, 3 if supported or undecided.",
        epilog="example: symqueue check '1/(mu - lambda) > 1/mu' --assume '0 < lambda < mu'",
    )
    check.add_argument(
        "claim", metavar="CLAIM", help="LaTeX or plain text, or a claims file (.toml or .json)"
    )
    check.add_argument(
        "--model", metavar="FILE", help="a model whose measures and quantities the claim may name"
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    check.add_argument("--assume", metavar="CONDITION", help="such as '0 < p < 1'", **many)
    check.add_argument("--where", metavar="NAME=MEANING", help="notation, such as W=mean_workload", **many)
    check.add_argument("--function", metavar="NAME", help="declare an unknown function", **many)
    check.add_argument("--time-limit", metavar="SECONDS", default="10", help="for each claim (default 10)")
    _add_formats(check, "print a LaTeX document")

    audit = commands.add_parser(
        "audit",
        help="find the lines of a paper that do not follow",
        description="Check each step of a paper. Exits 1 if one is suspect, 2 if the audit failed.",
        epilog="example: symqueue audit paper.tex --html report.html",
    )
    audit.add_argument("paper", metavar="PAPER", help="a .tex, .pdf, .md, .qmd or .ipynb file")
    audit.add_argument("--preamble", metavar="FILE", help="the macros of a chapter")
    audit.add_argument(
        "--claims", metavar="FILE", help="a claims file with the model, notation and assumptions"
    )
    audit.add_argument("--time-limit", metavar="SECONDS", default="10", help="for each step (default 10)")
    formats = audit.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print every step as JSON")
    formats.add_argument("--html", metavar="FILE", help="also write a page with every step typeset")
    return parser, {"solve": solve, "check": check, "audit": audit}


def _add_formats(parser: argparse.ArgumentParser, latex: str) -> Any:
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print JSON")
    formats.add_argument("--latex", action="store_true", help=latex)
    return formats


def _not_an_option(word: str) -> str:
    """A claim may start with a minus sign; with a space in front, argparse leaves it alone."""
    return f" {word}" if re.match(r"-[^-].*[=<>≤≥≠\\]", word) else word


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and collecting garbage would slow a short run
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser, commands = _parsers()
    if not words or words[0] not in commands:
        parser.parse_args(words)
    options = commands[words[0]].parse_intermixed_args(list(map(_not_an_option, words[1:])))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower() != "utf-8":
            stream.reconfigure(encoding="utf-8")  # the output has Greek letters
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SymqueueWarning)
            output, status = importlib.import_module(f"symqueue.frontend.{words[0]}_command").run(options)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"symqueue: warning: {message}", file=sys.stderr)
        _print(output)
        return status
    except SymqueueError as error:
        print(f"symqueue: {error}", file=sys.stderr)
        return NOT_CERTAIN if isinstance(error, PrecisionError) else FAILED
    except KeyboardInterrupt:
        print("symqueue: interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception:  # Python would exit 1, which means "refuted" or "suspect"
        print(f"{traceback.format_exc()}symqueue: the run crashed, so it has no result", file=sys.stderr)
        return FAILED


def _print(output: str) -> None:
    """A reader that has left, such as `head`, does not change the exit status."""
    try:
        print(output, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
