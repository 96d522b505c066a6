"""Drives a market in this process, and checks its invariants after every command."""

from decimal import Decimal
from functools import cache
from itertools import pairwise

import msgspec

from bursa_protocol import Symbol, marketdata, reports
from bursa_protocol.codec import EVENT_ENDED, decode_report, encode
from bursa_protocol.enums import Side
from bursa_protocol.requests import Amend, Cancel, Resume, Suspend
from bursa_protocol.units import STANDARD
from bursa_server.config import loader
from bursa_server.market import invariants, machine
from bursa_server.market.inputs.commands import AdvanceTime, Configure, Operate, SubmitRequests
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output import events
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.market.snapshot.restore import restore
from bursa_server.market.snapshot.schema import MarketSnapshot
from bursa_server.market.state import Market
from bursa_server.reading import lines
from bursa_server.runtime.clock import format_time, parse_time
from bursa_server.script.orders import OrderLine

JUN = "TEL08JUN"
SEP = "TEL08SEP"

# The string that stands for each message in a test. `order` and `id` are the order's label.
FORMATS = {
    reports.Accepted: "accepted {id}",
    reports.Rejected: "rejected {id} {m.reason}",
    reports.Cancelled: "cancelled {order} {m.qty} {m.cause}",
    reports.Amended: "amended {order} {m.qty}@{m.price} left {m.left}",
    reports.Suspended: "suspended {order} {m.cause}",
    reports.Resumed: "resumed {order}",
    reports.Triggered: "triggered {order}",
    reports.Converted: "converted {order} {m.left}@{m.price}",
    reports.Duplicate: "duplicate {m.id} {m.last_id}",
    reports.Done: "done {m.count}",
    reports.OpenOrder: "order {order} {m.left}@{m.price} {m.state}",
    reports.Position: "position {m.account} {m.symbol} {m.net} +{m.buys} -{m.sells}",
    reports.Balance: "balance {m.account} {m.collateral} {m.balance} needs {m.requirement}",
    reports.LastId: "last_id {m.symbol!r} {m.last_id}",
    reports.Product: "product {m.root}",
    reports.PositionChanged: "holds {m.account} {m.symbol} {m.net} cost {m.cost}",
    reports.Busted: "busted {order} {m.qty}@{m.price} fee {m.fee}",
    reports.SpreadFilled: "spread {order} {m.qty}@{m.price} = {m.near_price} - {m.far_price}",
    reports.Allowance: "allowance {m.max_requests_per_second} {m.max_open_orders}",
    reports.Variation: "variation {m.account} {m.symbol} {m.amount}",
    reports.Statement: "statement {m.account} {m.variation} fees {m.fees} balance {m.balance}",
    reports.MarginCall: "margin_call {m.account} {m.amount}",
    reports.FundingPayment: "funding {m.account} {m.symbol} {m.amount}",
    reports.Liquidation: "liquidation {m.account} equity {m.equity} needs {m.maintenance}",
    reports.InsurancePayment: "insurance {m.account} {m.amount}",
    reports.AccountReset: "reset {m.account} {m.amount}",
    reports.Fees: "fees {m.account} {m.maker} {m.maker_is_rate} {m.taker} {m.taker_is_rate}",
    reports.SessionEnded: "session {m.next_session}",
    events.Listed: "listed {m.symbol} {m.date} expires {m.expiry}",
    events.ReferenceSet: "reference {m.symbol} {m.date} {m.price}",
    events.Settled: "settled {m.result.symbol} {m.result.date} {m.result.price} {m.result.method}",
    events.NotionalSet: "notional {m.root} {m.notional} {m.fee_class}",
}
# These are left out of what a command returns. `Exchange.only` finds them.
ROUTINE = ("statement", "session", "reference")


@cache
def settings(products="TEL", toml=""):
    """Returns settings with these standard products. `toml` continues the [market] table."""
    return loader.parse(f"[market]\nstandard_products = {products.split()}\n{toml}").settings


