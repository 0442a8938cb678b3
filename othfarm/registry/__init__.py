"""The pluggy hooks that supply interpolations, constraints and engines, and the look-up by name."""

from othfarm.registry.hooks import Accumulate, Constraint, Engine, Interpolation, Terms, Transform, hookimpl
from othfarm.registry.lookup import constraint, engine, find, interpolation
from othfarm.registry.sources import manager

__all__ = [
    "Accumulate",
    "Constraint",
    "Engine",
    "Interpolation",
    "Terms",
    "Transform",
    "constraint",
    "engine",
    "find",
    "hookimpl",
    "interpolation",
    "manager",
]
