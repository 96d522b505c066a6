import io
import json
import sys
from typing import NamedTuple

import pytest

from bursa_cli.main import main
from bursa_sim import Sandbox


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


class Shell:
    """Runs the real `bursa` entry point in this process, to avoid a start-up per command."""

    def __init__(self, monkeypatch, capsys):
        self._monkeypatch = monkeypatch
        self._capsys = capsys

    def run(self, *arguments, stdin=b""):
        self._monkeypatch.setattr(sys, "argv", ["bursa", *map(str, arguments)])
        self._monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = self._capsys.readouterr()
        code = stop.value.code
        return Outcome(1, out, code) if isinstance(code, str) else Outcome(code or 0, out, err)


class Operator:
    """Runs `bursa admin` commands against one sandbox."""

    def __init__(self, shell, exchange):
        self._shell = shell
        self.exchange = exchange

    def __call__(self, *arguments, stdin=b""):
        outcome = self._shell.run("admin", self.exchange.directory, *arguments, stdin=stdin)
        assert outcome.code == 0, outcome.err
        return outcome.out

    def refused(self, *arguments, stdin=b""):
        outcome = self._shell.run("admin", self.exchange.directory, *arguments, stdin=stdin)
        assert (outcome.code != 0, outcome.out) == (True, "")
        return outcome.err

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def row(self, view, name):
        """Returns the row of a view whose first column is `name`."""
        return next(row for row in self.json(view) if next(iter(row.values())) == name)


@pytest.fixture
def shell(monkeypatch, capsys):
    return Shell(monkeypatch, capsys)


@pytest.fixture(scope="package")
def shared_exchange():
    """A sandbox that tests share.

    Its clock stays at 11:00 on 2008-04-14, and each test uses its own names.
    """
    with Sandbox(users=3, config='[admin]\nmetrics_listen = "127.0.0.1:0"') as running:
        yield running


@pytest.fixture
def admin(shell, shared_exchange):
    return Operator(shell, shared_exchange)


@pytest.fixture
def own_admin(shell, sandbox):
    """An operator with its own sandbox, for a test that moves the clock or restarts the server."""
    return Operator(shell, sandbox)