def to_snapshot(market):
    """Returns an encoded snapshot of the market."""
    return msgspec.msgpack.encode(capture(market))


def from_snapshot(stored):
    """Returns the market that `to_snapshot` encoded."""
    return restore(msgspec.msgpack.decode(stored, type=MarketSnapshot))


def visible_queues(market):
    """Returns each price level's refs and displayed quantities, as the feed should show them."""
    return {
        (instrument.symbol, side, level.price): [
            (order.ref, order.displayed) for order in level.orders()
        ]
        for instrument in market.instruments()
        for side in Side
        for level in instrument.book.side(side is Side.BUY).best_first()
    }


class FeedListener:
    """Rebuilds the books and each instrument's latest messages from the feed alone."""

    def __init__(self, updates=()):
        self.queues = {}
        self.latest = {}
        self._places = {}
        self.apply(updates)

    def apply(self, updates):
        for update in updates:
            self._check_symbol(update)
            match update:
                case marketdata.OrderAdded() | marketdata.SpreadOrderAdded():
                    self._add(update)
                case marketdata.OrderResized() | marketdata.OrderRemoved():
                    self._change(update)
                case marketdata.SpreadOrderResized() | marketdata.SpreadOrderRemoved():
                    self._change(update)
                case marketdata.Implied(bid_qty=0, ask_qty=0):
                    del self.latest[update.symbol, marketdata.Implied]
                case marketdata.SpreadTrade() | marketdata.SpreadSummary() | marketdata.Volume():
                    pass
                case marketdata.Delisted() | marketdata.SpreadDelisted():
                    assert all(key[0] != update.symbol for key in self.queues), "orders are left"
                    self.latest = {k: v for k, v in self.latest.items() if k[0] != update.symbol}
                case marketdata.Indicative(price_units=None):
                    del self.latest[update.symbol, marketdata.Indicative]
                case marketdata.MarkPrice(price_units=None, index_units=None):
                    del self.latest[update.symbol, marketdata.MarkPrice]
                case marketdata.Trade() | marketdata.DayEnded() | marketdata.DaySummary():
                    pass
                case marketdata.TradeBusted() | marketdata.News() | marketdata.Funding():
                    pass
                case _:
                    self.latest[update.symbol, update.kind] = msgspec.structs.astuple(update)[2:]

    def _check_symbol(self, update):
        """Checks that the feed has defined the symbol, as a series or as a spread, before using it.

        Older releases know nothing of spreads, so their message types must name only series.
        """
        name = type(update).__name__
        kinds = [marketdata.SpreadDefinition if "Spread" in name else marketdata.Definition]
        kinds += [marketdata.SpreadDefinition] * (name == "Implied")
        if name not in ("DayEnded", "News") and update.kind not in kinds:
            assert any((update.symbol, kind) in self.latest for kind in kinds), update

    def _add(self, update):
        place = self._places[update.symbol, update.ref] = (
            update.symbol,
            update.side,
            update.price_units,
        )
        queue = self.queues.setdefault(place, [])
        index = [ref for ref, _ in queue].index(update.before) if update.before else len(queue)
        queue.insert(index, (update.ref, update.qty))

    def _change(self, update):
        place = self._places[update.symbol, update.ref]
        queue = self.queues[place]
        index = [ref for ref, _ in queue].index(update.ref)
        if isinstance(update, marketdata.OrderResized | marketdata.SpreadOrderResized):
            queue[index] = (update.ref, update.qty)
        elif len(queue) > 1:
            del queue[index]
        else:
            del self.queues[place]


