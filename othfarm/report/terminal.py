"""Results as plain text."""

from collections.abc import Iterable, Sequence
from functools import singledispatch

from othfarm.inference.bands import label
from othfarm.inference.results import Banded, CLsResult, LimitResult, Result


def summary(result: Result) -> str:
    settings = result.settings
    schemes = ", ".join(f"{name} {settings[name]}" for name in ("interpolation", "constraint", "combination"))
    run = f"{result.toys:,} toys, seed {result.seed}, digest {result.digest[:12]}"
    return "\n".join([*_body(result), schemes, run])


def aligned(rows: Iterable[Sequence[object]], indent: str = "  ") -> list[str]:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(len(row[n]) for row in cells if n < len(row)) for n in range(max(map(len, cells), default=0))]
    return [(indent + "  ".join(c.ljust(w) for c, w in zip(row, widths, strict=False))).rstrip() for row in cells]


@singledispatch
def _body(result: Result) -> list[str]:
    raise NotImplementedError(result.kind)


@_body.register
def _limits(result: LimitResult) -> list[str]:
    return [f"Upper limits on mu at {100 * result.cl:.10g}% CL", *aligned(_bands(result))]


@_body.register
def _cls(result: CLsResult) -> list[str]:
    parts = [] if result.observed is None else [("observed CLs+b", result.clsb), ("observed CLb", result.clb)]
    return [f"CLs at mu = {result.mu:.10g}", *aligned([*_bands(result), *parts])]


def _bands(result: Banded) -> list[Sequence[object]]:
    return [(label(target), estimate) for target, estimate in result._estimates.items()]
