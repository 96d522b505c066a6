"""Helpers that claim a log and write to it without a server."""

import secrets

from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.runtime.clock import Clock

FIRST = EntryHeader(EntryKind.CLAIM, log_id=7, writer_id=0, record=0, time=0, settings_version=1)


async def next_writer(log, lease_s, backoff):
    last = await log.last()
    header = (last.header if last else FIRST)._replace(writer_id=secrets.randbits(64))
    return LogWriter(log.stream, last.sequence if last else 0, header, lease_s, Clock(), backoff)


async def take_over(log, lease_s=30, backoff=None):
    writer = await next_writer(log, lease_s, backoff)
    assert await writer.claim()
    return writer
