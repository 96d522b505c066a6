"""Properties that hold for any request, action or setting, with any value and at any time.

The harness also checks the invariants, the encoding and the feed's book after every command.
"""

import datetime as dt
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from random import Random

import msgspec
import pytest

from bursa_protocol import marketdata, reports, requests
from bursa_protocol.enums import Liquidity, Phase, Reason, Side
from bursa_protocol.units import FINE, MAX_INT, STANDARD
from bursa_server.admin import views
from bursa_server.errors import InputError
from bursa_server.market import invariants, machine
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.commands import (
    AdvanceTime,
    Command,
    Configure,
    Disconnect,
    Operate,
    RefusedRequest,
    SubmitRequests,
    TakeSlice,
)
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.calendar import MINUTE
from bursa_server.market.products.stages import Stage
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.reading import lines
from bursa_server.runtime.clock import parse_time
from tests.market.harness import (
    JUN,
    Exchange,
    FeedListener,
    from_snapshot,
    settings,
    to_snapshot,
    visible_queues,
)
from tests.market.seeds import seeds
from tests.market.test_bounds import LOW

STARTS = [
    *("2008-03-19T11:00", "2008-03-28T16:20", "2008-06-18T09:45", "2008-06-20T13:00"),
    *("2008-06-21T12:00", "2008-10-26T03:30", "2008-12-17T16:35", "2007-09-27T10:00"),
    *("2000-01-02T00:00", "2095-12-14T10:00"),
]
HUGE = '"92233720368547758.07"'
CONFIGURATIONS = [
    ("TEL USD", ""),
    ("TEL BFX", 'ranking = ["insider", "staff", "house", "institution", "client"]'),
    ("USD", "settlement_trades = 1\nvalidity_days = 0\nclosures = [2008-06-20, 2008-03-21]"),
    ("", ""),
    (
        "TEL",
        f"fees = [{HUGE}, {HUGE}, {HUGE}, {HUGE}]\n[products.TEL]\nmax_qty = false\n"
        'limit_percent = false\nmultiplier = "1000000000"\nprotection_ticks = 1000000000',
    ),
    (
        "TEL USD",
        '[products.TEL]\nticks = [{ tick = "0.5" }]\nseries = 3\nfinal = "rate"\n'
        "pre_open = 00:00:00\nopen = 03:30:00\npre_close = 23:00:00\nclose = 23:59:59\n"
        f'[products.USD]\nmargin = {HUGE}\nlimit_points = "0.0001"\nprotection_ticks = 0\n'
        "last_day_close = 11:00:00\npre_close = 11:00:00\nclose = 11:00:01",
    ),
    ("TEL", '[accounts.a]\ncollateral = "9000"\n[accounts.z]\n[users.a]\naccounts = ["z", "a"]'),
    ("TEL", '[accounts.a]\ntype = "house"\n[users.b]\naccounts = ["nowhere"]'),
]
# Settings that cannot change. In the last two, daylight saving begins or ends at the day's start.
MARKETS = [
    "",
    'weekends = true\nholidays = "none"\ntimezone = "America/Havana"\ncurrency = "USD"\n',
    "day_starts = 03:30:00\nweekends = true\n",
]
ALWAYS_OPEN = "pre_open = false\npre_close = false\nopen = {start}\nclose = {start}\n"
OTHER_CONFIGURATIONS = [
    ("TEL USD", f'[products.TEL]\n{ALWAYS_OPEN}months = "monthly"\nseries = 3'),
    (
        "TEL USD",
        f"[products.TEL]\n{ALWAYS_OPEN}last_day_close = {{start}}\nsettlement_trades = 1\n"
        "settlement_window = [{start}, {start}]\n[products.USD]\npre_open = false",
    ),
    ("TEL", '[products.TEL]\nexpiry = "last_friday"\nsettlement_window = [10:00:00, 16:20:00]'),
    ("TEL USD", "open_days = [2008-03-22, 2008-06-21]\n[products.TEL]\npre_close = false"),
]
SPREADS = '[products.TEL]\nticks = [{ tick = "0.1" }]\nspreads = true\nseries = 3\n'
SPREAD_CONFIGURATIONS = [
    ("TEL USD", f'{SPREADS}spread_margin = "100"\n[products.USD]\nspreads = true'),
    (
        "TEL USD",
        f'{SPREADS}{ALWAYS_OPEN}months = "monthly"\nlimit_percent = false\nmax_qty = false',
    ),
    ("TEL", f'{SPREADS.replace("0.1", "0.3")}margin = {HUGE}\nspread_margin = "0"'),
    ("TEL", f'{SPREADS}limit_points = "0.0001"\nspread_margin = "1200"'),
]
MONEY_RULES = "gains_count = true\nreduce_only_rests = true\n"
FINE_USD = '[products.USD]\nticks = [{ tick = "0.00005" }]\ndecimals = 5\n'
BANDS = 'mark_band_percent = "0.5"\nprice_band_percent = "1"\n'
FEES = (
    'fees.default = { maker = "-0.01%", taker = "0.05%" }\nfees.vip = { maker = 0, taker = "1%" }\n'
)
NEVER_CLOSES = (
    "TEL USD",
    f'{MONEY_RULES}{FINE_USD}{ALWAYS_OPEN}{BANDS}margin = "3%"\n'
    f'[products.TEL]\n{ALWAYS_OPEN}{FEES}margin = "10%"\nmultiplier = "0.37"',
)
MONEY_CONFIGURATIONS = [
    (
        "TEL USD",
        f'{MONEY_RULES}{FINE_USD}{FEES}margin = "5%"\nmultiplier = "777.7"\nspreads = true\n'
        f'[products.TEL]\n{BANDS}{FEES}margin = "12.5%"\nmultiplier = "0.37"',
    ),
    NEVER_CLOSES,
    (
        "TEL USD",
        f'{MONEY_RULES}self_trade_prevention = "cancel_resting"\n{FINE_USD}margin = "0.125"\n'
        f'{SPREADS}{BANDS}spread_margin = "100"',
    ),
    (
        "TEL USD",
        f'insurance_fund = {HUGE}\nself_trade_prevention = "cancel_incoming"\n'
        '[products.USD]\nticks = [{ tick = "0.00000001" }]\ndecimals = 8\nmax_qty = false\n'
        'multiplier = "999999.99999999"\nlimit_percent = false\nmargin = "100%"\n'
        'mark_band_percent = "100"\nprice_band_percent = "100"\n'
        f'fees.default = {{ maker = "-100%", taker = "100%" }}\n'
        '[products.TEL]\nmultiplier = "0.0001"\nmargin = "0.000000000001%"\n'
        'mark_band_percent = "1e-20"\nprice_band_percent = "1e-20"\n'
        f"fees.default = {{ maker = {HUGE}, taker = {HUGE} }}",
    ),
    ("TEL USD", f'{MONEY_RULES}[products.TEL]\n{BANDS}margin = "5%"'),
]
FOCUSED = {"": [], "spreads": SPREAD_CONFIGURATIONS, "money": MONEY_CONFIGURATIONS}
FOCUSED["never_closes"] = [NEVER_CLOSES] * 4
LEVERAGED = 'margin = "10%"\nmaintenance_margin = "7%"\nmark_band_percent = "1"\n'
PERPETUAL = 'perpetual = true\nfinal = "operator"\nlimit_percent = false\nfunding_hours = 1\n'
FOCUSED["liquidation"] = [
    (
        "TEL USD",
        f'{MONEY_RULES}{FINE_USD}{ALWAYS_OPEN}{LEVERAGED}{PERPETUAL}multiplier = "777.7"\n'
        f'liquidation_fee = "1%"\n{SPREADS}{LEVERAGED}{FEES}{hours}max_qty = 9',
    )
    for hours in ("", ALWAYS_OPEN)
] + [
    (
        "TEL USD",
        f'{FINE_USD}{PERPETUAL}maintenance_margin = "149.995"\n{BANDS}[products.TEL]\n{BANDS}'
        'maintenance_margin = "600"\nliquidation_fee = "0.125"',
    )
]
NAMES = ["a", "b", "c", "d"]
PRICES = ["0.0001", "0.9995", "10.05", "39.5", "40", "40", "41", "2.3", "1e9", "999999999.9999"]
NUMBERS = [*PRICES, "1e-20", "0.333333333333333333333333333333"]
MONEY = ["0", "0.01", "700", "50000", "92233720368547758.07"]
MARGINS = ["1000", "5000", "9000"]
MAX_PRICE = STANDARD.max_price
EXTREMES = [0, -1, 1, 10**9, 10**9 + 1, MAX_PRICE, MAX_PRICE + 1, MAX_INT, -MAX_INT]
EXTREMES += [FINE.max_price, FINE.max_price + 1]


