"""The kinds of run. Each is loaded when it is first needed."""

import pkgutil

from othfarm.inference.kind import Kind

KINDS = {
    "limit": "limits",
    "cls": "cls",
    "significance": "significance",
    "scan": "scan",
    "expected": "expected",
    "distributions": "distributions",
}


def kind(name: str) -> Kind:
    found: Kind = pkgutil.resolve_name(f"othfarm.inference.{KINDS[name]}:KIND")
    return found
