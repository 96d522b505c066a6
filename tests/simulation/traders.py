"""Users who trade at random through the client library, and record every report."""

import asyncio

import bursa_client
from bursa_client.bridging import can_relabel, fees
from bursa_protocol import (
    Accepted,
    Amend,
    BridgeRefusal,
    Cancel,
    Reason,
    Rejected,
    Resume,
    Suspend,
    decode_request,
    soup,
)
from bursa_protocol.units import FINE
from tests.simulation import portfolios
from tests.support import small_market

# These series stay listed from the upgrade to the end of every seed.
_LASTING_SERIES = ("USD08SEP", "XRP08SEP")


class Trader:
    def __init__(self, name, random, series=(), host=None, **options):
        self.name = name
        self.host = host or name
        self.options = options
        self.session = None
        # The requests given to the library, and the reports that it passed to the program.
        self.sent = {}
        self.reports = []
        # The library's own answers to requests that it withdrew before sending them.
        self.own_answers = []
        # The portfolio's contents at each position in the stream.
        self.portfolios = {}
        # The labels of orders, and of the requests that relabel one, by request id.
        self.labels, self.new_labels = {}, {}
        # Every report that crossed the wire, as (session, sequence number, payload).
        self.wire = []
        self.resent = 0
        self.random = random
        self.packets = []
        self._orders = []
        self._prices = small_market.SPREADS | dict(series)
        self._symbols = {symbol: symbol for symbol in series}

    async def log_in(self, first_session):
        while self.session is None:
            try:
                self.session = await bursa_client.connect(
                    f"{self.host}:1",
                    self.name,
                    small_market.PASSWORD,
                    session=first_session,
                    sequence=1,
                    reconnect_s=None,
                    on_report=self._on_message,
                    **self.options,
                )
            except bursa_client.DisconnectedError as error:
                if "cannot connect" not in str(error):
                    raise
                await asyncio.sleep(0.05)

    async def trade(self, over):
        while not over.is_set():
            for _ in range(self.random.choice((1, 1, 2, 8))):
                pending = self._request()
                self.sent[pending.id] = pending
            await asyncio.sleep(self.random.uniform(0, 0.6))

    async def query(self, over):
        """Makes queries whose answers are journaled, and must be the same after any recovery."""
        while not over.is_set():
            await asyncio.sleep(self.random.uniform(0, 4))
            if self._is_upgraded():
                await self.session.positions(closed=True)
                await fees(self.session, self.random.choice(_LASTING_SERIES))

    def took_back(self, id):
        return id in self.sent and getattr(self.sent[id]._answer, "time", None) == 0

    def _on_message(self, report):
        (self.reports if report.time else self.own_answers).append(report)
        if isinstance(report, Accepted):
            self._orders.append((report.symbol, report.id))
        elif (
            isinstance(report, Rejected)
            and report.reason is Reason.SYMBOL
            and report.symbol not in small_market.SPREADS
            and not report.symbol.startswith(small_market.COIN)
        ):
            # It may have been adjusted.
            self._symbols[report.symbol[:8]] = f"{report.symbol[:8]}A"
        if self.session.portfolio.known:
            read = self.session._connections[0].reports
            self.portfolios[read.session, read.sequence] = portfolios.kept(self.session.portfolio)

    def _is_upgraded(self):
        """Returns whether the library knows of the upgrade, which adds the coin's fine prices."""
        return self.session._connections[0].sender.scale is FINE

    def _request(self):
        if self._orders and self.random.random() < 0.3:
            return self._change(*self.random.choice(self._orders[-10:]))
        if self._is_upgraded() and self.random.random() < 0.02:
            id = self.session.next_id
            self.labels[id] = f"refused {id}"
            symbol = self.random.choice(_LASTING_SERIES)
            return self.session.send(BridgeRefusal(id, symbol, "no such side", self.labels[id]))
        return self._new_order()

    def _change(self, symbol, order):
        random, session, id = self.random, self.session, self.session.next_id
        kind = random.choice((Amend, Amend, Cancel, Cancel, Suspend, Resume))
        qty, price = random.randint(1, 9), self._price(symbol)
        if random.random() < 0.3 and can_relabel(session, symbol):
            label = self.new_labels[id] = f"changed {id}"
            scale = small_market.scale_of(symbol)
            if kind is Amend:
                units = scale.to_units(price)
                return session.send(
                    Amend.in_scale(scale)(id, symbol, order, qty, units, label=label)
                )
            return session.send(kind(id, symbol, order, label))
        if kind is Amend:
            moved = random.choice(("price", "price", "stop", "touch"))
            return session.amend(symbol, order, qty=qty, **{moved: price})
        return getattr(session, kind.__name__.lower())(symbol, order)

    def _new_order(self):
        random, session, has_coin = self.random, self.session, self._is_upgraded()
        symbols = [s for s in self._symbols.values() if has_coin or small_market.COIN not in s]
        # The perpetual future is the busiest series, so that several accounts pay funding.
        symbols += [small_market.PERPETUAL] * 5 * (small_market.PERPETUAL in symbols)
        symbol = random.choice([*symbols, *small_market.SPREADS])
        side, qty, price = random.choice(("buy", "sell")), random.randint(1, 9), self._price(symbol)
        special = (
            {"display": 1},
            {"tif": "ioc"},
            {"tif": "fok"},
            {"stop": price},
            {"touch": price},
            {"post_only": True},
            {"stp": random.choice(("cancel_incoming", "cancel_resting"))},
            {"reduce_only": True},
            {"reduce_only": True, "tif": "open"},
            {"reduce_only": True, "stop": price},
        )
        terms = random.choice(({}, {}, {"tif": "open"}, {"tif": "open"}, *special))
        if random.random() < 0.08:
            price, terms = None, {"type": random.choice(("market", "unpriced"))}
        if symbol in small_market.SPREADS and price is not None:
            terms = random.choice(({}, {}, {"tif": "ioc"}, terms))
        label = f"ţintă {len(self.sent)}" if random.random() < 0.2 else ""
        account = random.choice(small_market.accounts_of(self.name))
        pending = session.order(symbol, side, qty, price, account=account, label=label, **terms)
        self.labels[pending.id] = label
        if not session.connected:
            # This lets some orders be cancelled before they have been sent.
            self._orders.append((symbol, pending.id))
        return pending

    def _price(self, symbol):
        price, tick = self._prices.get(symbol) or self._prices[symbol[:8]]
        return small_market.scale_of(symbol).from_units(price + tick * self.random.randint(-3, 3))


