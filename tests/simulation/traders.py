"""Users who trade at random through the client library, and remember all that they were told."""

import asyncio

import bursa_client
from bursa_protocol import Accepted, price_from_units, soup
from tests.simulation import venue


class Trader:
    def __init__(self, name, random):
        self.name = name
        self.session = None
        # What the library was asked, and what it handed to the program.
        self.sent = []
        self.reports = []
        # Every report that crossed the wire, as (session, sequence number, payload).
        self.wire = []
        self.resent = 0
        self.random = random
        self.packets = []
        self._orders = []

    async def log_in(self, first_session):
        while self.session is None:
            try:
                self.session = await bursa_client.connect(
                    f"{self.name}:1",
                    self.name,
                    venue.PASSWORD,
                    session=first_session,
                    sequence=1,
                    reconnect_s=None,
                    on_report=self._hear,
                )
            except bursa_client.DisconnectedError as error:
                if "cannot connect" not in str(error):
                    raise
                await asyncio.sleep(0.05)

    async def trade(self, over):
        while not over.is_set():
            for _ in range(self.random.choice((1, 1, 2, 8))):
                self.sent.append(self._request())
            await asyncio.sleep(self.random.uniform(0, 0.6))

    def _hear(self, report):
        self.reports.append(report)
        if isinstance(report, Accepted):
            self._orders.append(report)

    def _request(self):
        random, session = self.random, self.session
        if self._orders and random.random() < 0.3:
            order = random.choice(self._orders[-10:])
            if random.random() < 0.3:
                qty, price = random.randint(1, 9), self._price(order.symbol)
                return session.amend(order.symbol, order.id, qty=qty, price=price)
            verb = random.choice((session.cancel, session.cancel, session.suspend, session.resume))
            return verb(order.symbol, order.id)
        symbol = random.choice(list(venue.SERIES))
        side, qty, price = random.choice(("buy", "sell")), random.randint(1, 9), self._price(symbol)
        if random.random() < 0.05:
            return session.order(symbol, side, qty, type="market")
        special = ({"display": 1}, {"tif": "ioc"}, {"tif": "fok"}, {"stop": price})
        terms = random.choice(({}, {}, {"tif": "open"}, {"tif": "open"}, *special))
        return session.order(symbol, side, qty, price, **terms)

    def _price(self, symbol):
        price, tick = venue.SERIES[symbol]
        return price_from_units(price + tick * self.random.randint(-3, 3))


class Tap:
    """Sits on one connection. The library resends only what was never executed, so this plays
    the careless client too, and repeats requests that have been sent before."""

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
            # Only up to this write's last: one sent ahead of its turn would bar those before it.
            latest = trader.packets.index(requests[-1])
            data += soup.packet(*trader.packets[trader.random.randint(max(latest - 30, 0), latest)])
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
