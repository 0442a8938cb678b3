import pytest

from othfarm.plugins import check


@pytest.mark.parametrize("name", ["smooth", "smooth(width=0.5)", "lognormal-mode", "xoshiro256"])
def test_conformance(name):
    assert check(name)
