"""Leading a log without a server."""

import secrets

from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.runtime.clock import Clock

FIRST = EntryHeader(EntryKind.CLAIM, history=7, writer=0, record=0, time=0, settings_version=1)


async def next_writer(log, lease_s, stretch):
    last = await log.last()
    head = (last.head if last else FIRST)._replace(writer=secrets.randbits(64))
    return LogWriter(log.stream, last.sequence if last else 0, head, lease_s, Clock(), stretch)


async def take_over(log, lease_s=30, stretch=None):
    writer = await next_writer(log, lease_s, stretch)
    assert await writer.claim()
    return writer
