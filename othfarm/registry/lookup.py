"""Find an interpolation, constraint or engine by its name or by the original program's name for it."""

import functools
import importlib
from collections.abc import Iterable
from typing import TypeVar

import pluggy

from othfarm.errors import InputError, nearest_first
from othfarm.registry import hooks
from othfarm.registry.hooks import Constraint, Engine, Interpolation

Entry = TypeVar("Entry", Interpolation, Constraint, Engine)


@functools.cache
def manager() -> pluggy.PluginManager:
    plugins = pluggy.PluginManager("othfarm")
    plugins.add_hookspecs(hooks)
    plugins.register(importlib.import_module("othfarm.builtin"))
    return plugins


def interpolation(name: str) -> Interpolation:
    found: Interpolation = _find("interpolation", name, manager().hook.othfarm_interpolations())
    return found


def constraint(name: str) -> Constraint:
    found: Constraint = _find("constraint", name, manager().hook.othfarm_constraints())
    return found


def engine(name: str) -> Engine:
    found: Engine = _find("engine", name, manager().hook.othfarm_engines())
    return found


def plain_name(name: object) -> str:
    """Names match in any letter case, with or without the original's namespace."""
    return str(name).lower().removeprefix("oth::")


def _names(entry: Interpolation | Constraint | Engine) -> set[str]:
    return {plain_name(name) for name in (entry.name, *entry.aliases)}


def _find(kind: str, name: str, offers: Iterable[Iterable[Entry]]) -> Entry:
    entries: list[Entry] = [entry for offer in offers for entry in offer]
    found = [entry for entry in entries if plain_name(name) in _names(entry)]
    if not found:
        raise InputError(
            f"unknown {kind} {name!r}; choose from {nearest_first(str(name), (e.name for e in entries), 30)}"
        )
    if len(found) > 1:
        raise InputError(f"{len(found)} plugins supply the {kind} {name!r}; rename or remove all but one")
    return found[0]
