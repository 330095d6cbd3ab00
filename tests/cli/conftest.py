import pytest
from typer.testing import CliRunner

from mixscale.cli import app


@pytest.fixture
def cli():
    """Run a command in this process, and check its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
