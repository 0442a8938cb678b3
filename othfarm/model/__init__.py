"""Immutable channels, samples and systematics, with validation and a content hash."""

from othfarm.model.document import content_hash, from_document, to_document
from othfarm.model.parts import COMBINATIONS, Channel, Factor, Sample, Systematic
from othfarm.model.whole import Model

__all__ = [
    "COMBINATIONS",
    "Channel",
    "Factor",
    "Model",
    "Sample",
    "Systematic",
    "content_hash",
    "from_document",
    "to_document",
]
