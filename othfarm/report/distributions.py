"""A distributions run as plain text."""

from othfarm.inference.distributions import DistributionsResult
from othfarm.inference.histograms import Distribution
from othfarm.report.terminal import _body, aligned


@_body.register
def _distributions(result: DistributionsResult) -> list[str]:
    found = result.histograms.values()
    head = ("name", "observed", "mean", "-1 sigma", "median", "+1 sigma", "toys outside")
    reasons = {e.reason: None for d in found for e in (d.mean, *(d.quantiles[z] for z in (-1, 0, 1))) if e.reason}
    notes = [f"  none: {reason}" for reason in reasons]
    return [f"Distributions at mu = {result.mu:.10g}", *aligned([head, *map(_row, found)]), *notes]


def _row(d: Distribution) -> tuple[object, ...]:
    estimates = d.mean, *(d.quantiles[z] for z in (-1, 0, 1))
    texts = ("none" if e.value is None else str(e) if e.error else f"{e.value:.10g} +- 0" for e in estimates)
    return d.name, "" if d.observed is None else f"{d.observed:.10g}", *texts, d.underflow + d.overflow
