"""Hybrid frequentist-Bayesian CLs limits from a seeded, parallel toy farm.

The public interface is the names in `__all__`, here and in `othfarm.plot` and `othfarm.plugins`. Every other module is
private. Each name loads on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from othfarm._version import __version__ as __version__

_HOMES = {
    "describe": ("distributions", "tables"),
    "errors": ("InputError", "OthfarmError", "OthfarmWarning", "RunError"),
    "formats": ("read", "write_cards"),
    "inference.distributions": ("DistributionsResult",),
    "inference.expected": ("ExpectedResult",),
    "inference.results": ("CLsResult", "Estimate", "LimitResult"),
    "inference.scan": ("ScanResult",),
    "inference.significance": ("SignificanceResult",),
    "model": ("Channel", "Factor", "Model", "Sample", "Systematic"),
    "projects.campaign": ("run",),
    "projects.ranking": ("rank",),
    "projects.results": ("CampaignResult", "RankingResult", "ValidationResult"),
    "projects.validation": ("validate",),
    "report.export": ("export",),
    "runs.checks": ("Verification",),
    "runs.output": ("load",),
    "runs.results": ("PartialResult", "ResultSet"),
    "runs.stored": ("merge", "resume", "verify"),
    "verbs": ("cls", "expected", "limit", "scan", "significance"),
}

if TYPE_CHECKING:
    from othfarm.describe import distributions as distributions
    from othfarm.describe import tables as tables
    from othfarm.errors import InputError as InputError
    from othfarm.errors import OthfarmError as OthfarmError
    from othfarm.errors import OthfarmWarning as OthfarmWarning
    from othfarm.errors import RunError as RunError
    from othfarm.formats import read as read
    from othfarm.formats import write_cards as write_cards
    from othfarm.inference.distributions import DistributionsResult as DistributionsResult
    from othfarm.inference.expected import ExpectedResult as ExpectedResult
    from othfarm.inference.results import CLsResult as CLsResult
    from othfarm.inference.results import Estimate as Estimate
    from othfarm.inference.results import LimitResult as LimitResult
    from othfarm.inference.scan import ScanResult as ScanResult
    from othfarm.inference.significance import SignificanceResult as SignificanceResult
    from othfarm.model import Channel as Channel
    from othfarm.model import Factor as Factor
    from othfarm.model import Model as Model
    from othfarm.model import Sample as Sample
    from othfarm.model import Systematic as Systematic
    from othfarm.projects.campaign import run as run
    from othfarm.projects.ranking import rank as rank
    from othfarm.projects.results import CampaignResult as CampaignResult
    from othfarm.projects.results import RankingResult as RankingResult
    from othfarm.projects.results import ValidationResult as ValidationResult
    from othfarm.projects.validation import validate as validate
    from othfarm.report.export import export as export
    from othfarm.runs.checks import Verification as Verification
    from othfarm.runs.output import load as load
    from othfarm.runs.results import PartialResult as PartialResult
    from othfarm.runs.results import ResultSet as ResultSet
    from othfarm.runs.stored import merge as merge
    from othfarm.runs.stored import resume as resume
    from othfarm.runs.stored import verify as verify
    from othfarm.verbs import cls as cls
    from othfarm.verbs import expected as expected
    from othfarm.verbs import limit as limit
    from othfarm.verbs import scan as scan
    from othfarm.verbs import significance as significance

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in ("plot", "plugins"):
        return importlib.import_module(f"othfarm.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"othfarm.{module}"), name)
    raise AttributeError(f"module 'othfarm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
