"""The options that all verbs share, and their checks."""

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypedDict

from othfarm.errors import InputError, nearest_first

if TYPE_CHECKING:
    from distributed import Client

DEFAULTS = {"interpolation": "polyexpo", "constraint": "lognormal", "combination": "auto", "engine": "sfc64x64"}

PluginFiles = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None

_MOST_TOYS = 5 * 10**11


class FarmOptions(TypedDict, total=False):
    """Where a run happens. None of this changes a result."""

    workers: int | None
    scheduler: "str | os.PathLike[str] | Client | None"
    cluster: str | os.PathLike[str] | None
    wait: float | None
    tls_ca_file: str | os.PathLike[str] | None
    tls_cert: str | os.PathLike[str] | None
    tls_key: str | os.PathLike[str] | None
    progress: bool


class Options(FarmOptions, total=False):
    """docs/reference.md describes each option."""

    interpolation: str
    constraint: str
    combination: str
    engine: str
    plugin: PluginFiles
    eta_cut: float | None
    toys: int | float | None
    precision: float | None
    max_toys: int | float | None
    seed: int | None
    output: str | os.PathLike[str] | None
    overwrite: bool
    shard: str | tuple[int, int] | None


def check_names(options: Mapping[str, Any], known: Iterable[str]) -> None:
    known = list(known)
    for name in options:
        if name not in known:
            raise InputError(f"unknown option {name!r}; choose from {nearest_first(name, known, 6)}")


def whole(value: Any, what: str, least: int = 1, most: int = _MOST_TOYS) -> int:
    """1e6 is a whole number too."""
    exact = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not exact or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:.3g}, not {value!r}")
    return int(value)


def positive(value: Any, what: str, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        bounds = "a positive number" if below == math.inf else f"a number between 0 and {below:g}"
        raise InputError(f"{what} must be {bounds}, not {value!r}")
    return float(value)


def confidence_level(value: Any) -> float:
    if isinstance(value, Real) and 50 <= float(value) < 100:
        raise InputError(f"the confidence level is a fraction: write {float(value) / 100:g}, not {float(value):g}")
    level = positive(value, "the confidence level", below=1)
    if level < 0.5:
        raise InputError(f"the confidence level must be at least 0.5, not {level:g}; did you mean {1 - level:g}?")
    return level
