"""Numbers a session's requests, and sends each to its partition.

It also asks the servers for what the session itself needs: the last ids, the user's rate, the
portfolio, and which partition trades what.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, Final, cast

import msgspec

from bursa_client.arguments import checked_text
from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import DisconnectedError, RejectedError
from bursa_client.trading.connection import ConnectOptions, PartitionConnection
from bursa_client.trading.pending import Pending, Question
from bursa_client.trading.request_sender import RequestSender
from bursa_protocol import Address, CancelAll, Duplicate, Query, Reason, Report, Symbol, Topic

_RATE_PAUSE_S: Final = 0.1
# At most: the last ids twice, the limits and the portfolio.
_OPENING_QUERIES: Final = 4
_SHORTEST_REST_S: Final = 0.001
_MAX_ROUTES: Final = 10_000


def _to_plain_str(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"a request cannot hold a {type(value).__name__}")
    return "".join(value)


# msgspec does not encode a subclass of str by itself, and numpy's strings are such a subclass.
_encode: Final = msgspec.msgpack.Encoder(enc_hook=_to_plain_str).encode


class Router:
    def __init__(
        self,
        partitions: list[tuple[list[Address], tuple[str, int]]],
        options: ConnectOptions,
        mailbox: Dispatcher[Report],
    ) -> None:
        self._changed = asyncio.Event()
        self.links = [
            PartitionConnection(*each, options, mailbox, self._changed.set) for each in partitions
        ]
        self.next_id = 1
        self._options = options
        self._mailbox = mailbox
        self._by_root: dict[str, PartitionConnection] = {}
        self._by_symbol: dict[str, RequestSender] = {}
        # The login at which each link was last asked, and those that told the user's limits.
        self._asked_at: dict[PartitionConnection, int] = {}
        self._with_limits: set[PartitionConnection] = set()
        self._learning = asyncio.Lock()

    def send(
        self, symbol: str, request: object, kind: type[Pending[Any]] = Pending
    ) -> Pending[Any]:
        """`request` bears `next_id`."""
        outbox = self._by_symbol.get(symbol) or self._route(symbol).outbox
        pending = outbox.send(self.next_id, symbol, _encode(request), kind)
        self.next_id += 1
        return pending

    async def cancel_all(self, symbol: str, account: str) -> int:
        links = self._scope(symbol)
        sent = [self._send(link, CancelAll(self.next_id, symbol, account)) for link in links]
        try:
            counts = [(await pending).count for pending in sent]
        finally:
            withdrawn = [
                link.outbox.backlog.withdrawn_by.pop(pending.id, 0)
                for link, pending in zip(links, sent, strict=True)
            ]
        return sum(counts + withdrawn)

    async def query(self, topic: Topic, symbol: str = "") -> list[Any]:
        sent = [self._ask(link, topic, symbol) for link in self._scope(symbol)]
        for question in sent:
            await question
        return [item for question in sent for item in question.items]

    async def sync(self) -> None:
        """A round trip to each partition, after which every earlier report has been read."""
        for link in self._scope(""):
            if link in self._with_limits:
                # A refusal for the rate comes in its turn too.
                with contextlib.suppress(RejectedError):
                    await self._ask(link, Topic.LIMITS, "", self._taking_limits(link))
            else:
                await self._insist(link, Topic.BALANCES)
        await self._learn()

    async def start(self) -> None:
        if not self._options.observe:
            for link in self.links:
                ids = await self._insist(link, Topic.LAST_IDS)
                self.next_id = max(self.next_id, *(item.last_id + 1 for item in ids))
        await self._learn()
        # The program is to begin with its allowance whole, which these queries have eaten into.
        rates = [link.outbox.pace.rate for link in self.links]
        rest_s = max((_OPENING_QUERIES / rate for rate in rates if rate), default=0)
        if rest_s >= _SHORTEST_REST_S and not self._options.observe:
            await asyncio.sleep(min(rest_s, 1))

    async def keep_informed(self) -> None:
        # A session that is logging out asks nothing more, and must be left to finish.
        with contextlib.suppress(DisconnectedError):
            while True:
                await self._changed.wait()
                self._changed.clear()
                await self._learn()

    async def _learn(self) -> None:
        """A server's release and products change only when it restarts or is replaced."""
        async with self._learning:
            anew = [link for link in self.links if self._asked_at.get(link) != link.logins]
            self._asked_at = {link: link.logins for link in self.links}
            for link in self.links:
                if link in anew and link not in self._with_limits:
                    await self._ask_if_known(link, Topic.LIMITS, self._taking_limits(link))
                lacks = link.ledger.is_outdated or not link.ledger.is_loaded
                if lacks and self._options.portfolio and link in self._with_limits:
                    await self._ask_if_known(link, Topic.PORTFOLIO, link.ledger.load)
            if anew and len(self.links) > 1:
                await self._learn_routes()

    async def _learn_routes(self) -> None:
        by_root: dict[str, PartitionConnection] = {}
        for link in self.links:
            for product in await self._insist(link, Topic.PRODUCTS):
                by_root.setdefault(product.root, link)
        self._by_root = by_root
        self._by_symbol.clear()

    def _taking_limits(self, link: PartitionConnection) -> Callable[[list[Any]], None]:
        def take(items: list[Any]) -> None:
            self._with_limits.add(link)
            link.outbox.pace.rate = items[0].max_requests_per_second

        return take

    async def _ask_if_known(
        self, link: PartitionConnection, topic: Topic, on_items: Callable[[list[Any]], None]
    ) -> None:
        """An older server rejects the topic."""
        with contextlib.suppress(RejectedError):
            await self._insist(link, topic, on_items)

    async def _insist(
        self,
        link: PartitionConnection,
        topic: Topic,
        on_items: Callable[[list[Any]], None] | None = None,
    ) -> list[Any]:
        while True:
            try:
                question = self._ask(link, topic, "", on_items)
                await question
                return question.items
            except BufferError:
                await asyncio.sleep(_RATE_PAUSE_S)
            except RejectedError as error:
                if isinstance(error.report, Duplicate):
                    self.next_id = max(self.next_id, error.report.last_id + 1)
                elif error.report.reason is Reason.RATE:
                    await asyncio.sleep(_RATE_PAUSE_S)
                else:
                    raise

    def _ask(
        self,
        link: PartitionConnection,
        topic: Topic,
        symbol: str,
        on_items: Callable[[list[Any]], None] | None = None,
    ) -> Question:
        question = cast(Question, self._send(link, Query(self.next_id, symbol, topic), Question))
        question.on_items = on_items
        return question

    def _send(
        self,
        link: PartitionConnection,
        request: Query | CancelAll,
        kind: type[Pending[Any]] = Pending,
    ) -> Pending[Any]:
        pending = link.outbox.send(request.id, request.symbol, _encode(request), kind)
        self.next_id += 1
        return pending

    def _route(self, symbol: str) -> PartitionConnection:
        """A symbol that no partition has goes to the first, which rejects it."""
        link = self.links[0]
        checked_text(symbol)
        with contextlib.suppress(ValueError):
            # A spread is where its near leg is.
            link = self._by_root.get(Symbol.parse(symbol.partition("-")[0]).root, link)
        if len(self._by_symbol) < _MAX_ROUTES:
            self._by_symbol[symbol] = link.outbox
        return link

    def _scope(self, symbol: str) -> list[PartitionConnection]:
        """Raises unless all of them can take a request, so that none goes to only some."""
        links = [self._route(symbol)] if checked_text(symbol) else self.links
        for link in links:
            link.outbox.check()
        return links
