"""A data directory of each format version, as the release of that day left it after a crash."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from bursa_protocol import Filled
from bursa_server.journal.framing import FORMAT_VERSION
from bursa_server.journal.verify import verify
from bursa_server.runtime.disk import LocalDisk
from tests.storage.formats.make import summary
from tests.support.exchange import order, recover, reports, running, send


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_it_opens_and_trades_on(version, tmp_path):
    directory = shutil.copytree(Path(__file__).parent / "formats" / str(version), tmp_path / "old")
    result = verify(LocalDisk(directory))
    assert (result.faults, result.first_record, result.snapshots_compared) == ([], 1, 1)
    with closing(recover(directory)) as exchange:
        assert 0 < exchange.store.snapshot_index < exchange.store.replica.index
        assert summary(exchange) == json.loads((directory / "sent.json").read_text())
    async with running(directory, "2008-04-15T12:00") as exchange:
        await send(exchange, "bogdan", order(22, "sell", 3, "39"))
        fills = [each for each in reports(exchange, "ana", "20080415") if type(each) is Filled]
        await exchange.snapshot()
    assert [(fill.order, fill.qty) for fill in fills] == [(20, 1), (20, 1), (21, 1), (20, 1)]
    assert verify(LocalDisk(directory)).faults == []
