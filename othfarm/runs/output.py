"""A run's file: what may be taken over from it, and saving to it."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from othfarm.errors import InputError, RunError
from othfarm.inference.documents import from_document
from othfarm.inference.results import Result
from othfarm.model import Model, content_hash
from othfarm.runs.kinds import KINDS, kind
from othfarm.runs.request import Request
from othfarm.store.target import claimed
from othfarm.toys.sampler import STREAM_VERSION
from othfarm.toys.stage import Stage

if TYPE_CHECKING:
    from othfarm.store.layout import Record

_ADVICE = "choose another name, or replace it with --overwrite"


class UnsavedResult(RunError):
    """The run is complete, but its file could not be written."""

    result: Result


class Output(ExitStack):
    def __init__(self, path: str | os.PathLike[str], model: Model) -> None:
        super().__init__()
        self._model, self._target = model, self.enter_context(claimed(path))
        self.stages: tuple[Stage, ...] = ()

    def adopt(self, request: Request, seeded: bool, overwrite: bool) -> Request:
        """Take over the counts of the same run, if the file holds it. Refuse a file that holds anything else."""
        if overwrite or not self._target.exists:
            return request
        path = self._target.path
        try:
            record = read_record(path)
        except InputError as error:
            raise InputError(f"{error}; {_ADVICE}") from None
        stored = Request.from_document(record.request)
        request = request if seeded else replace(request, seed=stored.seed)
        differences = request.differences(stored)
        if content_hash(record.model) != content_hash(self._model):
            differences.insert(0, "another model")
        if record.stream_version != STREAM_VERSION:
            differences.append(f"stream version {record.stream_version} instead of {STREAM_VERSION}")
        if differences:
            raise InputError(f"{path} holds another run, with {'; '.join(differences)}; {_ADVICE}")
        self.stages = record.stages
        if replace(request.effort, start=stored.effort.start) == stored.effort:
            return stored
        held = max((stage.toys.stop for stage in record.stages if not stage.pilot), default=0)
        if request.effort.toys < held:
            raise InputError(f"{path} holds this run with more toys ({held:,}); {_ADVICE}")
        if request.effort.precision is not None and held > request.effort.start:
            return replace(request, effort=replace(request.effort, start=held))
        return request

    def finish(self, request: Request, stages: Iterable[Stage], result: Result) -> None:
        try:
            self._write(request, stages, result)
        except RunError as error:
            unsaved = UnsavedResult(str(error))
            unsaved.result = result
            raise unsaved from None

    def _write(self, request: Request, stages: Iterable[Stage], result: Result | None) -> None:
        from othfarm.store.layout import Record, encode

        record = Record(self._model, request.to_document(), tuple(stages), result.to_dict() if result else None)
        self._target.replace(encode(record))


def read_record(path: str | os.PathLike[str]) -> "Record":
    from othfarm.store.layout import read

    record = read(Path(path))
    if record.request["kind"] not in KINDS:
        raise InputError(f"{path}: this othfarm does not know runs of kind {record.request['kind']!r}; upgrade it")
    return record


def load(path: str | os.PathLike[str]) -> Result:
    """The result stored in a run file, with its model. Nothing is recomputed, and no code is run from the file."""
    record = read_record(path)
    assert record.result is not None
    return from_document(kind(record.request["kind"]).result, record.result, record.model)
