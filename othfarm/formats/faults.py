"""Gather all the errors of a file, so that one run reports them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from othfarm.errors import InputError

_MOST_SHOWN = 20
_MOST_FOUND = 1000


class _TooMany(InputError):
    pass


class Faults:
    """A place is a line's number, or words that say where."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: dict[tuple[int, str], None] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: int | str, error: InputError | str) -> None:
        if isinstance(error, _TooMany):
            raise error
        self._found[(place, f":{place}: {error}") if isinstance(place, int) else (0, f": {place}: {error}")] = None
        if len(self) >= _MOST_FOUND:
            raise _TooMany(self._report("at least "))

    @contextmanager
    def at(self, place: int | str) -> Iterator[None]:
        """Record an error against this place, and go on to find the others."""
        try:
            yield
        except InputError as error:
            self.add(place, error)

    def check(self) -> None:
        if self._found:
            raise InputError(self._report(""))

    def _report(self, bound: str) -> str:
        lines = [f"{self._path}{text}" for _, text in sorted(self._found, key=lambda fault: fault[0])[:_MOST_SHOWN]]
        rest = len(self) - _MOST_SHOWN
        return "\n".join(lines + [f"{self._path}: and {bound}{rest} more errors"] * (rest > 0))
