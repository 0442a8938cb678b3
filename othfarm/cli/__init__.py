"""The `othfarm` command: thin wrappers over the Python interface."""

from othfarm.cli.entry import main

__all__ = ["main"]
