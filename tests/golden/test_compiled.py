"""Pins the list of modules that mypyc compiles.

setup.py leaves out any module of the market that defines a struct, so moving a struct into a hot
module would make it several times slower without failing any other test.
"""

import runpy
from pathlib import Path

from tests.support.repository import ROOT


def test_the_compiled_modules_are_as_pinned(monkeypatch):
    monkeypatch.chdir(ROOT)
    compiled = runpy.run_path("setup.py")["COMPILED"]
    assert sorted(compiled) == Path(__file__).with_name("compiled.txt").read_text().splitlines()
    assert [path for path in compiled if not Path(path).is_file()] == []
