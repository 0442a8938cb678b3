"""The commands that test a hypothesis."""

from othfarm.cli import farm, flags
from othfarm.cli.flags import Declare
from othfarm.cli.running import RUN_FLAGS, verb


def declare(command: Declare) -> None:
    add = command("limit", verb("limit"), "the observed and five expected upper limits", *RUN_FLAGS, flags.level)
    add("--only", type=_targets, metavar="LIST", help="some of the limits, such as observed,0 or --only=-1,0,+1")

    command("cls", verb("cls"), "CLs, CLs+b and CLb at one signal strength", *RUN_FLAGS, flags.mu, farm.shard)


def _targets(text: str) -> list[int | str]:
    words = [word.strip() for word in text.split(",")]
    return [int(word) if word.lstrip("+-").isdecimal() else word for word in words]
