"""The commands that work on run files."""

import othfarm
from othfarm.cli import flags
from othfarm.cli.flags import Declare
from othfarm.cli.running import print_result


def declare(command: Declare) -> None:
    command("show", _show, "the results in a run file", flags.json)("path", metavar="RUN.h5")


def _show(path: str, json: bool = False) -> int:
    print_result(othfarm.load(path), json)
    return 0
