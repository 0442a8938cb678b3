"""Run a plugin that has only its NumPy function."""

from collections.abc import Callable
from functools import partial

import numpy as np

from othfarm._types import Floats
from othfarm.errors import RunError
from othfarm.registry import Accumulate, Constraint, Interpolation, Terms, Transform

_BLOCK_VALUES = 2**14


def transform(constraint: Constraint, nominal: Floats, stat: Floats) -> Transform:
    return partial(_transform, constraint, nominal[:, None], stat[:, None])


def accumulate(interpolation: Interpolation, terms: Terms) -> Accumulate:
    return partial(_accumulate, interpolation, terms)


def _transform(constraint: Constraint, nominal: Floats, stat: Floats, values: Floats) -> None:
    values[:] = _checked(f"constraint {constraint.name!r}", constraint.function, values, nominal, stat)


def _accumulate(interpolation: Interpolation, terms: Terms, eta: Floats, scale: Floats) -> None:
    step = max(_BLOCK_VALUES // eta.shape[1], 1)
    for start in range(0, len(terms.cell), step):
        block = slice(start, start + step)
        inputs = eta[terms.parameter[block]], terms.up[block, None], terms.down[block, None]
        factors = _checked(f"interpolation {interpolation.name!r}", interpolation.function, *inputs)
        for cell, factor in zip(terms.cell[block], factors, strict=True):
            if terms.additive:
                scale[cell] += factor - 1
            else:
                scale[cell] *= factor


def _checked(what: str, function: Callable[..., Floats], *inputs: Floats) -> Floats:
    try:
        result = np.asarray(function(*inputs), dtype=np.float64)
    except Exception as error:
        raise RunError(f"{what} raised {type(error).__name__}: {error}") from error
    if result.shape != inputs[0].shape:
        raise RunError(f"{what} returned shape {result.shape} for an input of shape {inputs[0].shape}")
    if not (result.min() >= 0 and result.max() < np.inf):
        place = tuple(np.argwhere(~((result >= 0) & (result < np.inf)))[0])
        arguments = ", ".join(f"{np.broadcast_to(x, result.shape)[place]:g}" for x in inputs)
        raise RunError(f"{what} returned {result[place]:g} for ({arguments}); it must be finite and not negative")
    return result
