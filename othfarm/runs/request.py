"""Everything besides the model that fixes a result."""

import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from othfarm.errors import InputError
from othfarm.inference.effort import Effort
from othfarm.runs.options import DEFAULTS, Options, positive, whole
from othfarm.toys.schemes import Schemes

_PRECISION = 0.01
_CAP = 10**8
_CAP_BY_DEFAULT = 10**7


@dataclass(frozen=True)
class Request:
    kind: str
    parameters: Mapping[str, Any]
    schemes: Schemes
    effort: Effort
    seed: int

    @classmethod
    def of(cls, kind: str, parameters: Mapping[str, Any], options: Options) -> "Request":
        given: dict[str, Any] = {**DEFAULTS, **{name: value for name, value in options.items() if value is not None}}
        schemes = Schemes.named(**{name: given[name] for name in DEFAULTS}, eta_cut=given.get("eta_cut"))
        seed = whole(given.get("seed", secrets.randbits(32)), "the seed", least=0, most=2**64 - 1)
        return cls(kind, parameters, schemes, _effort(given), seed)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Request":
        return cls(**{**document, "schemes": Schemes(**document["schemes"]), "effort": Effort(**document["effort"])})

    def to_document(self) -> dict[str, Any]:
        return asdict(self)

    def differences(self, other: "Request") -> list[str]:
        """What keeps the two from being the same run, perhaps at another size."""
        mine, theirs = ({"kind": r.kind, **r.parameters, **asdict(r.schemes), "seed": r.seed} for r in (self, other))
        names = ["kind"] if self.kind != other.kind else mine
        return [f"{n} {theirs.get(n)} instead of {mine[n]}" for n in names if mine[n] != theirs.get(n)]


def _effort(given: Mapping[str, Any]) -> Effort:
    if "toys" in given:
        if "precision" in given or "max_toys" in given:
            raise InputError("give either a number of toys, or a precision with an optional cap, not both")
        return Effort(whole(given["toys"], "the number of toys"))
    cap = whole(given.get("max_toys", _CAP if "precision" in given else _CAP_BY_DEFAULT), "the cap on toys")
    return Effort(cap, positive(given.get("precision", _PRECISION), "the precision", below=1))
