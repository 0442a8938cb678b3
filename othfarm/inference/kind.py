"""What a kind of run supplies."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from othfarm.inference.results import Result


class Kind(NamedTuple):
    """`infer(study, effort, **parameters)` gives the result's own fields, with `toys` and `warnings`.

    `shardable(parameters)` says whether the plans of all but the pilot stages are fixed before any of them is counted.
    """

    infer: Callable[..., dict[str, Any]]
    result: type[Result]
    shardable: Callable[[Mapping[str, Any]], bool] = lambda parameters: False
