"""The groups of bins over which yields and counts are summed for display."""

import math
from typing import NamedTuple

import numpy as np

from othfarm._types import Floats, Ints
from othfarm.model import Channel, Model, Sample


class Region(NamedTuple):
    """The bins of a channel that take part, or the one with this `number`, counting from 1.

    `bins` are their indices in the channel, and `span` is their place in the layout's list of all bins.
    """

    channel: Channel
    number: int | None
    bins: Ints
    span: slice

    @property
    def name(self) -> str:
        return self.channel.name if self.number is None else f"{self.channel.name}_bin{self.number}"

    def shares(self, sample: Sample) -> Floats:
        """Each bin's share of the sample's nominal yield; if that is 0, of its stat."""
        sizes = next(
            (x for x in (sample.yields[self.bins], sample.stat[self.bins]) if x.any()), np.ones(len(self.bins))
        )
        return sizes / math.fsum(sizes)


def regions(model: Model, per_bin: bool) -> list[Region]:
    found, start = [], 0
    for channel in model.channels:
        used, split = np.flatnonzero(channel._used), per_bin and channel.bins > 1
        for bins in used[:, None] if split else [used]:
            if len(bins):
                found.append(
                    Region(channel, int(bins[0]) + 1 if split else None, bins, slice(start, start + len(bins)))
                )
                start += len(bins)
    return found
