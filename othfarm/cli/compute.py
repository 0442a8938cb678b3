"""The commands that test a hypothesis."""

import argparse

from othfarm.cli import farm, flags
from othfarm.cli.flags import Declare
from othfarm.cli.running import RUN_FLAGS, verb


def declare(command: Declare) -> None:
    test = (*RUN_FLAGS, statistic)
    add = command("limit", verb("limit"), "the observed and five expected upper limits", *test, flags.level, _only)
    add("--hint", type=float, metavar="MU", help="where the search starts; none is needed")
    add("--quick", action="store_true", help="rough limits from few toys")

    summary = "CLs, CLs+b and CLb at one signal strength"
    command("cls", verb("cls"), summary, *test, flags.mu, flags.level, farm.shard)

    summary = "the observed and five expected p-values and significances"
    command("significance", verb("significance"), summary, *test, flags.mu, _only)

    add = command("scan", verb("scan"), "CLs against the signal strength", *test, flags.level, farm.shard)
    add("--mus", type=_grid, metavar="GRID", help="a list, 0.5,1,2, or FIRST:LAST:POINTS (default: around the limits)")

    command("expected", verb("expected"), "the distribution of the expected limit", *test, flags.level)


def statistic(own: argparse.ArgumentParser) -> None:
    own.add_argument("--statistic", metavar="NAME", help="nominal, the paper's (default); or covariance")


def _only(own: argparse.ArgumentParser) -> None:
    own.add_argument("--only", type=_targets, metavar="LIST", help="some of the six: observed,0 or --only=-1,0,+1")


def _targets(text: str) -> list[int | str]:
    words = [word.strip() for word in text.split(",")]
    return [int(word) if word.lstrip("+-").isdecimal() and len(word) < 3 else word for word in words]


def _grid(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, points = text.split(":")
        if not 2 <= (size := int(points)) <= 10**4:
            raise ValueError
        mus = [float(f"{float(first) + (float(last) - float(first)) * n / (size - 1):.12g}") for n in range(size)]
        return [mu for mu in mus if mu]  # CLs is 1 at 0
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a list such as 0.5,1,2 nor a range such as 0.5:2:16"
        ) from None
