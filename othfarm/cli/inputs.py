"""The flags that name a model, and the commands that only look at one."""

import argparse
from typing import TYPE_CHECKING, Any

import othfarm
from othfarm.cli.flags import Declare

if TYPE_CHECKING:
    from othfarm.model import Model


def declare(command: Declare) -> None:
    pass


def flags(own: argparse.ArgumentParser) -> None:
    own.add_argument("files", nargs="*", default=[], metavar="FILE", help="cards, one per channel")
    own.add_argument("--files", nargs="+", action="extend", dest="more_files", metavar="FILE", help="the same")


def model(given: dict[str, Any]) -> "Model":
    """Takes these flags out of `given`."""
    return othfarm.read([*given.pop("files"), *given.pop("more_files", ())])
