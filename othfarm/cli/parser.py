"""The commands and their flags. Nothing heavy is imported here, so that help is quick."""

import argparse
from collections.abc import Callable
from typing import Any

from othfarm._version import __version__
from othfarm.runs.options import DEFAULTS

Flags = Callable[[argparse.ArgumentParser], None]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="othfarm", description="Upper limits and significances by the hybrid CLs method.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"othfarm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *groups: Flags) -> Callable[..., Any]:
        own = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )
        for group in groups:
            group(own)
        return own.add_argument

    run = (_inputs, _schemes, _effort, _farm, _output, _json)

    add = command("limit", "the observed and five expected upper limits on the signal strength", *run, _level)
    add("--only", type=_targets, metavar="LIST", help="some of the limits, such as observed,0 or --only=-1,0,+1")

    command("cls", "CLs, CLs+b and CLb at one signal strength", *run, _mu)

    command("show", "the results in a run file", _run_file, _json)
    return top


def _inputs(own: argparse.ArgumentParser) -> None:
    own.add_argument("files", nargs="*", default=[], metavar="FILE", help="cards, one per channel")
    own.add_argument("--files", nargs="+", action="extend", dest="more_files", metavar="FILE", help="the same")


def _schemes(own: argparse.ArgumentParser) -> None:
    add = own.add_argument_group("method").add_argument
    choices = {
        "interpolation": "polyexpo, linear, expo or mclimit",
        "constraint": "lognormal, normal, gamma-uniform, gamma-jeffreys or gamma-hyperbolic",
        "combination": "auto, additive or multiplicative",
        "engine": "the random engine, such as pcg64, philox or mt19937",
    }
    for name, text in choices.items():
        add(f"--{name}", metavar="NAME", help=f"{text} (default: {DEFAULTS[name]})")
    add("--eta-cut", type=float, metavar="X", help="truncate each nuisance parameter at +-X (default: no cut)")


def _effort(own: argparse.ArgumentParser) -> None:
    add = own.add_argument_group("toys").add_argument
    add("--toys", type=_number, metavar="N", help="toys per hypothesis, such as 1e6")
    add(
        "--precision",
        type=float,
        metavar="REL",
        help="run until relative errors reach this (default: 0.01)",
    )
    add("--max-toys", type=_number, metavar="N", help="the cap on that (default: 1e8 with --precision, else 1e7)")
    add("--seed", type=int, metavar="N", help="default: drawn, shown and stored")


def _farm(own: argparse.ArgumentParser) -> None:
    add = own.add_argument_group("where it runs").add_argument
    add("--workers", type=int, metavar="N", help="N local worker processes (default: as the job needs)")
    add("--no-progress", action="store_false", dest="progress", default=True, help="show no progress bar")


def _output(own: argparse.ArgumentParser) -> None:
    own.add_argument("-o", "--output", metavar="RUN.h5", help="store the run; the same run in that file is continued")
    own.add_argument("--overwrite", action="store_true", help="replace whatever the file holds")


def _json(own: argparse.ArgumentParser) -> None:
    own.add_argument("--json", action="store_true", help="print one JSON object")


def _run_file(own: argparse.ArgumentParser) -> None:
    own.add_argument("path", metavar="RUN.h5")


def _level(own: argparse.ArgumentParser) -> None:
    own.add_argument("--cl", type=float, help="the confidence level (default: 0.95)")


def _mu(own: argparse.ArgumentParser) -> None:
    own.add_argument("--mu", type=float, help="the signal strength (default: 1)")


def _number(text: str) -> int | float:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _targets(text: str) -> list[int | str]:
    words = [word.strip() for word in text.split(",")]
    return [int(word) if word.lstrip("+-").isdecimal() else word for word in words]