class Observer(Trader):
    """A second, read-only connection of one of the users."""

    def __init__(self, name, random):
        super().__init__(name, random, host="observer", observe=True)

    async def trade(self, over):
        while not over.is_set():
            await self.session.open_orders()
            await asyncio.sleep(self.random.uniform(0, 2))


class Tap:
    """Records the reports on one connection, and sometimes repeats an earlier request.

    The library resends only requests that were never executed, so the repeats imitate a careless
    client and test the duplicate check.
    """

    def __init__(self, trader):
        self._trader = trader
        self._rest = b""
        self._session = ""
        self._sequence = 0

    def sent(self, data):
        trader = self._trader
        requests = [each for each in soup.split(data)[0] if each[0] == soup.REQUEST]
        trader.packets += requests
        if requests and trader.random.random() < 0.15:
            # Only requests up to this write's last are repeated. Sending a later id early would
            # make the server treat the ids before it as duplicates.
            latest = trader.packets.index(requests[-1])
            kind, payload = trader.packets[trader.random.randint(max(latest - 30, 0), latest)]
            if not trader.took_back(decode_request(payload).id):
                data += soup.packet(kind, payload)
                trader.resent += 1
        return data

    def received(self, data):
        packets, self._rest = soup.split(self._rest + data)
        for kind, payload in packets:
            if kind == soup.ACCEPTED:
                self._session, self._sequence = soup.parse_accepted(payload)
            elif kind == soup.REPORT:
                self._trader.wire.append((self._session, self._sequence, payload))
                self._sequence += 1