class Exchange:
    """A market for tests. Each method that sends a command returns its effects as short strings.

    Reports come first, then events. An account is created when it is first named, together with a
    user of the same name. By default, buyers use the account `b` and sellers use `s`.
    """

    def __init__(self, at="2008-04-14T11:00", products="TEL", toml="", reference="40", symbol=JUN):
        self.market = Market()
        self.listener = FeedListener()
        self.symbol = symbol
        self.last_id = 0
        self.labels = {}
        self.orders = {}
        self._scales = {}
        first = settings(products, toml)
        self.started = self.apply(Configure(parse_time(at, first.calendar.timezone), first))
        if reference:
            self.do("reference", symbol=symbol, price=reference)

    def apply(self, command):
        try:
            machine.apply(self.market, command)
        finally:
            self._collect()
        return [line for line in self.effects if not line.startswith(ROUTINE)]

    def _collect(self):
        self.output = self.market.outbox.take()
        sent = [
            (delivery.user, payload)
            for out in self.output
            for delivery, payload in out.addressed_reports()
        ]
        self.deliveries = [(user, decode_report(payload)) for user, payload in sent]
        self.reports = [report for out in self.output for report in out.read_reports()]
        self.updates = [update for out in self.output for update in out.read_updates()]
        self.events = [event for out in self.output for event in out.events]
        # The bytes that the outbox writes directly must equal the encoding of the structs.
        assert [encode(report) for _, report in self.deliveries] == [payload for _, payload in sent]
        assert list(map(encode, self.updates)) == [
            u for out in self.output for u in out.update_payloads() if u != EVENT_ENDED
        ]
        self._check_marks()
        self._check_forms()
        assert (broken := invariants.violations(self.market)) == [], broken
        self.listener.apply(self.updates)
        assert self.listener.queues == visible_queues(self.market)
        self.effects = list(self._describe(self.reports + self.events))

    def _check_marks(self):
        """Checks that every event is ended, and that none is empty."""
        *ended, current = [out.update_payloads() for out in self.output]
        assert current[-1:] in ([], [EVENT_ENDED])
        for payloads in (*ended, current):
            assert (EVENT_ENDED, EVENT_ENDED) not in pairwise([EVENT_ENDED, *payloads])

    def _check_forms(self):
        """Checks that each message about a product is in that product's form, if it has two."""
        before, products = self._scales, self.market.settings.products
        self._scales = before | {root: each.scale() for root, each in products.items()}
        for message in self.reports + self.updates:
            if message.Fine is not None:
                root = Symbol.parse(message.symbol.partition("-")[0]).root
                assert message.scale in (self._scales[root], before.get(root)), message

    def _describe(self, messages):
        for index, message in enumerate(messages):
            if not isinstance(message, reports.Filled):
                ids = {name: getattr(message, name, 0) for name in ("id", "order")}
                labels = {name: self.labels.get(id, id) for name, id in ids.items()}
                yield FORMATS[getattr(message, "kind", type(message))].format(m=message, **labels)
            elif message.side is Side.SELL:
                # Between two slices, the seller's statement can come between the two fills.
                buy = next(m for m in messages[index - 1 :: -1] if isinstance(m, reports.Filled))
                pair = [self.labels.get(m.order, m.order) for m in (buy, message)]
                name = "trade"
                if not buy.order and not message.order:
                    name, pair = "deleveraged", [buy.account, message.account]
                pair = [label or "liquidation" for label in pair]
                yield f"{name} {pair[0]} {pair[1]} {message.qty}@{message.price}"

    def only(self, kind):
        """Returns the last command's strings that start with `kind`, including routine ones."""
        return [line for line in self.effects if line.startswith(kind)]

    def published(self, kind):
        """Returns the feed messages of this type that the last command caused."""
        return [update for update in self.updates if isinstance(update, kind)]

    def at(self, time):
        """Moves the clock. A time without a date is on the market's current date."""
        when = time if "T" in time else f"{self.market.today()}T{time}"
        return self.apply(AdvanceTime(parse_time(when, self.market.timezone)))

    def step(self):
        """Moves the clock to the next scheduled step."""
        return self.apply(AdvanceTime(self.market.next_step))

    def time(self):
        return format_time(self.market.now, self.market.timezone)

    def do(self, do, key="", **fields):
        """Applies an operator's action, given as in a script."""
        return self.apply(Operate(self.market.now, lines.to_action({"do": do, **fields}), key))

    def refused(self, do, **fields):
        """Checks that the market refuses an action and changes nothing, and returns the reason."""
        before = to_snapshot(self.market)
        try:
            self.do(do, **fields)
        except OperatorError as error:
            why = str(error)
        else:
            raise AssertionError(f"{do} was not refused")
        assert (to_snapshot(self.market), self.effects, self.updates) == (before, [], [])
        return why

    def configure(self, products="TEL", toml=""):
        return self.apply(Configure(self.market.now, settings(products, toml)))

    def revise(self, revision):
        """Switches the market to this revision of the rules."""
        revised = msgspec.structs.replace(self.market.settings, revision=revision)
        self.apply(Configure(self.market.now, revised))

    def restart(self):
        """Replaces the market with one that is restored from its snapshot."""
        self.market = from_snapshot(to_snapshot(self.market))

    def account(self, name, **fields):
        self.do("account", name=name, **fields)
        if name not in self.market.users:
            self.do("user", name=name, accounts=[name])

    def new_id(self, label=None):
        self.last_id += 1
        self.labels[self.last_id] = label or self.last_id
        return self.last_id

    def send(self, user, *requests):
        return self.apply(SubmitRequests(self.market.now, user, list(requests)))

    def buy(self, label, /, qty, price=None, account="b", **terms):
        return self.order(label, "buy", qty, price, account, **terms)

    def sell(self, label, /, qty, price=None, account="s", **terms):
        return self.order(label, "sell", qty, price, account, **terms)

    def order(self, label, /, side, qty, price, account, user=None, symbol=None, **terms):
        if user is None and account not in self.market.users:
            self.account(account)
        symbol = symbol or self.symbol
        fields = {"id": label, "account": account, "symbol": symbol, "side": side, "qty": qty}
        line = msgspec.convert({**fields, "price": price, **terms}, OrderLine)
        id = self.new_id(label)
        self.orders[label] = (user or account, symbol, id)
        scale = getattr(self.market.instrument(symbol), "scale", STANDARD)
        return self.send(user or account, line.request(id, scale))

    def trade(self, qty, price, buyer="b", seller="s", symbol=None):
        self.sell("sold", qty, price, seller, symbol=symbol)
        assert self.buy("bought", qty, price, buyer, symbol=symbol)[:2] == [
            "accepted bought",
            f"trade bought sold {qty}@{Decimal(price)}",
        ]

    def _change_order(self, kind, label, *fields, new_label):
        user, symbol, order = self.orders[label]
        return self.send(user, kind(self.new_id(label), symbol, order, *fields, new_label))

    def amend(self, label, qty=None, price=None, stop=None, touch=None, new_label=""):
        scale = getattr(self.market.instrument(self.orders[label][1]), "scale", STANDARD)
        prices = [each and scale.to_units(each) for each in (price, stop, touch)]
        return self._change_order(Amend.in_scale(scale), label, qty, *prices, new_label=new_label)

    def cancel(self, label, new_label=""):
        return self._change_order(Cancel, label, new_label=new_label)

    def suspend(self, label, new_label=""):
        return self._change_order(Suspend, label, new_label=new_label)

    def resume(self, label, new_label=""):
        return self._change_order(Resume, label, new_label=new_label)

    def book(self, symbol=None):
        """Returns the label and displayed quantity of the bids and then the offers, by priority."""
        instrument = self.market.instrument(symbol or self.symbol)
        return [(self.labels[o.id], o.displayed) for o in instrument.book.resting_orders()]

    def latest(self, kind, symbol=None):
        """Returns the latest update of this type, and checks that a late subscriber gets it."""
        updates = snapshot_updates(self.market)
        assert FeedListener(updates).latest == self.listener.latest
        symbol = symbol or self.symbol
        return next((u for u in reversed(updates) if u.kind is kind and u.symbol == symbol), None)

    def phase(self, symbol=None):
        return str(self.latest(marketdata.PhaseChanged, symbol).phase)

    def limits(self, symbol=None):
        limits = self.latest(marketdata.Limits, symbol)
        return f"{limits.low} {limits.reference} {limits.high}"
