import math

import numpy as np
import pytest
from scipy import stats

import othfarm

from exact import Exact, expo
from helpers import EXAMPLE, TARGETS, assert_honest, counting, pick, pull, tolerates_warnings

pytestmark = tolerates_warnings

MODEL, TRUTH = counting(3, 9.3, 12, on_background=(0.2, -0.2)), Exact(3, 9.3, 12, 80, None, expo(0.2, -0.2))
RUN = {"interpolation": "expo", "toys": 1e5, "seed": 1}


def test_cls_has_honest_errors():
    found = [othfarm.cls(MODEL, 2, interpolation="expo", toys=2e4, seed=seed) for seed in range(120)]
    for target in "observed", 0, 1:
        assert_honest([pull(pick(one, target), TRUTH.cls(2, target)) for one in found])
    assert_honest([pull(one.clb, TRUTH.null[:13].sum()) for one in found])
    assert_honest([pull(one.clsb, TRUTH.probabilities(2)[:13].sum()) for one in found])


def test_an_automatic_scan_holds_all_six_limits():
    found = othfarm.scan(MODEL, **RUN)
    for target in TARGETS:
        assert abs(pull(pick(found, target), TRUTH.limit(target, span=(0.5, 20)))) < 4
    for point in found.points:
        assert abs(pull(point.observed, TRUTH.cls(point.mu))) < 4.5


def test_a_coarse_grid_widens_the_error():
    found = othfarm.scan(MODEL, [1.25, 2.5, 5], **RUN).observed
    assert abs(pull(found, TRUTH.limit(span=(0.5, 20)))) < 4
    assert found.error > 2 * othfarm.limit(MODEL, only="observed", **RUN).observed.error


def test_an_automatic_grid_finds_the_limit_after_a_large_excess():
    found = othfarm.scan(counting(5, 2, 1000), **RUN).observed
    assert abs(pull(found, (stats.gamma.ppf(0.95, 1001) - 2) / 5)) < 4
    assert found.relative_error < 0.002


@pytest.mark.parametrize(
    ("mus", "where"), [([0.01, 100], "too coarse"), ([0.1, 0.2], "above the end"), ([20], "below the start")]
)
def test_limits_are_not_extrapolated(mus, where):
    found = othfarm.scan(MODEL, mus, **RUN)
    assert found.observed.value is None
    assert where in found.observed.reason


def test_the_distribution_of_the_limit():
    found = othfarm.expected(MODEL, **RUN)
    by_count = [Exact(3, 9.3, n, 80, None, expo(0.2, -0.2)).limit(span=(0.5, 50)) for n in range(40)]
    for step in found.cumulative:
        assert abs(pull(step.probability, TRUTH.null[:40][np.array(by_count) <= step.mu].sum())) < 4.5
    assert len(found.by_count) > 15
    for own in found.by_count:
        assert abs(pull(own.limit, by_count[own.count])) < 4.5
    edges, counts = np.array(found.cls_at_limits.edges), np.array(found.cls_at_limits.counts)
    assert counts[1:][abs(edges - 0.05) < 0.002].sum() > 0.9 * counts.sum() > 6000


def test_its_quantiles_agree_with_the_limits():
    whole, single = othfarm.expected(EXAMPLE, toys=1e5, seed=1), othfarm.limit(EXAMPLE, toys=1e5, seed=2)
    assert whole.by_count == ()
    for z, one in single.expected.items():
        assert abs(whole.expected[z].value - one.value) < 4 * math.hypot(whole.expected[z].error, one.error)


@pytest.mark.parametrize(("signal", "background"), [(10, 4), (200, 4), (4000, 2e6)])
def test_the_largest_excluded_count(signal, background):
    counts = np.arange(max(int(background - 4 * math.sqrt(background)), 0), background + signal)
    cls = stats.poisson.cdf(counts, signal + background) / stats.poisson.cdf(counts, background)
    found = othfarm.cls(counting(signal, background), toys=1e5, seed=1).largest_excluded_count
    assert abs(found.value - counts[cls <= 0.05][-1]) <= 4 * found.error


def test_a_weak_signal_is_excluded_by_no_count():
    assert "no count excludes" in othfarm.cls(counting(1, 2), toys=1e5, seed=1).largest_excluded_count.reason


@pytest.mark.parametrize("verb", [othfarm.cls, othfarm.scan, othfarm.expected, othfarm.significance, othfarm.limit])
def test_results_come_back_from_their_file(verb, tmp_path):
    found = verb(counting(5, 15, 2), toys=2e4, seed=1, output=tmp_path / "run.h5")
    stored = othfarm.load(tmp_path / "run.h5")
    assert stored == found
    assert str(stored) == str(found)
    assert found.digest[:12] in str(found)
