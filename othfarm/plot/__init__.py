"""Pictures of models and results.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns them. Wherever a result is asked for, the
path of its run file will do. `save` draws all that a result gives, into files.
"""

from othfarm.plot._campaigns import contours, exclusion
from othfarm.plot._files import save
from othfarm.plot._limits import bands, expected, scan
from othfarm.plot._projects import ranking, validation
from othfarm.plot._schemes import constraints, interpolations
from othfarm.plot._toys import distribution, q
from othfarm.plot._yields import ratio, yields

__all__ = [
    "bands",
    "constraints",
    "contours",
    "distribution",
    "exclusion",
    "expected",
    "interpolations",
    "q",
    "ranking",
    "ratio",
    "save",
    "scan",
    "validation",
    "yields",
]
