"""The whole state of the market. `machine.apply` is the only way to change it."""

import datetime as dt
from decimal import Decimal
from typing import Final

from sortedcontainers import SortedDict

from bursa_protocol.enums import SelfTrade
from bursa_protocol.labels import currency_label
from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE, money_to_units
from bursa_server.market.accounts.account import EXCHANGE_USER, Account, User
from bursa_server.market.inputs.hours import seconds_to_end
from bursa_server.market.inputs.settings import CalendarSpec, ProductSpec, Rules, Settings, UserSpec
from bursa_server.market.inputs.values import FIRST_DATE, OperatorError
from bursa_server.market.jobs.job_queue import JobQueue
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.jobs.timers import NEVER, TimerQueue
from bursa_server.market.output.outbox import EXAMINED_PER_WORK, Outbox
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.calendar import Calendar
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import Tape
from bursa_server.market.products.underlying import Underlying
from bursa_server.market.revisions import Revision
from bursa_server.market.watchlist import Watchlist


class Market:
    """Everything that the market knows. The rules are functions that take this object."""

    def __init__(self) -> None:
        self.outbox: Final = Outbox()
        # The number of the current match event, which is one request, operator action or scheduled
        # step. The limit on trades applies to each of them separately.
        self.match_event = 0
        # Rises whenever `series` or `spreads` changes, so that callers need not compare them.
        self.listings_version = 0
        self.clear()

    def clear(self) -> None:
        """Resets the market to one that has not started, and keeps the output in its outbox."""
        self._by_root: dict[str, list[Series]] = {}
        self.apply_settings(Settings(0, Rules(), CalendarSpec((), ((0, 0),)), {}))
        self.calendar = Calendar(self.settings.calendar)
        self.now = 0
        # The time at which the next scheduled step, such as an open or a close, is due. It is `now`
        # while a step is unfinished.
        self.next_step = NEVER
        self.timers = TimerQueue()
        self.jobs = JobQueue()
        # The trading day of the current session, and the last day whose statements were sent.
        self.day = FIRST_DATE
        self.last_statement_day = FIRST_DATE
        self.series: dict[str, Series] = {}
        self.spreads: dict[str, Spread] = {}
        # The linked instruments that the current request has changed so far.
        self.changed_instruments: list[Instrument] = []
        self.listings_version += 1
        self._spreads_by_root: dict[str, list[Spread]] = {}
        # The products whose spreads may no longer match their series.
        self.relisted_roots: dict[str, None] = {}
        self._last_close: dt.time | None = None
        # The last trading day of recently settled series, by root and expiry.
        self.retired: dict[tuple[str, dt.date], dt.date] = {}
        # Settled series whose final price may still be corrected. They hold no positions.
        self.correctable: dict[str, Series] = {}
        # The first day of each extra series that is yet to be listed, by root and expiry.
        self.planned: dict[tuple[str, dt.date], dt.date] = {}
        self.underlyings: dict[str, Underlying] = {}
        # The yearly interest rate in percent, by the date from which it applies.
        self.rates: SortedDict[dt.date, Decimal] = SortedDict()
        self.accounts: dict[str, Account] = {}
        self.users: dict[str, User] = {}
        self.exchange_user = User(EXCHANGE_USER, UserSpec(()))
        # The watchlist is empty, and nothing touches it, unless the exchange liquidates.
        self.liquidates = False
        self.watchlist = Watchlist()
        # The exchange's own money: all fees so far, less rebates, and all that the insurance fund
        # has gained. These two and the accounts' profits sum to zero.
        self.fee_income = 0
        self.insurance_gain = 0
        # The number of the latest trade in any series.
        self.last_trade = 0
        # The settlement results by date and symbol, for the days that may still get or change a
        # price.
        self.results: dict[dt.date, dict[str, SettlementResult]] = {}
        # The idempotency keys of the operator actions already applied, oldest first.
        self.keys: dict[str, None] = {}

    def started(self) -> bool:
        """Returns whether the market has been given its first settings."""
        return self.settings.revision > 0

    def apply_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.revision = Revision(settings.revision)
        self.has_fine_products = any(p.scale() is FINE for p in settings.products.values())
        # Matching reads these rules often, and a struct's fields are slow to read.
        self.max_trades_at_once = settings.rules.max_trades_at_once
        self.gains_count = settings.rules.gains_count
        self.reduce_only_rests = settings.rules.reduce_only_rests
        self.default_stp = SelfTrade[settings.rules.self_trade_prevention.upper()]
        self.relisted_roots = dict.fromkeys(self._by_root)
        self._valid_from: dt.date | None = None
        self._valid_until = FIRST_DATE
        self._last_close = None

    def has_unfinished_step(self) -> bool:
        """Returns whether the market is between two slices of a scheduled step."""
        return self.next_step == self.now

    def set_time(self, time: int) -> None:
        self.now = time
        self.outbox.now = time

    def request_check(self) -> None:
        """Has the accounts checked at the next whole second. See rules.md#the-check."""
        if self.liquidates and self.watchlist.check_time == NEVER:
            self.watchlist.check_time = (self.now // SECOND + 1) * SECOND
            self.next_step = min(self.next_step, self.watchlist.check_time)

    def note_change(self, account: Account) -> None:
        """Has the next check examine an account, whose balance or position has changed."""
        if self.liquidates and account.is_margined:
            self.watchlist.add_changed(account.name)

    def today(self) -> dt.date:
        """Returns the current date, which changes at the market's `day_starts`.

        Unlike `day`, it may be a date on which the market is closed.
        """
        return self.calendar.date_of(self.now)

    def last_valid_day(self) -> dt.date:
        """Returns the last date to which a new order can live. See rules.md#time-in-force."""
        # Every good-till-cancelled order asks for this, and arithmetic with dates is slow.
        if self._valid_from is not self.day:
            self._valid_from = self.day
            self._valid_until = self.day + dt.timedelta(days=self.settings.rules.validity_days)
        return self._valid_until

    def next_close(self, series: Series) -> dt.date:
        """Returns the date of the series' next close. A day closed at short notice has none."""
        is_ahead = not series.has_closed_today() and self.calendar.is_trading_day(self.day)
        return self.day if is_ahead else self.calendar.after(self.day)

    @property
    def timezone(self) -> str:
        """The name of the market's time zone."""
        return self.calendar.timezone

    def insurance_fund(self) -> int:
        """Returns the fund's balance. See rules.md#the-insurance-fund."""
        return money_to_units(self.settings.rules.insurance_fund) + self.insurance_gain

    def currency_label(self) -> str:
        """Returns the word that follows an amount of money in a message."""
        return currency_label(self.settings.rules.currency)

    def new_tape(self, product: ProductSpec) -> Tape:
        """Returns an empty tape for the current session."""
        tape = Tape(1)
        self.configure_tape(tape, product)
        return tape

    def configure_tape(self, tape: Tape, product: ProductSpec) -> None:
        """Tells a tape which trades to keep for the current session's settlement price."""
        tape.keep_recent(product.settlement_trades or self.settings.rules.settlement_trades)
        window = product.settlement_window
        tape.window_from = 0 if window is None else self.calendar.begins(self.day, window[0])
        tape.window_before = 0 if window is None else self.calendar.ends(self.day, window[1])

    def open_orders(self) -> int:
        return sum([user.open_orders for user in self.users.values()])

    def products(self) -> list[ProductSpec]:
        return list(self.products_by_root().values())

    def products_by_root(self) -> dict[str, ProductSpec]:
        """Returns the configured products, and then removed ones that still have listed series."""
        found = dict(self.settings.products)
        for series in self.series.values():
            found.setdefault(series.root, series.product)
        return found

    def last_close(self) -> dt.time:
        """Returns the time of day at which the last product closes."""
        if self._last_close is None:
            day_starts = self.calendar.day_starts
            closes = {product.close for product in self.products()} or {dt.time(16, 30)}
            self._last_close = max([(seconds_to_end(day_starts, hour), hour) for hour in closes])[1]
        return self._last_close

    def spreads_in(self, root: str) -> list[Spread]:
        """Returns a product's spreads."""
        return list(self._spreads_by_root.get(root, []))

    def series_of(self, root: str) -> list[Series]:
        return list(self._by_root.get(root, []))

    def spreads_of(self, series: Series) -> list[Spread]:
        """Returns the spreads that have the series as a leg."""
        return [
            instrument for instrument in series.linked_instruments if isinstance(instrument, Spread)
        ]

    def instruments(self) -> list[Instrument]:
        """Returns every listed series, and then every listed spread."""
        return [*self.series.values(), *self.spreads.values()]

    def instrument(self, symbol: str) -> Instrument | None:
        """Returns the listed series or spread with that symbol, if there is one."""
        return self.series.get(symbol) or self.spreads.get(symbol)

    def mark_changed(self, instrument: Instrument) -> None:
        """Notes that a linked book has changed, for `continuous.after_book_change`."""
        for changed in self.changed_instruments:
            if changed is instrument:
                return
        self.changed_instruments.append(instrument)

    def add(self, series: Series) -> None:
        self.series[series.symbol] = series
        self._by_root.setdefault(series.root, []).append(series)
        self._listings_changed(series.root)
        series.listing_number = self.listings_version

    def remove(self, series: Series) -> None:
        del self.series[series.symbol]
        self._by_root[series.root].remove(series)
        self.timers.cancel(StepKind.TRANSITION, series.symbol)
        self.timers.cancel(StepKind.FUNDING, series.symbol)
        self._listings_changed(series.root)

    def _listings_changed(self, root: str) -> None:
        self.listings_version += 1
        self.relisted_roots[root] = None
        if root not in self.settings.products:
            self._last_close = None

    def add_spread(self, spread: Spread) -> None:
        self.spreads[spread.symbol] = spread
        self._spreads_by_root.setdefault(spread.near.root, []).append(spread)

    def remove_spread(self, spread: Spread) -> None:
        del self.spreads[spread.symbol]
        self._spreads_by_root[spread.near.root].remove(spread)

    def retire(self, series: Series) -> None:
        """Removes a series that has been finally settled, so that it is not listed again."""
        self.remove(series)
        self.retired[series.root, series.expiry] = series.last_day

    def reject_unlisted(self, symbol: str) -> Rejection:
        """Returns the rejection for an unknown symbol. It suggests similar symbols, or else any."""
        self.outbox.orders_examined += EXAMINED_PER_WORK * len(self.series)
        candidates = list(self.spreads if "-" in symbol and self.spreads else self.series)
        similar = [name for name in candidates if name[:3] == symbol[:3].upper()]
        names = sorted(similar or candidates)
        if not names:
            return reject(RejectionKind.NOTHING_LISTED, symbol=symbol)
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        return reject(RejectionKind.UNLISTED, symbol=symbol, listed=listed)

    def find_series(self, symbol: str) -> Series:
        """Returns a listed series. Every `find` method raises OperatorError if there is none."""
        if symbol in self.spreads:
            raise OperatorError(f"{symbol} is a spread, which follows its legs: name one of those")
        if symbol not in self.series:
            raise OperatorError(self.reject_unlisted(symbol).text)
        return self.series[symbol]

    def find_underlying(self, root: str) -> Underlying:
        if root not in self.underlyings:
            roots = ", ".join(self.underlyings)
            raise OperatorError(f"there is no product {root!r}; the roots are {roots}")
        return self.underlyings[root]

    def find_account(self, name: str) -> Account:
        if name not in self.accounts:
            raise OperatorError(f"there is no account {name!r}")
        return self.accounts[name]

    def find_user(self, name: str) -> User:
        if name not in self.users:
            raise OperatorError(f"there is no user {name!r}")
        return self.users[name]
