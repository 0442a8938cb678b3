"""Histograms from local ROOT files."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from othfarm.errors import InputError, nearest_first


def check_bin_errors(histogram: Any, what: str) -> None:
    """Refuse squared weights that are NaN or negative, which uproot would give as an error of 0."""
    squares = np.asarray(histogram.member("fSumw2"), dtype=np.float64)
    shape = [len(axis) + 2 for axis in reversed(histogram.axes)]
    if squares.size == np.prod(shape) and not (squares.reshape(shape)[(slice(1, -1),) * len(shape)] >= 0).all():
        raise InputError(f"the histogram of {what} has a bin error that is NaN or negative")


class RootFiles(ExitStack):
    """Reads histograms, keeping the latest file open until the block ends."""

    _path: Path | None = None
    _directory: Any = None

    def histogram(self, path: Path, name: str) -> Any:
        try:
            directory = self._open(path)
            if name not in directory:
                present = directory.keys(cycle=False, filter_classname="TH[123]*")
                raise InputError(f"{path} has no histogram {name!r}; it has: {nearest_first(name, present)}")
            kind = directory.classname_of(name)
            if not kind.startswith(("TH1", "TH2", "TH3")) or kind == "TH2Poly":
                why = "holds means, not yields" if kind.startswith("TProfile") else "is not a histogram that we read"
                raise InputError(f"{name!r} in {path} is a {kind}, which {why}")
            return directory[name]
        except InputError:
            raise
        except Exception as error:  # uproot has no common base for what a damaged file raises
            cause = error.strerror if isinstance(error, OSError) and error.strerror else "damaged, or not a ROOT file"
            raise InputError(f"cannot read {path}: {cause}") from error

    def _open(self, path: Path) -> Any:
        import uproot

        if path != self._path:
            self.close()
            self._path = None
            # Given a name instead of an open file, uproot may take it for a URL or split it at a colon.
            self._directory = self.enter_context(uproot.open(self.enter_context(path.open("rb"))))
            self._path = path
        return self._directory
