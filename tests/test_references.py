"""Limits and p-values on real inputs, against reference values from exact sums and an independent implementation."""

import json
import math

import pytest

from othfarm.cli import main

from helpers import cases, tolerates_warnings


@pytest.mark.parametrize("group", ["limits", "schemes", "tails"])
@tolerates_warnings
def test_reference_cases(group, monkeypatch, capsys):
    monkeypatch.chdir(cases())
    listed = [case for case in json.loads((cases() / "cases.json").read_text()) if case["group"] == group]
    assert listed
    for case in listed:
        assert main([case["command"], *case["files"], *case["options"], "--toys", "1e5", "--seed", "7", "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        for key, (value, error) in case["want"].items():
            found = result["observed"] if key == "observed" else result["expected"][key]
            allowed = 4 * math.hypot(found["error"], error) + case.get("slack", {}).get(key, 0.0) * value
            assert abs(found["value"] - value) <= allowed + 5e-5 * value, (case["name"], key)  # five digits are listed
