"""A run as HDF5, and back. docs/file-format.md describes the layout.

A file holds numbers and JSON only, so opening one never runs code from it.
"""

import hashlib
import importlib.metadata
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from uhi.io import hdf5 as uhi_hdf5

from othfarm._types import Ints
from othfarm._version import __version__
from othfarm.errors import InputError, OthfarmError
from othfarm.model import Model, content_hash, from_document, to_document
from othfarm.toys.job import Axis, plan_key, split
from othfarm.toys.kinds import job_type
from othfarm.toys.sampler import STREAM_VERSION
from othfarm.toys.stage import Block, Stage, checksum, digest

FORMAT_VERSION = 1

_PACKAGES = ("numpy", "numba", "scipy", "dask", "distributed", "h5py")


def _versions() -> dict[str, str]:
    return {"othfarm": __version__, **{name: importlib.metadata.version(name) for name in _PACKAGES}}


@dataclass(frozen=True)
class Record:
    """All that a file holds. `result` is None until the run is complete."""

    model: Model
    request: Mapping[str, Any]
    stages: tuple[Stage, ...]
    result: Mapping[str, Any] | None
    stream_version: int = STREAM_VERSION
    versions: Mapping[str, str] = field(default_factory=_versions)


def encode(record: Record) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # from 1.10 on, HDF5 checksums its own metadata
        file.attrs["format"] = np.bytes_("othfarm")
        file.attrs["format_version"] = FORMAT_VERSION
        _write_run(file, record)
    return buffer.getvalue()


def read(path: Path) -> Record:
    with _opened(path) as file:
        return _read_run(file)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with path.open("rb") as raw:
            if raw.read(8) != b"\x89HDF\r\n\x1a\n":
                raise InputError(f"{path}: this is not an othfarm run file")
            with h5py.File(raw, "r") as file:
                if "format" not in file.attrs or bytes(file.attrs["format"].tobytes()) != b"othfarm":
                    raise InputError(f"{path}: this is an HDF5 file, but not an othfarm run file")
                if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                    raise InputError(
                        f"{path}: the file has format {version}, and this othfarm reads up to {FORMAT_VERSION}; "
                        "upgrade othfarm"
                    )
                try:
                    yield file
                except OthfarmError as error:
                    raise ValueError(str(error)) from error
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception as error:  # h5py raises many kinds on a damaged file
        raise InputError(f"{path}: the file is truncated or damaged ({error})") from None


def _write_run(group: h5py.Group, record: Record) -> None:
    index = [
        {"kind": s.kind, "key": s.key, "goal": s.goal, "pilot": s.pilot, "blocks": s.blocks} for s in record.stages
    ]
    documents = {
        "model": to_document(record.model),
        "request": record.request,
        "result": record.result,
        "versions": record.versions,
        "index": index,
    }
    group.attrs["stream_version"] = record.stream_version
    group.attrs["model_hash"] = np.bytes_(content_hash(record.model))
    group.attrs["digest"] = np.bytes_(digest(record.stages))
    for name, document in documents.items():
        text = json.dumps(document, allow_nan=False).encode()
        dataset = group.create_dataset(name, data=np.frombuffer(text, dtype=np.uint8), compression="gzip")
        dataset.attrs["sha256"] = np.bytes_(hashlib.sha256(text).hexdigest())
    for number, stage in enumerate(record.stages):
        own, shape = group.create_group(f"stages/{number}"), stage.shape
        for name, array in stage.plan.items():
            own.create_dataset(f"plan/{name}", data=array, compression="gzip" if array.size > 256 else None)
        for name, counts in split(shape, stage.counts).items():
            uhi_hdf5.write(own.create_group(f"histograms/{name}"), _uhi(shape[name], counts))


def _read_run(group: h5py.Group) -> Record:
    stages = tuple(_read_stage(group[f"stages/{n}"], entry) for n, entry in enumerate(_document(group, "index")))
    result = _document(group, "result")
    if digest(stages) != group.attrs["digest"].decode() or (result and result["digest"] != digest(stages)):
        raise ValueError("the counts do not match their digest")
    model = from_document(_document(group, "model"))
    stream, versions = int(group.attrs["stream_version"]), _document(group, "versions")
    return Record(model, _document(group, "request"), stages, result, stream, versions)


def _read_stage(group: h5py.Group, entry: Mapping[str, Any]) -> Stage:
    plan = {name: dataset[()] for name, dataset in group["plan"].items()}
    if plan_key(entry["kind"], plan) != entry["key"]:
        raise ValueError("a plan does not match its hash")
    names = job_type(entry["kind"]).shape(plan)
    counts = np.concatenate([group[f"histograms/{name}/storage/values"][()].ravel() for name in names])
    blocks = tuple(Block(*block) for block in entry["blocks"])
    if sum(block.checksum for block in blocks) % 2**64 != checksum(counts):
        raise ValueError("the counts do not match their checksums")
    return Stage(entry["kind"], plan, entry["key"], entry["goal"], entry["pilot"], counts.astype(np.int64), blocks)


def _document(group: h5py.Group, name: str) -> Any:
    text = group[name][()].tobytes()
    if hashlib.sha256(text).hexdigest() != group[name].attrs["sha256"].decode():
        raise ValueError(f"the {name} does not match its hash")
    return json.loads(text)


def _uhi(axes: tuple[Axis, ...], counts: Ints) -> Any:
    described = [
        {"type": "category_str", "categories": list(axis.bins), "flow": False}
        if isinstance(axis.bins, tuple)
        else {"type": "variable", "edges": axis.bins, "underflow": True, "overflow": True, "circular": False}
        for axis in axes
    ]
    named = [{**own, "metadata": {"name": axis.name}} for own, axis in zip(described, axes, strict=True)]
    return {"uhi_schema": 1, "axes": named, "storage": {"type": "int", "values": counts}}
