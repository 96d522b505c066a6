"""The whole state of the market. `machine.apply` is the only way to change it."""

import datetime as dt
from decimal import Decimal
from typing import Final

from sortedcontainers import SortedDict

from bursa_protocol.labels import currency_label
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.inputs.settings import CalendarSpec, ProductSpec, Rules, Settings
from bursa_server.market.inputs.values import FIRST_DATE, OperatorError
from bursa_server.market.output.outbox import Outbox
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.calendar import Calendar
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.products.tape import Tape
from bursa_server.market.products.underlying import Underlying
from bursa_server.market.revisions import Revision

NEVER: Final = 2**62 - 1


class Market:
    def __init__(self) -> None:
        self.outbox = Outbox()
        # Counts requests, actions and scheduled steps. Each renews the users' trades at once.
        self.event_number = 0
        # Counts the changes to `series` and `spreads`, so that others need not compare them all.
        self.listings_version = 0
        self.clear()

    def clear(self) -> None:
        """To a market that has not started. Output that is waiting stays."""
        self.settings = Settings(0, Rules(), CalendarSpec((), ((0, 0),)), {})
        self.revision = Revision(0)
        self.calendar = Calendar(self.settings.calendar)
        self.now = 0
        self.next_step = NEVER
        # The trading day that names the session, and the last one whose statements went out.
        self.day = FIRST_DATE
        self.last_statement_day = FIRST_DATE
        self.series: dict[str, Series] = {}
        self.spreads: dict[str, Spread] = {}
        # Linked books that the request under way has changed, and that await their follow-up.
        self.changed_instruments: list[Instrument] = []
        self.listings_version += 1
        self._by_root: dict[str, list[Series]] = {}
        # The last trading day of recently settled series, by root and expiry.
        self.retired: dict[tuple[str, dt.date], dt.date] = {}
        # Settled series whose final price may still be corrected. They hold no positions.
        self.correctable: dict[str, Series] = {}
        # The first day of each extra series that is yet to be listed, by root and expiry.
        self.planned: dict[tuple[str, dt.date], dt.date] = {}
        self.underlyings: dict[str, Underlying] = {}
        self.rates: SortedDict[dt.date, Decimal] = SortedDict()
        self.accounts: dict[str, Account] = {}
        self.users: dict[str, User] = {}
        self.last_trade = 0
        # Of the days that a price may still join.
        self.results: dict[dt.date, dict[str, SettlementResult]] = {}
        # Of operator commands already applied, oldest first.
        self.keys: dict[str, None] = {}

    def started(self) -> bool:
        return self.settings.revision > 0

    def apply_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.revision = Revision(settings.revision)

    def set_time(self, time: int) -> None:
        self.now = time
        self.outbox.now = time

    def today(self) -> dt.date:
        """It turns at `day_starts`. Unlike `day`, it may be a date on which the market is shut."""
        return self.calendar.date_of(self.now)

    def last_valid_day(self) -> dt.date:
        """The latest date that an order entered now can live to: rules.md#validity."""
        return self.day + dt.timedelta(days=self.settings.rules.validity_days)

    def next_close(self, series: Series) -> dt.date:
        """The session's day has none if it was shut at short notice."""
        is_ahead = not series.has_closed_today() and self.calendar.is_trading_day(self.day)
        return self.day if is_ahead else self.calendar.after(self.day)

    @property
    def timezone(self) -> str:
        """Its name, for those who show a time to people."""
        return self.calendar.timezone

    def currency_label(self) -> str:
        """The word after an amount."""
        return currency_label(self.settings.rules.currency)

    def new_tape(self, product: ProductSpec) -> Tape:
        tape = Tape(1)
        self.configure_tape(tape, product)
        return tape

    def configure_tape(self, tape: Tape, product: ProductSpec) -> None:
        """Has it keep what the session's settlement price will need."""
        tape.keep_recent(product.settlement_trades or self.settings.rules.settlement_trades)
        window = product.settlement_window
        tape.window_from = 0 if window is None else self.calendar.begins(self.day, window[0])
        tape.window_before = 0 if window is None else self.calendar.ends(self.day, window[1])

    def open_orders(self) -> int:
        return sum([user.open_orders for user in self.users.values()])

    def products(self) -> list[ProductSpec]:
        return list(self.products_by_root().values())

    def products_by_root(self) -> dict[str, ProductSpec]:
        """Those in the settings, and then those dropped from them whose series live on."""
        found = dict(self.settings.products)
        for series in self.series.values():
            found.setdefault(series.root, series.product)
        return found

    def series_of(self, root: str) -> list[Series]:
        return list(self._by_root.get(root, []))

    def spreads_of(self, series: Series) -> list[Spread]:
        """Those that it is a leg of."""
        return [instrument for instrument in series.linked if isinstance(instrument, Spread)]

    def instruments(self) -> list[Instrument]:
        return [*self.series.values(), *self.spreads.values()]

    def instrument(self, symbol: str) -> Instrument | None:
        return self.series.get(symbol) or self.spreads.get(symbol)

    def mark_changed(self, instrument: Instrument) -> None:
        for each in self.changed_instruments:
            if each is instrument:
                return
        self.changed_instruments.append(instrument)

    def add(self, series: Series) -> None:
        self.series[series.symbol] = series
        self._by_root.setdefault(series.root, []).append(series)
        self.listings_version += 1

    def remove(self, series: Series) -> None:
        del self.series[series.symbol]
        self._by_root[series.root].remove(series)
        self.listings_version += 1

    def retire(self, series: Series) -> None:
        self.remove(series)
        self.retired[series.root, series.expiry] = series.last_day

    def reject_unlisted(self, symbol: str) -> Rejection:
        """Suggests the symbols that start alike, or else any."""
        self.outbox.orders_examined += 8 * len(self.series)
        alike = list(self.spreads if "-" in symbol and self.spreads else self.series)
        near = [name for name in alike if name[:3] == symbol[:3].upper()]
        names = sorted(near or alike)
        if not names:
            return reject(RejectionKind.NOTHING_LISTED, symbol=symbol)
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        return reject(RejectionKind.UNLISTED, symbol=symbol, listed=listed)

    def find_series(self, symbol: str) -> Series:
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
