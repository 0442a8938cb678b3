"""Hybrid frequentist-Bayesian CLs limits from a seeded, parallel toy farm.

The names in `__all__` are the public interface; the modules behind them are private. Each loads on first use, so that
the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from othfarm._version import __version__ as __version__

_HOMES = {
    "errors": ("InputError", "OthfarmError", "OthfarmWarning", "RunError"),
    "describe": ("distributions", "tables"),
    "formats": ("read", "write_cards"),
    "inference.distributions": ("DistributionsResult",),
    "inference.expected": ("ExpectedResult",),
    "inference.scan": ("ScanResult",),
    "inference.significance": ("SignificanceResult",),
    "inference.results": ("CLsResult", "Estimate", "LimitResult"),
    "model": ("Channel", "Factor", "Model", "Sample", "Systematic"),
    "runs.output": ("load",),
    "runs.stored": ("merge", "resume", "verify"),
    "verbs": ("cls", "expected", "limit", "scan", "significance"),
}

if TYPE_CHECKING:
    from othfarm.errors import InputError, OthfarmError, OthfarmWarning, RunError
    from othfarm.formats import read
    from othfarm.inference.results import CLsResult, Estimate, LimitResult
    from othfarm.model import Channel, Factor, Model, Sample, Systematic
    from othfarm.runs.output import load
    from othfarm.verbs import cls, limit

__all__ = [
    "CLsResult",
    "Channel",
    "Estimate",
    "Factor",
    "InputError",
    "LimitResult",
    "Model",
    "OthfarmError",
    "OthfarmWarning",
    "RunError",
    "Sample",
    "Systematic",
    "cls",
    "limit",
    "load",
    "read",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"othfarm.{module}"), name)
    raise AttributeError(f"module 'othfarm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
