"""The commands that describe a model's yields."""

import argparse
import sys
import warnings
from typing import Any

import othfarm
from othfarm.cli import farm, flags, inputs
from othfarm.cli.flags import Declare
from othfarm.cli.running import verb, warn
from othfarm.errors import OthfarmWarning


def declare(command: Declare) -> None:
    shared = inputs.flags, flags.schemes, _toys, farm.farm, farm.output, _per_bin

    summary = "histograms of q, counts, yields and nuisance parameters"
    add = command("distributions", verb("distributions"), summary, *shared, flags.mu, flags.json, farm.shard)
    add("--groups", type=_words, metavar="LIST", help="of q,counts,yields,eta,factors, or all (default: q,counts)")

    add = command("tables", _tables, "tables of yields and systematics, in LaTeX, Markdown or CSV", *shared)
    add("--only", type=_words, metavar="LIST", help="some of input,generated,systematics (default: all)")
    add("--to", metavar="NAME", help="latex, markdown or csv (default: latex)")
    add("--dictionary", metavar="FILE", help="the LaTeX names of systematics, one NAME TEXT a line")
    add("--digits", type=int, metavar="N", help="decimals of every number (default: as its uncertainty needs)")
    add("--standalone", action="store_true", help="a whole LaTeX document")


def _toys(own: argparse.ArgumentParser) -> None:
    add = own.add_argument_group("toys").add_argument
    add("--toys", type=flags.number, metavar="N", help="toys per hypothesis (default: 1e6)")
    add("--seed", type=int, metavar="N", help="default: drawn, shown and stored")


def _per_bin(own: argparse.ArgumentParser) -> None:
    own.add_argument("--per-bin", action="store_true", help="each bin on its own, instead of each channel's sum")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _tables(**given: Any) -> int:
    model = inputs.model(given)
    warn(model.warnings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OthfarmWarning)
        text = othfarm.tables(model, **given)
    warn([str(warning.message) for warning in caught if str(warning.message) not in model.warnings])
    sys.stdout.buffer.write(text.encode())  # UTF-8 whatever the locale, since it is meant for a file
    return 0
