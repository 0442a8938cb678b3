import numpy as np

import othfarm
from othfarm.inference.histograms import fitted
from othfarm.toys.distributions import DistributionJob
from othfarm.toys.quantities import GROUPS, Quantities, Toys
from othfarm.toys.sampler import Sampler
from othfarm.toys.schemes import Schemes

from helpers import EXAMPLE


def test_counts_and_sums_are_those_of_the_values_for_any_split():
    sampler = Sampler(othfarm.read(EXAMPLE), Schemes.named("mclimit", "normal", "auto", "sfc64x64", None), 5)
    weights, size = np.array([0.4, 0.7]), sampler.chunk_size
    chunk, *_ = next(sampler.chunks(range(size)))
    families = Quantities(sampler, 1.5, weights, False).families(GROUPS)
    values = [family.values(Toys(chunk, 1.5)) for family in families]
    binnings = [b for family, own in zip(families, values, strict=True) for b in fitted(family, own[:, :50])]
    binnings[-1] = binnings[-1]._replace(unit=1e-15)
    job = DistributionJob.of(sampler, 1.5, weights, GROUPS, False, binnings)

    assert (job(range(7)) + job(range(7, size + 9)) + job(range(size + 9, 3 * size)) == job(range(3 * size))).all()
    for binning, own, counted in zip(binnings, np.concatenate(values), job.counted(job(range(size))), strict=True):
        for edges, counts in (binning.edges, counted.counts), (binning.fine, counted.fine):
            assert (np.histogram(own, [-np.inf, *edges, np.inf])[0] == counts).all()
        units = [round(x) for x in (own - binning.centre) / binning.unit]
        assert counted.sums == (None if binning is binnings[-1] else (sum(units), sum(k * k for k in units)))