class CommandFuzzer:
    """Generates random commands. Most are valid, so that the invalid ones meet a busy market."""

    def __init__(self, seed, focus="", slices=False):
        """`focus` names the settings in `FOCUSED` that the run starts with and mostly keeps."""
        self.slices = slices
        self.random = Random(seed)
        self.pick = self.random.choice
        self.fixed = self.pick(MARKETS)
        self.configurations = CONFIGURATIONS + OTHER_CONFIGURATIONS + FOCUSED[focus] * 10
        first = self.pick(
            FOCUSED[focus][:1] if focus == "spreads" else FOCUSED[focus] or [("", "")]
        )
        toml = f"{self.fixed}{self.pick(['', LOW])}\n{first[1]}"
        toml = toml.replace("{start}", "03:30:00" if "day_starts" in toml else "00:00:00")
        self.exchange = Exchange(self.pick(STARTS), "TEL USD", toml, None)
        self.market = self.exchange.market
        self.last_id = 0
        for name in NAMES:
            self.exchange.account(name)
        for root, close in (("TEL", "40"), ("USD", "2.3")):
            self.exchange.do("underlying", root=root, price=close, date="2000-01-01")
            if focus == "liquidation":
                self.exchange.do("index", root=root, price=close)
        for name in NAMES[:3] if focus == "liquidation" else ():
            self.exchange.account(name, collateral="5000")

    def rarely(self, usual, odd, chance=0.03):
        return self.pick(odd) if self.random.random() < chance else usual

    def symbol(self):
        names = sorted(self.market.series) or [""]
        usual = names[min(int(self.random.expovariate(0.8)), len(names) - 1)]
        if self.market.spreads and self.random.random() < 0.4:
            usual = self.pick(sorted(self.market.spreads)[:2])
        return self.rarely(usual, ["", "TEL08DEC", "TEL09MAR", "\x00" * 32, *names], 0.1)

    def date(self):
        near = self.market.today() + dt.timedelta(days=self.random.randint(-2, 4))
        return self.rarely(near, [dt.date(2000, 1, 1), dt.date(2095, 12, 31), dt.date.max], 0.1)

    def price(self, symbol):
        if spread := self.market.spreads.get(symbol):
            near, far = (self.price(leg.symbol) for leg in (spread.near, spread.far))
            return near if far is None or near is None else max(min(near - far, MAX_INT), -MAX_INT)
        series = self.market.series.get(symbol)
        if series is None:
            return 1
        reference = (series.mark_price() if self.market.liquidates else series.reference) or 0
        near = reference + series.grid.tick(reference) * self.random.randint(-3, 3)
        return self.rarely(series.grid.at_or_below(max(near, 0)), [None, *EXTREMES])

    def request(self, user):
        self.last_id += 1
        id, symbol = self.rarely(self.last_id, [1, self.last_id // 2 + 1]), self.symbol()
        instrument = self.market.instrument(symbol)
        user_orders = instrument and instrument.book.user_orders.get(user)
        order = self.pick(
            list(user_orders.orders) if user_orders and user_orders.orders else [1, MAX_INT]
        )
        qty = self.rarely(self.random.randint(1, 9), EXTREMES)
        others = [
            requests.Cancel(id, symbol, order),
            requests.Amend(id, symbol, order, qty, label=f"label {id}"),
            requests.BridgeRefusal(id, self.pick([symbol, ""]), "unsupported", "label"),
            *[requests.Amend(id, symbol, order, self.pick([qty, None]), self.price(symbol))] * 3,
            requests.Amend(id, symbol, order, None, None, self.price(symbol)),
            requests.Amend(
                id, symbol, order, qty, None, self.rarely(None, [1]), self.price(symbol)
            ),
            requests.Suspend(id, symbol, order),
            requests.Resume(id, symbol, order),
            requests.Query(id, self.pick([symbol, ""]), self.random.randint(1, 8)),
            self.rarely(
                RefusedRequest(id, symbol, Reason.RATE, "too fast"),
                [requests.CancelAll(id, self.pick([symbol, ""]), self.pick(["", *NAMES]))],
                0.3,
            ),
        ]
        request = self.rarely(self.new_order(id, symbol, qty), others, 0.35)
        if getattr(request, "Fine", None) is None:
            return request
        # The prices are in the symbol's units, so in the other form they mean other prices.
        scale = self.rarely(self.scale(symbol), [STANDARD, FINE], 0.05)
        return request.in_scale(scale)(*msgspec.structs.astuple(request))

    def scale(self, symbol):
        return getattr(self.market.instrument(symbol), "scale", STANDARD)

    def new_order(self, id, symbol, qty):
        if symbol in self.market.spreads and self.random.random() < 0.8:
            return requests.NewOrder(id, symbol, self.pick([1, 2]), qty, self.price(symbol))
        kind = self.rarely(1, [2, 2, 3, 0, 2**64 - 1], 0.15)
        tif = self.rarely(self.pick([1, 2, 2, 3, 4, 5]), [0, 9, -(2**63)])
        return requests.NewOrder(
            *(id, symbol, self.pick([1, 2]), qty, self.price(symbol) if kind == 1 else None),
            *(self.rarely("", NAMES), tif, kind, self.date() if tif == 3 else None),
            self.rarely(None, [1, 2, 3, 10**7, 0, -1, MAX_INT], 0.2),
            self.rarely(None, [self.price(symbol)], 0.1),
            self.rarely(None, [self.price(symbol)], 0.1),
            *(self.rarely(False, [True], 0.1), self.pick([0, 0, 1, 2])),
            self.rarely("", ["x", "\0" * 64, "\U0001f600" * 64], 0.2),
            self.rarely(
                False, [True], 0.3 if self.market.settings.rules.reduce_only_rests else 0.1
            ),
        )

    def action(self):
        pick, symbol, date = self.pick, self.symbol(), self.date()
        root = self.rarely(pick(["TEL", "USD"]), ["BFX", "NONE"], 0.1)
        price = self.rarely(self.scale(symbol).from_units(self.price(symbol) or 1), PRICES, 0.3)
        trades = [[pick(NUMBERS), pick([1, 10**12])] for _ in range(pick([0, 1, 3]))]
        close = {"do": "underlying", "root": root, "price": pick(NUMBERS), "date": date}
        spot = {"do": "spot_trades", "root": root, "trades": trades, "date": date}
        rate = {"do": "rate", "percent": pick(["-49.99", "0", "6.48", "200"]), "date": date}
        limit = pick([{"points": pick(PRICES)}, {"percent": pick(NUMBERS)}, {"lift": True}])
        user = {
            "accounts": [pick(NAMES), pick(NAMES)],
            "drop_copy": self.rarely(False, [True], 0.2),
        }
        user |= {"cancel_on_disconnect": pick([True, False]), "max_open_orders": pick([0, 5])}
        money = {"account": pick([*NAMES, "x"]), "amount": pick(MONEY)}
        ended = pick([symbol, *self.market.correctable])
        forced = {"price": price, "force": pick([True, False])}
        trade = max(self.market.last_trade - pick([0, 0, 1, 5, -1]), 1)
        only = pick([None, "underlying", "spot_trades"])
        options = [
            *[{"do": "bust", "trade": trade}] * 3,
            *[{"do": "index", "root": symbol[:3], "price": self.rarely(price, NUMBERS, 0.2)}] * 3,
            {
                "do": "news",
                "root": root,
                "text": pick(["", "\N{ROCKET}" * 280]),
                "move_percent": "-3",
            },
            {"do": "account", "name": pick(NAMES), "fee_tier": pick(["default", "vip", "none"])},
            {"do": "final_price", "symbol": ended, **forced},
            {"do": "settlement_price", "symbol": symbol, "date": date, **forced},
            {"do": "clear_price", "symbol": ended, "only": pick([None, "settlement", "final"])},
            {
                "do": "forget",
                "date": date,
                **pick([{"root": root, "only": only}, {"only": "rate"}]),
            },
            {"do": "cancel_holiday", "date": date},
            {"do": "limits", "symbol": root, **limit},
            {"do": "list", "symbol": symbol, "first_day": date},
            {"do": "account", "name": pick(NAMES), "max_position": pick([0, 12, 10**9, False])},
            *({"do": do, "symbol": symbol, "price": price} for do in PRICED),
            *({"do": do, "symbol": symbol} for do in ("halt", "reopen", "list", "cancel_all")),
            *({"do": do, "user": pick(NAMES)} for do in ("disable", "enable", "enable")),
            *({"do": do, **money} for do in ("deposit", "withdraw")),
            {"do": "reset_account", "account": money["account"]},
            {"do": "round", "accounts": [pick(NAMES), pick(NAMES)], "collateral": money["amount"]},
            {"do": "account", "name": pick(NAMES), "close_only": pick([True, False, False])},
            *(close, spot, rate, {"do": "import", "inputs": [rate, spot, close]}),
            {"do": "reopen", "symbol": symbol, "seconds": pick([0, 1, 86_400])},
            {"do": "limits", "symbol": symbol, **limit},
            {"do": "last_trading_day", "symbol": symbol, "date": date},
            {"do": "holiday", "date": date},
            {"do": "adjust", "root": root, "ratio": pick(["0.5", "3", "1e4", "1e-7", "1e-20"])},
            {"do": "account", "name": pick(NAMES), "type": pick(["client", "house", "staff"])},
            {"do": "account", "name": pick(NAMES[:2]), "collateral": pick(MONEY)},
            {"do": "user", "name": pick([*NAMES, "e"]), **user},
        ]
        if self.market.liquidates:
            index = self.market.underlyings[pick(["TEL", "USD"])].index or 1
            root, moved = "TEL" if index > 9 else "USD", index * pick([70, 93, 107, 130]) / 100
            options += [{"do": "index", "root": root, "price": f"{moved:.4f}"}] * 25
            options += [{"do": "account", "name": pick(NAMES), "collateral": pick(MARGINS)}] * 10
        with suppress(InputError):
            return lines.to_action(pick(options))
        return self.action()

    def command(self):
        now, roll = self.market.now, self.random.random()
        if self.slices and self.market.has_unfinished_step():
            if roll < 0.5:
                return self.slice()
            roll = self.rarely(0.5, [0.9, 0.975, 0.975, 0.99], 0.1)
        trading = any(series.phase is Phase.CONTINUOUS for series in self.market.series.values())
        if roll < (0.05 if trading and not self.market.liquidates else 0.25):
            if self.slices and self.random.random() < 0.8:
                return self.slice()
            later = [now - MINUTE, now + 7 * MINUTE, now + 5000 * MINUTE, now + 10**5 * MINUTE]
            return AdvanceTime(self.rarely(self.market.next_step, later, 0.15))
        if roll < 0.8:
            user = self.rarely(self.pick(NAMES), ["e"])
            return SubmitRequests(
                now, user, [self.request(user) for _ in range(self.pick([1, 1, 5]))]
            )
        if roll < 0.97:
            return Operate(now, self.action(), self.rarely("", ["key"]), 0 if self.slices else None)
        if roll < 0.98:
            return Disconnect(now, self.pick([*NAMES, "x"]))
        return Configure(now, self.settings())

    def slice(self):
        return TakeSlice(self.market.next_step, self.pick([0, 0, 3]), self.pick([1, 2, 5, 9]))

    def settings(self):
        products, toml = self.pick(self.configurations)
        toml = toml.replace("{start}", str(self.market.calendar.day_starts))
        with suppress(InputError):
            return settings(products, self.rarely(self.fixed, MARKETS) + toml)
        return self.settings()

    def run(self, steps):
        """Applies commands, each decoded as if from the journal. Yields (command, was refused)."""
        for _ in range(steps):
            command = DECODER.decode(msgspec.msgpack.encode(self.command()))
            before = (
                None
                if isinstance(command, AdvanceTime | SubmitRequests | TakeSlice)
                else to_snapshot(self.market)
            )
            # A command first finishes the step, even if it is then refused.
            finishes_step = self.market.has_unfinished_step()
            try:
                self.exchange.apply(command)
            except OperatorError:
                if not finishes_step:
                    assert (self.exchange.effects, self.exchange.updates) == ([], [])
                    assert before in (None, to_snapshot(self.market))
                yield command, True
            else:
                yield command, False


PRICED = ("reference", "reference", "settlement_price", "final_price")
DECODER = msgspec.msgpack.Decoder(Command)


class ReportTracker:
    """Tracks orders and positions from the reports alone."""

    def __init__(self):
        self.left = {}
        self.net = Counter()

    def read(self, exchange):
        variation, fills = Counter(), Counter()
        for report in exchange.reports:
            match report:
                case reports.Accepted():
                    self.left[report.symbol, report.user, report.id] = report.qty
                case reports.Amended():
                    self.left[report.symbol, report.user, report.order] = report.left
                case reports.Cancelled(order=order) if order:
                    assert self.left.pop((report.symbol, report.user, report.order)) == report.qty
                case reports.Busted():
                    qty = report.qty if report.side is Side.BUY else -report.qty
                    self.net[report.symbol, report.account] -= qty
                case reports.Filled():
                    self._fill(report)
                    if report.order or report.liquidity is Liquidity.LIQUIDATION:
                        fills[report.trade, report.qty, report.price_units, report.side] += 1
                case reports.SpreadFilled():
                    self._advance(report)
        trades = [(t.trade, t.qty, t.price_units) for t in exchange.published(marketdata.Trade)]
        for t in exchange.published(marketdata.SpreadTrade):
            legs = [(t.trade, t.qty, t.near_price_units), (t.trade + 1, t.qty, t.far_price_units)]
            assert [leg in trades for leg in legs] == [t.implied] * 2
            trades += legs
        assert fills == {(*trade, side): 1 for trade in trades for side in Side}
        for event in exchange.events:
            # In a small contract, the insurance fund takes what rounding leaves over.
            is_exact = hasattr(event, "result") and not event.result.is_small
            for mark in event.result.marks if is_exact else ():
                variation[event.result.symbol, event.result.date] += Fraction(mark.variation)
        assert not any(variation.values())
        for gone in exchange.published(marketdata.Delisted):
            for key in [key for key in self.net if key[0] == gone.symbol]:
                self.net[gone.successor, key[1]] = self.net.pop(key) if gone.successor else 0
                del self.net[key]

    def _advance(self, fill):
        key = (fill.symbol, fill.user, fill.order)
        assert self.left.pop(key) - fill.qty == fill.left
        if fill.left:
            self.left[key] = fill.left

    def _fill(self, fill):
        if fill.order and not fill.spread:
            self._advance(fill)
        self.net[fill.symbol, fill.account] += fill.qty if fill.side is Side.BUY else -fill.qty

    def check(self, market):
        listed = market.series.items()
        assert self.left == {
            (instrument.symbol, order.user_orders.user.name, order.id): order.remaining
            for instrument in market.instruments()
            for order in instrument.book.live_orders()
        }
        assert {key: net for key, net in self.net.items() if net} == {
            (symbol, name): position.net
            for symbol, series in listed
            for name, position in series.positions.items()
            if position.net
        }


def answers(exchange, user):
    mine = [report for name, report in exchange.deliveries if name == user]
    return [(report.id, report.symbol) for report in mine if getattr(report, "id", 0)]


def fuzz_seeds(plain, **focused):
    counts = {"": plain, **focused}
    return [(seed, focus) for focus, count in counts.items() for seed in seeds(count)]


def outcome(output):
    return [
        (
            out.session,
            [(p.user, report) for p, report in out.addressed_reports()],
            out.update_payloads(),
            out.events,
        )
        for out in output
    ]


@pytest.mark.parametrize(("seed", "focus"), fuzz_seeds(6, spreads=3, money=2, liquidation=1))
def test_the_books_balance_whatever_is_sent(seed, focus):
    fuzzer, tracker = CommandFuzzer(seed, focus), ReportTracker()
    exchange = fuzzer.exchange
    for command, refused in fuzzer.run(400):
        if isinstance(command, SubmitRequests) and not refused:
            sent = [(request.id, request.symbol) for request in command.requests]
            assert answers(exchange, command.user) == sent
        tracker.read(exchange)
        tracker.check(fuzzer.market)
        for symbol, series in fuzzer.market.series.items():
            if series.phase is Phase.CONTINUOUS:
                prices = [key[1:] for key in exchange.listener.queues if key[0] == symbol]
                bids = [price for side, price in prices if side is Side.BUY]
                assert all(p > max(bids, default=0) for side, p in prices if side is Side.SELL)
        if not isinstance(command, SubmitRequests):
            # The operator's status view must work whichever prices are pending or held.
            views.status(fuzzer.market, fuzzer.market.now, [])
            late_subscriber = FeedListener(snapshot_updates(fuzzer.market))
            assert (late_subscriber.queues, late_subscriber.latest) == (
                visible_queues(fuzzer.market),
                exchange.listener.latest,
            )


@pytest.mark.parametrize("slices", [False, True])
@pytest.mark.parametrize(
    ("seed", "focus"), fuzz_seeds(5, spreads=3, money=1, never_closes=1, liquidation=0)
)
def test_a_market_restored_at_any_point_continues_like_the_original(seed, focus, slices):
    fuzzer = CommandFuzzer(f"restore {seed}", focus, slices)
    restored = from_snapshot(to_snapshot(fuzzer.market))
    for command, _ in fuzzer.run(400):
        with suppress(OperatorError):
            machine.apply(restored, command)
        assert outcome(restored.outbox.take()) == outcome(fuzzer.exchange.output)
        if fuzzer.random.random() < (0.5 if restored.has_unfinished_step() else 0.1):
            stored = to_snapshot(restored)
            assert stored == to_snapshot(fuzzer.market)
            restored = from_snapshot(stored)
            assert to_snapshot(restored) == stored
            assert snapshot_updates(restored) == snapshot_updates(fuzzer.market)
            assert invariants.violations(restored) == []


def test_the_clock_stops_before_symbols_would_repeat():
    exchange = Exchange("2095-12-30T11:00", reference=None)
    exchange.apply(AdvanceTime(MAX_INT))
    assert exchange.market.today() == dt.date(2097, 1, 1)


def test_a_timestamp_behind_the_market_counts_as_its_time():
    exchange = Exchange()
    exchange.account("b")
    order = requests.NewOrder(1, JUN, Side.BUY, 1, 400_000)
    exchange.apply(SubmitRequests(parse_time("2008-04-14T08:00"), "b", [order]))
    assert [report.time for report in exchange.reports] == [parse_time("2008-04-14T11:00")]


@pytest.mark.parametrize(
    ("part", "field", "value", "fault"),
    [
        (
            "account",
            "flat_margin",
            1,
            "an account's initial margin is not the sum over its series",
        ),
        ("account", "balance", 1, "all money does not sum to zero"),
        ("user", "open_orders", 9, "a user's count of open orders is wrong"),
        ("level", "qty", 9, "a level's quantity is wrong"),
        ("level", "price", 410_000, "the book is crossed"),
        ("order", "price", 380_000, "an order is at the wrong level"),
        ("order", "account_rank", 3, "a queue is not by account type, then time"),
        ("order", "displayed", 0, "an order's displayed quantity is out of range"),
        ("order", "qty", 1, "an order's remaining quantity is out of range"),
        ("order", "id", 999, "an order's id is above its user's last id"),
        ("order", "stop", 1, "the stop orders do not match the orders that wait for a trigger"),
        (
            "order",
            "status",
            OrderStatus.SUSPENDED,
            "an order's status does not match where it is kept",
        ),
        ("position", "net", 9, "longs and shorts differ"),
        ("position", "cost", 9, "the positions' book values do not sum to zero"),
        ("position", "bought", 9, "contracts bought and sold differ"),
        ("position", "open_buy_qty", 9, "a position's open order quantities are wrong"),
        ("valuation", "value", 9, "an account's unrealized P&L is not the sum over its series"),
        ("account", "exposures", [], "an account's unrealized P&L is not the sum over its series"),
        ("order", "reduce_only", True, "a reduce-only order rests when it may not"),
        ("trade", "qty", 9, "the day's summary does not match its trades"),
        ("trade", "is_busted", True, "a busted trade counts for the price"),
        ("trade", "is_in_window", True, "the settlement window's totals do not match its trades"),
        (
            "market",
            "day",
            dt.date(2008, 4, 11),
            "the session is not that of the latest trading day",
        ),
        ("market", "now", parse_time("2008-04-14T17:00"), "a series trades after the day's end"),
        ("series", "expiry", dt.date(2008, 9, 26), "a product has two series in one month"),
        ("series", "open_interest", 9, "open interest is wrong"),
        ("series", "low_limit", 400_000, "an order rests outside the limits"),
        ("series", "stage", Stage.EXPIRED, "an expired series has orders"),
    ],
)
def test_the_invariants_notice_damage(part, field, value, fault):
    exchange = Exchange()
    exchange.trade(1, "40")
    exchange.buy("b1", 2, "39")
    exchange.buy("b2", 2, "39")
    exchange.sell("s1", 2, "41")
    series = exchange.market.series[JUN]
    order = series.book.bids.orders()[0]
    parts = {"series": series, "order": order, "level": order.level, "user": order.user_orders.user}
    parts |= {"position": order.position, "account": order.position.account}
    parts |= {
        "valuation": series.valuation,
        "trade": series.tape.trades[0],
        "market": exchange.market,
    }
    assert hasattr(parts[part], field)
    setattr(parts[part], field, value)
    assert any(line.endswith(fault) for line in invariants.violations(exchange.market))
