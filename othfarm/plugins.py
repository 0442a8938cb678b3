"""All that the author of a plugin imports."""

from othfarm.registry.hooks import API_VERSION, Constraint, Engine, Interpolation, Terms, hookimpl
from othfarm.registry.lookup import register, unregister
from othfarm.toys.conformance import check

__all__ = [
    "API_VERSION",
    "Constraint",
    "Engine",
    "Interpolation",
    "Terms",
    "check",
    "hookimpl",
    "register",
    "unregister",
]
