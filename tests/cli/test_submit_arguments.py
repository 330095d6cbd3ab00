import sys

import pytest

from mixscale.cli import submit


@pytest.mark.parametrize(
    ("flags", "joins"),
    [
        ("", True),
        ("--engine ray", True),
        ("--engine=ray", True),
        ("--engine local", False),
        ("--engine=local", False),
        ("--address=elsewhere", False),
    ],
)
def test_a_script_joins_the_cluster_found_unless_told_otherwise(monkeypatch, flags, joins):
    calls = []
    monkeypatch.setattr(submit, "main", lambda arguments, defaults: calls.append(arguments))
    monkeypatch.setattr(submit, "find_cluster", lambda: "found")
    monkeypatch.setattr(sys, "argv", ["cluster.py", "table", *flags.split()])
    submit.submit("fit")
    assert calls == [["fit", *["--address", "found"] * joins, "table", *flags.split()]]
