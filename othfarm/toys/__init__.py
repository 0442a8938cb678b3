"""Pure functions from (model, plan, seed, chunk index) to counts."""

from othfarm.toys.layout import Layout
from othfarm.toys.sampler import STREAM_VERSION, Sampler
from othfarm.toys.schemes import Schemes
from othfarm.toys.tally import Point, Table, Tally, TallyJob, background_counts, weighted_sums

__all__ = [
    "STREAM_VERSION",
    "Layout",
    "Point",
    "Sampler",
    "Schemes",
    "Table",
    "Tally",
    "TallyJob",
    "background_counts",
    "weighted_sums",
]
