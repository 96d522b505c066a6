"""Fuzzes market data: the datagrams that a subscriber reads, and retransmission requests."""

import functools
from contextlib import suppress

from bursa_client.marketdata.book_builder import BookBuilder
from bursa_client.marketdata.sequencer import Sequencer
from bursa_protocol import ProtocolError, Side, decode_update, mold
from bursa_server.feed.retransmission import RetransmissionBuffer
from tests.fuzz import specimen


@functools.cache
def _published():
    """Returns a retransmission buffer, and each of its messages by session and sequence number."""
    buffer = RetransmissionBuffer(1 << 20)
    messages = {}
    for batch, _ in specimen.history():
        buffer.add(batch)
        for session_batch in batch.sessions:
            sent = mold.split(b"".join(run.data for run in session_batch.updates))[0]
            for sequence, message in enumerate(sent, session_batch.feed_sequence):
                messages[session_batch.session, sequence] = message
    return buffer, messages


def seeds():
    for (session, sequence), message in _published()[1].items():
        yield mold.block(mold.pack_header(session, sequence, 1) + mold.block(message))
        yield mold.block(mold.pack_header(session, sequence, 40))
    first = [message for (session, _), message in _published()[1].items() if session == "20080414"]
    yield b"".join(
        mold.block(mold.pack_header("20080414", sequence, 1) + mold.block(message))
        for sequence, message in enumerate(first, 1)
    )


def check(data):
    """Checks one input, which is a series of datagrams that each follow their u16 length."""
    sequencer = Sequencer()
    books = {}
    builder = BookBuilder(books, lambda: False)
    datagrams, rest = mold.split(data)
    for datagram in (*datagrams, rest):
        with suppress(ProtocolError):
            _retransmit(mold.parse_header(datagram))
            header, messages = mold.parse_datagram(datagram)
            sequencer.position = sequencer.position or header[:2]
            ready = sequencer.receive(header[:2], messages)
            while ready:
                _apply(builder, books, ready)
                ready = sequencer.release()
            for request in sequencer.requests():
                mold.pack_header(*request)


def _retransmit(request):
    buffer, published = _published()
    reply = buffer.datagram(request)
    if reply is None:
        assert not request.messages or request[:2] not in published
        return
    header, messages = mold.parse_datagram(reply)
    assert header[:2] == request[:2]
    assert len(reply) <= mold.MAX_DATAGRAM_BYTES
    assert 0 < len(messages) <= request.messages
    assert messages == [
        published[header.session, header.sequence + n] for n in range(len(messages))
    ]


def _apply(builder, books, messages):
    for update in filter(None, map(decode_update, messages)):
        repr(update)
        try:
            builder.apply(update)
        except KeyError:
            # The subscriber starts again from a snapshot.
            builder.clear({})
        for book in books.values():
            assert sum(level.orders for level in book.bids()) == len(book.orders(Side.BUY))
