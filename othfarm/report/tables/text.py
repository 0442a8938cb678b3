"""Tables as Markdown and as CSV."""

import csv
import io
import re
from collections.abc import Sequence

from othfarm.report.tables.content import Entry, Label, Table
from othfarm.report.tables.rounding import fixed, written

_MARKUP = re.compile(r"[\\`*_\[\]<>|~$&#]")
_MATH = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
_FIELDS = ("table", "channel", "sample", "systematic", "value", "stat", "up", "down")
_RUN_FIELDS = ("value_error", "up_error", "down_error", "toys", "seed")


def as_markdown(tables: Sequence[Table], digits: int | None) -> str:
    parts = []
    for table in tables:
        rows = [[table.corner, *map(_label, table.columns)]]
        for label, entries in (row for block in table.blocks for row in block):
            rows.append(
                [_label(label), *("—" if e is None else written(e, digits, "± ", "∓ ", "{}/{}") for e in entries)]
            )
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        parts.append(table.caption + ("" if table.subject is None else f" {_label(table.subject)}."))
        parts.append("\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows))
    return "\n\n".join(parts) + "\n"


def _label(label: Label) -> str:
    """Of LaTeX, Markdown shows only what is between dollar signs; the rest becomes plain text."""
    pieces = _MATH.split(label.latex) if label.latex else []
    pieces[::2] = [_escaped(re.sub(r"\\([#$%&_])", r"\1", text)) for text in pieces[::2]]
    for old, new in ("\\|", r"\Vert "), ("|", r"\vert "), ("<", r"\lt "), (">", r"\gt "):
        pieces[1::2] = [math.replace(old, new) for math in pieces[1::2]]
    return one_line(("".join(pieces) or _escaped(label.name)) + label.suffix)


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text)


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def as_csv(tables: Sequence[Table], digits: int | None) -> str:
    """One line per entry, under one header, so that any CSV reader takes all tables at once."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, (*_FIELDS, *_RUN_FIELDS), lineterminator="\n")
    writer.writeheader()
    for table in tables:
        for label, entries in (row for block in table.blocks for row in block):
            for column, entry in zip(table.columns, entries, strict=True):
                if entry is not None:
                    names = (column, label, Label("")) if table.subject is None else (table.subject, column, label)
                    texts = (guarded(own.name + own.suffix) for own in names)
                    line = dict(zip(_FIELDS, (table.kind, *texts, *_numbers(entry, digits)), strict=True))
                    if entry.errors:
                        line.update(
                            zip(_RUN_FIELDS, (*(f"{e:.2g}" for e in entry.errors), *map(str, table.run)), strict=True)
                        )
                    writer.writerow(line)
    return buffer.getvalue()


def _numbers(entry: Entry, digits: int | None) -> list[str]:
    numbers = entry.value, entry.stat, entry.up, entry.down
    return [
        "" if x is None else f"{x:.12g}" if digits is None or entry.up is None else fixed(x, digits) for x in numbers
    ]


def guarded(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = one_line(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
