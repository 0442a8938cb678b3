"""A plugin in one file: McLimit's interpolation, as plain NumPy and compiled."""

import numpy as np

from othfarm.plugins import Interpolation


def mclimit(eta, up, down):
    blend = 1 / (1 + 3 * np.abs(eta))
    quadratic = eta * (up - down) / 2 + eta**2 * (up + down) / 2
    change = np.abs(eta) * np.where(eta > 0, up, down) * (1 - blend) + blend * quadratic
    return np.where(change >= 0, 1 + change, np.exp(np.minimum(change, 0)))


PLAIN = Interpolation("my-mclimit", mclimit, "additive")
COMPILED = Interpolation("my-mclimit-compiled", mclimit, "additive", compiled=True)
