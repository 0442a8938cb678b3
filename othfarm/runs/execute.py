"""Carry out one request."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from typing import Any

from othfarm.errors import OthfarmWarning
from othfarm.farm.dispatch import Farm
from othfarm.farm.ledger import Ledger
from othfarm.farm.progress import Progress
from othfarm.inference.results import Result
from othfarm.inference.study import Study
from othfarm.model import Model
from othfarm.runs import kinds
from othfarm.runs.options import FarmOptions, Options, check_names, whole
from othfarm.runs.output import Output
from othfarm.runs.request import Request
from othfarm.toys.sampler import Sampler
from othfarm.toys.stage import Stage, digest


def execute(kind: str, model: Model, parameters: Mapping[str, Any], options: Options) -> Any:
    check_names(options, Options.__annotations__)
    request = Request.of(kind, parameters, options)
    with ExitStack() as stack:
        output = None
        if (path := options.get("output")) is not None:
            output = stack.enter_context(Output(path, model))
            request = output.adopt(request, options.get("seed") is not None, options.get("overwrite", False))
        result = run(model, request, options, output)
    for warning in result.warnings:
        warnings.warn(warning, OthfarmWarning, stacklevel=3)
    return result


def run(model: Model, request: Request, options: FarmOptions, output: Output | None) -> Result:
    with farm_for(options) as farm, Progress(options.get("progress", False)) as progress:

        def changed(stage: Stage) -> None:
            progress.show(stage)

        ledger = Ledger(farm, output.stages if output else (), changed)
        study = Study(Sampler(model, request.schemes, request.seed), ledger.count)
        fields = kinds.kind(request.kind).infer(study, request.effort, **request.parameters)
    stages = ledger.final(fields["toys"])
    fields["warnings"] = (*model.warnings, *fields["warnings"])
    settings = {**asdict(request.schemes), "precision": request.effort.precision}
    result = kinds.kind(request.kind).result(
        model=model, settings=settings, seed=request.seed, digest=digest(stages), **fields
    )
    if output:
        output.finish(request, stages, result)
    return result


def farm_for(options: FarmOptions) -> Farm:
    if (workers := options.get("workers")) is None:
        return Farm()
    from othfarm.farm.local import local_cluster

    return Farm(partial(local_cluster, whole(workers, "the number of workers", most=1024)))
