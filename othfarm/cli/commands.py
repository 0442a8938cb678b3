"""One function per command. Each takes the flags that were given, and returns the exit code."""

import json as _json
import sys
from collections.abc import Callable, Sequence
from typing import Any

import othfarm
from othfarm.inference.results import Result
from othfarm.model import Model
from othfarm.runs.output import UnsavedResult


def limit(**given: Any) -> int:
    return _run(othfarm.limit, **given)


def cls(**given: Any) -> int:
    return _run(othfarm.cls, **given)


def show(path: str, json: bool = False) -> int:
    _print(othfarm.load(path), json)
    return 0


def _model(given: dict[str, Any]) -> Model:
    """Takes the flags that concern the input out of `given`."""
    files: Sequence[str] = [*given.pop("files"), *given.pop("more_files", ())]
    return othfarm.read(files)


def _run(verb: Callable[..., Result], json: bool = False, **given: Any) -> int:
    model = _model(given)
    _warn(model.warnings)
    try:
        result = verb(model, **given)
    except UnsavedResult as error:
        _print(error.result, json, model.warnings)
        raise
    _print(result, json, model.warnings)
    if result._failure:
        raise othfarm.RunError(f"no result: {result._failure}")
    return 0


def _print(result: Result, json: bool, said: Sequence[str] = ()) -> None:
    _warn([warning for warning in result.warnings if warning not in said])
    print(_json.dumps(result.to_dict(), indent=2, allow_nan=False) if json else result, flush=True)


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"othfarm: warning: {warning}", file=sys.stderr)
