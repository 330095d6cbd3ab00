import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Plots take longer than these studies; the command's tests draw them."""
    monkeypatch.setattr(
        "mixscale.studies.outputs.write_study_report", lambda path, *_: path.touch() or {}
    )
