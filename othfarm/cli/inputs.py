"""The flags that name a model, and the commands that only look at one."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import othfarm
from othfarm.cli.flags import Declare
from othfarm.errors import InputError, abridged

if TYPE_CHECKING:
    from othfarm.model import Model


def declare(command: Declare) -> None:
    add = command("check", _check, "summarise a model, and flag likely slips", flags)
    add("--full", action="store_true", help="print every yield and variation")

    add = command("write-cards", _write_cards, "write a model as one counting card per bin", flags)
    add("--folder", required=True, metavar="DIR", help="where the cards go")
    add("--overwrite", action="store_true", help="replace cards of the same names")


def flags(own: argparse.ArgumentParser) -> None:
    own.add_argument("files", nargs="*", default=[], metavar="FILE", help="cards, one per channel")
    own.add_argument("--files", nargs="+", action="extend", dest="more_files", metavar="FILE", help="the same")
    add = own.add_argument_group("model").add_argument
    add("--select", action="append", metavar="PART", help="use only these channels or bins: sr, 'sr_*', mass:2,5-7")
    add("--data", action="append", metavar="COUNTS", help="other observed counts: 7, or 3,0,1, or CHANNEL=3,0,1")
    add("--blind", action="store_true", help="ignore the observed counts")


def model(given: dict[str, Any]) -> "Model":
    """Takes these flags out of `given`."""
    found = othfarm.read([*given.pop("files"), *given.pop("more_files", ())])
    if "select" in given:
        found = found.select(given.pop("select"))
    if given.pop("blind", False):
        found = found.with_data(None)
    return found.with_data(_counts(given.pop("data"))) if "data" in given else found


def _counts(texts: list[str]) -> list[float] | dict[str, list[float]]:
    from othfarm.formats.text import number

    counts: dict[str, list[float]] = {}
    for text in texts:
        name, _, listed = text.rpartition("=")
        if name in counts or (len(texts) > 1 and not name):
            raise InputError("give --data once for the whole model, or once for each channel as CHANNEL=COUNTS")
        counts[name] = [number(word.strip(), "a count in --data") for word in listed.split(",")]
    return counts.get("", counts)


def _check(full: bool = False, **given: Any) -> int:
    from othfarm.cli.running import warn
    from othfarm.model.slips import slips
    from othfarm.report.model import summary

    found = model(given)
    print(found if full else summary(found), flush=True)
    warn([*found.warnings, *slips(found)])
    return 0


def _write_cards(folder: str, overwrite: bool = False, **given: Any) -> int:
    from othfarm.cli.running import warn
    from othfarm.formats import write_cards

    found = model(given)
    warn(found.warnings)
    paths = write_cards(found, folder, overwrite=overwrite)
    print(*paths, sep="\n")
    if others := sorted(set(Path(folder).glob("*.dat")) - set(paths)):
        warn([f"{folder} also holds cards that are not part of this model: {abridged(path.name for path in others)}"])
    return 0
