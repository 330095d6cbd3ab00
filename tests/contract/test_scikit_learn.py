"""scikit-learn's own estimator checks."""

import pytest
from sklearn.utils.estimator_checks import check_estimator

EXPECTED_FAILURES = {
    "PoissonSizeMixture": {
        "check_clustering": "it is the level of chance, and does not try to recover the blobs",
    },
}


@pytest.mark.filterwarnings("ignore")
def test_estimator_checks(make):
    model = make(2)
    expected = EXPECTED_FAILURES.get(type(model).__name__, {})
    results = check_estimator(model, expected_failed_checks=expected, on_fail=None)
    failed = {r["check_name"]: repr(r["exception"]) for r in results if r["status"] == "failed"}
    assert not failed
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(expected)
