"""The functions that users call. Each takes a model, or the paths of its files, and returns a frozen result."""

from collections.abc import Iterable
from typing import Unpack

from othfarm.errors import InputError
from othfarm.formats import PathLike, read
from othfarm.inference.bands import Target, targets
from othfarm.inference.results import CLsResult, LimitResult
from othfarm.model import Channel, Model
from othfarm.runs.execute import execute
from othfarm.runs.options import Options, confidence_level, positive

Source = Model | Channel | PathLike | Iterable[PathLike]


def limit(
    model: Source, *, cl: float = 0.95, only: Target | Iterable[Target] | None = None, **options: Unpack[Options]
) -> LimitResult:
    """The observed and the five expected upper limits on the signal strength μ, at confidence level `cl`.

    `only` picks some of them, which is faster: "observed", a band from -2 to 2, or a list of those.
    """
    model = as_model(model)
    return execute("limit", model, {"cl": confidence_level(cl), "only": _chosen(only, model)}, options)


def cls(model: Source, mu: float = 1.0, **options: Unpack[Options]) -> CLsResult:
    """The observed and the five expected values of CLs at signal strength `mu`, with CLs+b and CLb."""
    return execute("cls", as_model(model), {"mu": positive(mu, "mu")}, options)


def as_model(source: Source) -> Model:
    if isinstance(source, Model):
        return source
    return Model(source) if isinstance(source, Channel) else read(source)


def _chosen(only: Target | Iterable[Target] | None, model: Model) -> list[Target]:
    known = targets(model.blind)
    given = (
        known if only is None else list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    )
    if not given or any(target not in known for target in given):
        blind = "the model is blind, so " if model.blind else ""
        raise InputError(f"{blind}the limits to choose from are {', '.join(map(repr, known))}, not {only!r}")
    return [target for target in known if target in given]
