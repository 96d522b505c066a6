import asyncio
import shutil

import pytest

from tests.support.exchange import trade_days


@pytest.fixture(scope="session")
def _history(tmp_path_factory):
    directory = tmp_path_factory.mktemp("history")
    days = [f"2008-04-{day}" for day in (14, 15, 16, 17)]
    return directory, asyncio.run(trade_days(directory, days))


@pytest.fixture
def directory(_history, tmp_path):
    """Returns four days of history: five segments, three snapshots and one later record."""
    return shutil.copytree(_history[0], tmp_path / "exchange")


@pytest.fixture
def last_state(_history):
    return _history[1]
