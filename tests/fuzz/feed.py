"""Market data: datagrams as a subscriber takes them, and requests for retransmission."""

import functools
from contextlib import suppress

from bursa_client.marketdata.book_builder import BookBuilder
from bursa_client.marketdata.sequencer import Sequencer
from bursa_protocol import ProtocolError, Side, decode_update, mold
from bursa_server.feed.retransmission import RetransmissionBuffer
from tests.fuzz import specimen


@functools.cache
def _published():
    """A backlog, and each message in it by session and sequence number."""
    backlog = RetransmissionBuffer(1 << 20)
    messages = {}
    for batch, _ in specimen.history():
        backlog.add(batch)
        for page in batch.sessions:
            sent = mold.split(b"".join(run.data for run in page.updates))[0]
            for sequence, message in enumerate(sent, page.feed_sequence):
                messages[page.session, sequence] = message
    return backlog, messages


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
    """`data` is datagrams, each after its u16 length."""
    sequencer = Sequencer()
    books = {}
    board = BookBuilder(books, lambda: False)
    datagrams, rest = mold.split(data)
    for datagram in (*datagrams, rest):
        with suppress(ProtocolError):
            _retransmit(mold.parse_header(datagram))
            header, messages = mold.parse_datagram(datagram)
            sequencer.position = sequencer.position or header[:2]
            ready = sequencer.receive(header[:2], messages)
            while ready:
                _apply(board, books, ready)
                ready = sequencer.release()
            for request in sequencer.requests():
                mold.pack_header(*request)


def _retransmit(request):
    backlog, published = _published()
    reply = backlog.datagram(request)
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


def _apply(board, books, messages):
    for update in filter(None, map(decode_update, messages)):
        repr(update)
        try:
            board.apply(update)
        except KeyError:
            # The subscriber starts again from a snapshot.
            board.clear({})
        for book in books.values():
            assert sum(level.orders for level in book.bids()) == len(book.orders(Side.BUY))
