"""The choices that, with a model and a seed, fix every toy."""

import math
from dataclasses import dataclass
from numbers import Real

from othfarm import registry
from othfarm.errors import InputError
from othfarm.model import COMBINATIONS


@dataclass(frozen=True)
class Schemes:
    """Registry names in their canonical spelling. `eta_cut` truncates every η at ± that value."""

    interpolation: str
    constraint: str
    combination: str
    engine: str
    eta_cut: float | None

    @classmethod
    def named(
        cls, interpolation: str, constraint: str, combination: str, engine: str, eta_cut: float | None
    ) -> "Schemes":
        """Check the user's choices, and resolve aliases."""
        plain = registry.plain_name(combination).removeprefix("comb").replace("automatic", "auto")
        if plain not in ("auto", *COMBINATIONS):
            raise InputError(f"unknown combination {combination!r}; choose from auto, {', '.join(COMBINATIONS)}")
        if eta_cut is not None and not (isinstance(eta_cut, Real) and 0 < float(eta_cut) < math.inf):
            raise InputError(f"the cut on eta must be a positive number, not {eta_cut!r}")
        return cls(
            registry.interpolation(interpolation).name,
            registry.constraint(constraint).name,
            plain,
            registry.engine(engine).name,
            None if eta_cut is None else float(eta_cut),
        )
