"""A subscriber that follows the feed over TCP through every injected fault."""

import asyncio

import bursa_client
from bursa_protocol import OrderAdded, Side, SpreadOrderAdded, decode_update, mold
from bursa_protocol.codec import EVENT_ENDED
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from tests.simulation.guarantees import require
from tests.simulation.network import FEED_PORT


class FeedSubscriber:
    host = "viewer"

    def __init__(self):
        self.feed = None
        self._snapshots = 0
        # The updates since the latest snapshot, and the position in the feed at which they began.
        self._received = []
        self._began = None
        # Each series' mark price as the books gave it, at each position in the feed.
        self._marks = {}
        self._wrong_marks = []

    async def subscribe(self):
        while self.feed is None:
            try:
                self.feed = await bursa_client.subscribe(
                    f"{self.host}:{FEED_PORT}", transport="tcp", on_update=self._on_message
                )
            except bursa_client.DisconnectedError:
                await asyncio.sleep(0.05)
        # This lets the callback receive the updates that were queued while `subscribe` ran.
        await self.feed.wait_for(lambda: True)
        self._received, self._began = [], self.feed._handlers[0].sequencer.position

    def _on_message(self, update):
        self._snapshots += isinstance(update, bursa_client.Snapshot)
        position = self.feed._handlers[0].sequencer.position
        if position is None:
            self._received, self._began = [], None
        else:
            self._received.append(update)
            self._marks[position] = {symbol: book.mark for symbol, book in self.feed.books.items()}

    def sent(self, data):
        return data

    def received(self, data):
        pass

    def compare_marks(self, position, market):
        """Compares the mark prices that the books had at a position, and returns how many."""
        if position not in self._marks or market.has_unfinished_step():
            return {}
        kept, listed = self._marks[position], market.series.items()
        held = {
            s: (mark := each.mark_price()) and each.scale.from_units(mark) for s, each in listed
        }
        if kept != held:
            self._wrong_marks.append(f"mark: at {position} the books had {kept}, not {held}")
        indexed = sum(each.index is not None for _, each in listed)
        return {"mark prices compared": len(held), "mark prices compared with an index": indexed}

    def check(self, batches, market):
        """Checks that the subscriber got each update once, and that its books are right."""
        began = self._began or self.feed._handlers[0]._snapshot_position
        published = [
            decode_update(message)
            for session_batch in (
                session_batch for batch in batches for session_batch in batch.sessions
            )
            for sequence, message in enumerate(
                _messages(session_batch), session_batch.feed_sequence
            )
            if (session_batch.session, sequence) >= began and message != EVENT_ENDED
        ]
        require(self._received == published, "feed: not each update once and in order")
        kept = {
            symbol: [order.ref for side in Side for order in book.orders(side)]
            for symbol, book in {**self.feed.books, **self.feed.spreads}.items()
        }
        require(kept == _queues(market), "feed: the books differ")
        require(not self._wrong_marks, self._wrong_marks and self._wrong_marks[0])
        later = self._snapshots - 1
        return {"updates over TCP": len(published), "feed snapshots after the first": later}


def _messages(session_batch):
    return mold.split(b"".join(run.data for run in session_batch.updates))[0]


def _queues(market):
    queues = {}
    for update in snapshot_updates(market):
        queue = queues.setdefault(update.symbol, [])
        if isinstance(update, OrderAdded | SpreadOrderAdded):
            queue.append(update.ref)
    return queues
