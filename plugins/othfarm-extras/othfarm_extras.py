"""One plugin of each kind."""

import numpy as np

from othfarm.plugins import Constraint, Engine, Interpolation

OTHFARM_API = 1


def smooth(eta, up, down, width=1.0):
    """An asymmetric log-normal whose two slopes blend over `width`. It meets both variations exactly."""
    high, low = np.log(np.maximum(1 + up, 1e-3)), np.log(np.maximum(1 + down, 1e-3))
    step = np.tanh(eta / width) / np.tanh(1 / width)
    return np.exp(eta * ((high - low) / 2 + step * ((high + low) / 2)))


def lognormal_mode(z, nominal, stat):
    """The log-normal with its mode at the nominal yield, and a curvature of -1/stat² in its logarithm there."""
    width = stat / nominal
    return nominal * np.exp(width * (width + z))


def xoshiro256(seed, out):
    from randomgen import Xoshiro256  # here, so that runs with other engines do not wait for it

    out[:] = Xoshiro256(seed).random_raw(len(out))


SMOOTH = Interpolation("smooth", smooth, "multiplicative", compiled=True)
MODE = Constraint("lognormal-mode", lognormal_mode)
XOSHIRO = Engine("xoshiro256", xoshiro256)
