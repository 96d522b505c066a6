"""Writing the log when messages go missing or arrive late."""

import asyncio
import random

import pytest

from bursa_server.errors import StorageError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.log import ENTRIES, LogReader
from bursa_server.journal.jetstream.stream import StreamMessage
from bursa_server.journal.jetstream.writer import DeposedError, LogWriter
from bursa_server.runtime.clock import Clock
from tests.cluster.writing import FIRST, take_over
from tests.support.proxy import TcpProxy


async def records_in(log):
    last = await log.last()
    reader = LogReader(log, await log.find(0, last))
    records = []
    while reader.last_entry.sequence < last.sequence:
        records += reader.records(await reader.fetch())
    return records


async def test_records_of_any_size_come_back_whole(open_log):
    log = await open_log()
    writer = await take_over(log)
    chunk = log.stream.chunk_bytes
    sizes = (1, chunk - 1, chunk, chunk + 1, 2 * chunk, 2 << 20)
    records = [random.Random(size).randbytes(size) for size in sizes]
    for record in records:
        await writer.commit(record)
    assert await records_in(log) == records
    assert (await log.last()).header.record == len(records)


async def test_a_record_whose_writer_died_halfway_is_discarded(open_log):
    log = await open_log()
    await (await take_over(log)).write(EntryKind.PART, b"the first half")
    await (await take_over(log)).commit(b"another")
    assert await records_in(log) == [b"another"]


@pytest.mark.parametrize("lost", ["requests", "replies"])
@pytest.mark.usefixtures("quick_retries")
async def test_a_publish_that_timed_out_is_stored_once(open_log, cluster, caplog, lost):
    async with TcpProxy(cluster.servers[0]) as proxy:
        log = await open_log(proxy.address, cluster.servers[1])
        writer = await take_over(log)
        getattr(proxy, lost).clear()
        await writer.commit(b"one")
        assert "a write was not acknowledged" in caplog.text
        await writer.commit(b"two")
        # If the proxy delayed the first copy, that copy arrives now.
        proxy.release()
        await log.close()
        await proxy.drained()
    assert await records_in(await open_log()) == [b"one", b"two"]


@pytest.mark.usefixtures("quick_retries")
async def test_a_timed_out_publish_fails_if_another_writer_took_its_sequence_number(
    open_log, cluster
):
    other = await open_log()
    async with TcpProxy(cluster.servers[0]) as proxy:
        log = await open_log(proxy.address, cluster.servers[1])
        writer = await take_over(log)
        proxy.requests.clear()
        successor = await take_over(other)
        await successor.commit(b"the successor's")
        with pytest.raises(DeposedError, match="another process has taken over"):
            await writer.commit(b"late")
        proxy.release()
        await log.close()
        await proxy.drained()
    assert await records_in(other) == [b"the successor's"]


async def test_a_deposed_writer_is_fenced_although_its_lease_has_not_run_out(open_log):
    log = await open_log()
    old = await take_over(log)
    losses = []
    old.on_loss = lambda: losses.append(True)
    await take_over(log)
    # If the writer counted its failed write, the second write would have the right sequence number.
    outcomes = await asyncio.gather(old.commit(b"a"), old.commit(b"b"), return_exceptions=True)
    assert [type(outcome) for outcome in outcomes] == [DeposedError, DeposedError]
    assert losses == [True]
    assert await records_in(log) == []


async def test_exactly_one_of_several_simultaneous_claims_wins(open_log, cluster):
    logs = [await open_log(server) for server in cluster.servers]
    for sequence in range(30):
        writers = [LogWriter(log.stream, sequence, FIRST, 30, Clock()) for log in logs]
        assert sum(await asyncio.gather(*(writer.claim() for writer in writers))) == 1


async def test_a_foreign_message_stops_the_reader(open_log):
    log = await open_log()
    await take_over(log)
    await log.stream.append(ENTRIES, b"written by someone else", 10)
    with pytest.raises(StorageError, match="message 2 is damaged, or is not Bursa's"):
        await records_in(log)


def test_format_1_stays_readable_and_a_later_one_is_refused():
    header = EntryHeader(
        EntryKind.RECORD, log_id=1, writer_id=2, record=3, time=4, settings_version=5
    )
    fields = "04" + "".join(f"{number:016x}" for number in (1, 2, 3, 4)) + "00000005"
    stored = bytes.fromhex(f"e2df29540001{fields}") + b"body"
    assert entries.decode("s", StreamMessage(9, stored)) == (9, header, b"body", 0)
    with pytest.raises(StorageError, match="format version 2 needs a later release"):
        entries.decode("s", StreamMessage(9, stored[:5] + b"\x02" + stored[6:]))
