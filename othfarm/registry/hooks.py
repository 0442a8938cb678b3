"""What a plugin supplies. Each kind is one NumPy function, with an optional compiled equivalent."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pluggy

from othfarm._types import Bits, Floats, Ints

hookspec = pluggy.HookspecMarker("othfarm")
hookimpl = pluggy.HookimplMarker("othfarm")


class Terms(NamedTuple):
    """Systematic effects that share an interpolation and a combination, sorted by cell.

    A cell is one sample in one bin. Term i changes cell `cell[i]` with nuisance parameter `parameter[i]`.
    """

    cell: Ints
    parameter: Ints
    up: Floats
    down: Floats
    additive: bool


Accumulate = Callable[[Floats, Floats], None]
"""Given η[parameter, toy] and scale[cell, toy], add each term's h - 1 to its cell's scale, or multiply it by h."""

Transform = Callable[[Floats], None]
"""Replace standard normal variates z[draw, toy] by yields, in place."""


@dataclass(frozen=True)
class Interpolation:
    """`function(eta, up, down)` is the factor h on a yield. `combination` is what `auto` means for it."""

    name: str
    function: Callable[[Floats, Floats, Floats], Floats]
    combination: str
    aliases: tuple[str, ...] = ()
    compiled: Callable[[Terms], Accumulate] | None = None


@dataclass(frozen=True)
class Constraint:
    """`function(z, nominal, stat)` turns a standard normal z into a yield. Nominal and stat are positive."""

    name: str
    function: Callable[[Floats, Floats, Floats], Floats]
    aliases: tuple[str, ...] = ()
    compiled: Callable[[Floats, Floats], Transform] | None = None


@dataclass(frozen=True)
class Engine:
    """`function(seed, out)` fills `out` with random 64-bit words that depend on the seed alone."""

    name: str
    function: Callable[[np.random.SeedSequence, Bits], None]
    aliases: tuple[str, ...] = ()


@hookspec
def othfarm_interpolations() -> Iterable[Interpolation]:
    """The interpolation schemes of this plugin."""
    raise NotImplementedError


@hookspec
def othfarm_constraints() -> Iterable[Constraint]:
    """The constraints of this plugin."""
    raise NotImplementedError


@hookspec
def othfarm_engines() -> Iterable[Engine]:
    """The random engines of this plugin."""
    raise NotImplementedError
