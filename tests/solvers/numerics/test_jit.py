import importlib
import sys

import pytest

import sosopt
from sosopt.solvers.numerics import jit

WAYS_TO_A_CONSTANT = {
    "from sosopt.probe.inner import VALUE": "VALUE",
    "from sosopt.probe import (  # as in (a)\n    middle as other,\n    inner,\n)": "inner.value()",
    "import sosopt.probe.inner as constants": "constants.VALUE",
    "try:\n    from .middle import SAME\nexcept ImportError:\n    SAME = 0": "SAME",
}


@pytest.mark.parametrize(("statement", "expression"), WAYS_TO_A_CONSTANT.items())
def test_a_changed_constant_never_meets_old_machine_code(tmp_path, monkeypatch, statement, expression):
    folder = tmp_path / "probe"
    folder.mkdir()
    monkeypatch.setattr(sosopt, "__path__", [*sosopt.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "from sosopt.solvers.numerics.jit import compiled, helper\n"
    (folder / "__init__.py").touch()
    (folder / "middle.py").write_text("from sosopt.probe.inner import VALUE\nSAME = VALUE + 0\n")
    (folder / "outer.py").write_text(f"{head}{statement}\n@compiled\ndef call():\n    return {expression}\n")

    def call_after_a_new_start(value):
        (folder / "inner.py").write_text(f"{head}VALUE = {value}\n@helper\ndef value():\n    return VALUE\n")
        jit._fingerprint.cache_clear()
        jit._digest_and_imports.cache_clear()
        importlib.invalidate_caches()
        try:
            call = importlib.import_module("sosopt.probe.outer").call
            return call(), sum(call.stats.cache_hits.values())
        finally:
            for name in [name for name in sys.modules if name.startswith("sosopt.probe")]:
                del sys.modules[name]

    assert [call_after_a_new_start(value) for value in (1, 1, 2)] == [(1, 0), (1, 1), (2, 0)]
