"""A plain NumPy stand-in for the original program: numpy_peer.py TOYS CARD...

It prints the six limits with mclimit and normal, by bisection, and draws its toys anew for each signal strength.
"""

import sys
from statistics import NormalDist

import numpy as np

import othfarm
from othfarm._types import Floats


def drawn(samples: tuple[othfarm.Sample, ...], eta: dict[str, Floats], toys: int, rng: np.random.Generator) -> Floats:
    """yields[toy, bin]"""
    total = np.zeros((toys, 1))
    for sample in samples:
        yields = rng.normal(sample.yields, sample.stat, (toys, len(sample.yields)))
        while (negative := yields < 0).any():
            yields[negative] = rng.normal(sample.yields, sample.stat, yields.shape)[negative]
        scale = np.ones_like(yields)
        for systematic in sample.systematics:
            if systematic.name not in eta:
                eta[systematic.name] = rng.normal(size=(toys, 1))
            x, up, down = eta[systematic.name], systematic.up, systematic.down
            blend = 1 / (1 + 3 * abs(x))
            change = (1 - blend) * abs(x) * np.where(x > 0, up, down) + blend * x * (up - down + x * (up + down)) / 2
            scale += np.where(change > 0, change, np.expm1(change))
        total = total + yields * scale
    return total


def cls(model: othfarm.Model, mu: float, band: int | None, toys: int, rng: np.random.Generator) -> float:
    t, observed = np.zeros((2, toys)), 0.0
    for own, strength in zip(t, (0.0, mu), strict=True):
        eta: dict[str, Floats] = {}
        for channel in model.channels:
            weights = np.log1p(mu * sum(s.yields for s in channel.signal) / sum(s.yields for s in channel.backgrounds))
            means = drawn(channel.backgrounds, eta, toys, rng) + strength * drawn(channel.signal, eta, toys, rng)
            own += rng.poisson(np.maximum(means, 0)) @ weights
            observed += 0.0 if strength else float(channel.data @ weights)
    edge = observed if band is None else np.quantile(t[0], NormalDist().cdf(band), method="inverted_cdf")
    b, sb = (t <= edge + 1e-9).sum(axis=1)
    return float(sb / max(b, 1))


def limit(model: othfarm.Model, band: int | None, toys: int, rng: np.random.Generator) -> float:
    low, high = 2.0**-4, 2.0**6
    for _ in range(9):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if cls(model, middle, band, toys, rng) > 0.05 else (low, middle)
    return float((low * high) ** 0.5)


if __name__ == "__main__":
    for target in None, -2, -1, 0, 1, 2:
        print(limit(othfarm.read(sys.argv[2:]), target, int(float(sys.argv[1])), np.random.default_rng(1)))
