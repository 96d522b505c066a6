import sys
from typing import NamedTuple

import pytest

from bursa_cli.main import main
from tests.gateway.conftest import open_venue, venue
from tests.viewer.sockets import open_bridge

__all__ = ["open_venue", "venue"]


@pytest.fixture
async def bridge(open_venue, monkeypatch):
    """Gives a `Bridge` that the test must start. It has short frames and no rate limit."""
    monkeypatch.setattr("bursa_web.site._FRAME_S", 0.02)
    monkeypatch.setattr("bursa_web.watcher._POLL_S", 0.02)
    monkeypatch.setattr("bursa_web.websocket.connection.REQUESTS_PER_SECOND", 10**6)
    async with open_bridge() as bridge:
        yield bridge


class CommandResult(NamedTuple):
    failure: object
    out: str
    err: str


@pytest.fixture
def command(monkeypatch, capsys):
    """Gives a function that runs `bursa` in this process.

    The result's `failure` is 0, an exit status, or the error's message.
    """

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bursa", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return CommandResult(ended.value.code, *capsys.readouterr())

    monkeypatch.delenv("BURSA_PASSWORD", raising=False)
    return run
