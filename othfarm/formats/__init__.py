"""Files into a model."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from othfarm.errors import InputError, abridged
from othfarm.formats.card import read_card
from othfarm.formats.root import RootFiles
from othfarm.formats.writing import write
from othfarm.model import Model

__all__ = ["PathLike", "read", "write_cards"]

PathLike = str | os.PathLike[str]


def read(*files: PathLike | Iterable[PathLike]) -> Model:
    """Read cards into a model, one channel per card. Counting and histogram cards can be mixed.

    Raises `InputError` with the file, line and cause of every fault found.
    """
    paths = _paths(files)
    channels, errors = [], []
    with RootFiles() as root_files:
        for path, name in zip(paths, _channel_names(paths), strict=True):
            try:
                channels.append(read_card(path, name, root_files))
            except InputError as error:
                errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    blind = [str(path) for path, channel in zip(paths, channels, strict=True) if channel.data is None]
    if 0 < len(blind) < len(paths):
        raise InputError(f"{abridged(blind)}: no +data line; give one in every card, or in none for a blind analysis")
    try:
        return Model(channels)
    except InputError as error:
        raise InputError(f"{abridged(map(str, paths))}: {error}") from None


def write_cards(
    model: Model | PathLike | Iterable[PathLike], folder: PathLike, *, overwrite: bool = False
) -> list[Path]:
    """Write one counting card per bin, and return their paths. In that order, they give the toys of the model."""
    return write(model if isinstance(model, Model) else read(model), Path(folder), overwrite)


def _paths(files: Iterable[PathLike | Iterable[PathLike]]) -> list[Path]:
    flat: list[object] = []
    for some in files:
        flat += some if isinstance(some, Iterable) and not isinstance(some, str | bytes) else [some]
    if not flat:
        raise InputError("no card was given")
    seen: dict[Path, Path] = {}
    for file in flat:
        if not isinstance(file, str | os.PathLike) or "\0" in str(file):
            raise InputError(f"expected the path of a card, not {file!r:.60}")
        if (real := Path(os.path.realpath(file))) in seen:
            raise InputError(f"{file}: this card is given twice, which would count its events twice")
        seen[real] = Path(file)
    return list(seen.values())


def _channel_names(paths: list[Path]) -> list[str]:
    """Each file's stem, or its whole path where stems are alike."""
    stems = Counter(path.stem for path in paths)
    return [path.stem if stems[path.stem] == 1 and path.stem else path.as_posix() for path in paths]
