import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from sosopt.cli import main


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
        return finished

    return run
