import logging
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from sosopt.cli import main
from sosopt.solvers.ledger import WITHDRAWN

WITHDRAWAL = WITHDRAWN.partition("{")[0]


@pytest.fixture(autouse=True)
def no_bound_is_withdrawn(request):
    """Fails a test in which a point refutes a bound, unless it has the mark `withdraws_bound`.

    No result ever shows a bound beyond its own objective, so no assertion on the result would notice.
    """
    withdrawals = []

    def watch(record):
        if record.getMessage().startswith(WITHDRAWAL):
            withdrawals.append(record.getMessage())
        return True

    logger = logging.getLogger("sosopt")
    logger.addFilter(watch)
    yield
    logger.removeFilter(watch)
    assert bool(withdrawals) == bool(request.node.get_closest_marker("withdraws_bound")), withdrawals


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def python(tmp_path):
    """Runs Python in a new process, in an empty folder."""

    def run(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        options = {"capture_output": True, "text": True, "timeout": 600}
        finished = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, check=False, **options)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        assert WITHDRAWAL not in finished.stdout + finished.stderr
        return finished

    return run
