"""A subscriber that follows the feed over TCP through all that goes wrong."""

import asyncio

import bursa_client
from bursa_protocol import OrderAdded, Side, SpreadOrderAdded, decode_update, mold
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from tests.simulation.network import FEED_PORT
from tests.simulation.promise import require


class Viewer:
    host = "viewer"

    def __init__(self):
        self.feed = None
        self._snapshots = 0
        # What it has heard since its latest snapshot, and the place in the feed where that began.
        self._heard = []
        self._began = None

    async def subscribe(self):
        while self.feed is None:
            try:
                self.feed = await bursa_client.subscribe(
                    f"{self.host}:{FEED_PORT}", transport="tcp", on_update=self._hear
                )
            except bursa_client.DisconnectedError:
                await asyncio.sleep(0.05)
        # The callback gets all that it was kept from while `subscribe` ran.
        await self.feed.wait_for(lambda: True)
        self._heard, self._began = [], self.feed._followers[0].sequencer.position

    def _hear(self, update):
        self._snapshots += isinstance(update, bursa_client.Snapshot)
        if self.feed._followers[0].sequencer.position is None:
            self._heard, self._began = [], None
        else:
            self._heard.append(update)

    def sent(self, data):
        return data

    def received(self, data):
        pass

    def check(self, batches, market):
        """It heard the end of the journal's feed, each update once, and so has the books."""
        began = self._began or self.feed._followers[0]._began
        published = [
            decode_update(message)
            for page in (page for batch in batches for page in batch.sessions)
            for sequence, message in enumerate(_messages(page), page.feed_sequence)
            if (page.session, sequence) >= began
        ]
        require(self._heard == published, "feed: not each update once and in order")
        kept = {
            symbol: [order.ref for side in Side for order in book.orders(side)]
            for symbol, book in {**self.feed.books, **self.feed.spreads}.items()
        }
        require(kept == _queues(market), "feed: the books differ")
        later = self._snapshots - 1
        return {"updates over TCP": len(published), "feed snapshots after the first": later}


def _messages(page):
    return mold.split(b"".join(run.data for run in page.updates))[0]


def _queues(market):
    queues = {}
    for update in snapshot_updates(market):
        queue = queues.setdefault(update.symbol, [])
        if isinstance(update, OrderAdded | SpreadOrderAdded):
            queue.append(update.ref)
    return queues
