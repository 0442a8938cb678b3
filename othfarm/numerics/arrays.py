"""Functions of arrays that give the same bits on every processor, which NumPy's do not promise."""

import numpy as np

from othfarm._types import Floats
from othfarm.numerics.elementary import exp, log1p
from othfarm.numerics.jit import kernel


def exp_each(x: Floats) -> Floats:
    return _each(np.array(x, dtype=np.float64).ravel(), True).reshape(np.shape(x))


def log1p_each(x: Floats) -> Floats:
    return _each(np.array(x, dtype=np.float64).ravel(), False).reshape(np.shape(x))


@kernel
def _each(x: Floats, exponential: bool) -> Floats:
    for i in range(len(x)):
        x[i] = exp(x[i]) if exponential else log1p(x[i])
    return x
