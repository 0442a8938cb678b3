"""The commands that describe a model's yields."""

from othfarm.cli.flags import Declare


def declare(command: Declare) -> None:
    pass
