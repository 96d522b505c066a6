import sys
from typing import NamedTuple

import pytest

from bursa_cli.main import main


class Outcome(NamedTuple):
    failure: object
    out: str
    err: str


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `bursa` in this process. `failure` is 0, an exit status or the error's message."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bursa", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    monkeypatch.delenv("BURSA_PASSWORD", raising=False)
    return run
