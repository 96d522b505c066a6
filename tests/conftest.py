import signal

import pytest
import uvloop

from bursa_sim import Sandbox


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(autouse=True)
def ctrl_c():
    """A shell's background job ignores it, and a closed uvloop leaves its own handler behind."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def sandbox():
    """A server process at 11:00 on 2008-04-14, with TEL08JUN open around 40."""
    with Sandbox() as running:
        running.send({"do": "reference", "symbol": "TEL08JUN", "price": "40"})
        yield running
