"""The built-in plugin. It reaches the registry through the same hooks as any other."""

from othfarm.builtin import imported, standard_engines
from othfarm.builtin.constraints import CONSTRAINTS
from othfarm.builtin.engines import ENGINES
from othfarm.builtin.interpolations import INTERPOLATIONS
from othfarm.registry import Constraint, Engine, Interpolation, hookimpl


@hookimpl
def othfarm_interpolations() -> tuple[Interpolation, ...]:
    return INTERPOLATIONS + imported.INTERPOLATIONS


@hookimpl
def othfarm_constraints() -> tuple[Constraint, ...]:
    return CONSTRAINTS + imported.CONSTRAINTS


@hookimpl
def othfarm_engines() -> tuple[Engine, ...]:
    return ENGINES + standard_engines.ENGINES
