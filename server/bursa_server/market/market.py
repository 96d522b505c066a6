"""The whole state of the market. `machine.apply` is the only way to change it."""

import datetime as dt
from decimal import Decimal
from typing import Final

from sortedcontainers import SortedDict

from bursa_server.market.calendar import Calendar
from bursa_server.market.members import Account, User
from bursa_server.market.outbox import Outbox
from bursa_server.market.records import Result
from bursa_server.market.series import Series
from bursa_server.market.settings import CalendarSpec, Product, Rules, Settings
from bursa_server.market.underlying import Underlying
from bursa_server.market.values import FIRST_DATE, Boxed, OperatorError

NEVER: Final = 2**62 - 1


class Market:
    def __init__(self) -> None:
        self.settings = Settings(0, Rules(), CalendarSpec((), ((0, 0),)), {})
        self.calendar = Calendar(self.settings.calendar)
        self.now = 0
        self.stamp: Boxed = 0
        self.next_step = NEVER
        # The trading day that names the session, and the last one whose statements went out.
        self.day = FIRST_DATE
        self.stated_on = FIRST_DATE
        self.series: dict[str, Series] = {}
        # The last trading day of recently settled series, by root and expiry.
        self.retired: dict[tuple[str, dt.date], dt.date] = {}
        self.underlyings: dict[str, Underlying] = {}
        self.rates: SortedDict[dt.date, Decimal] = SortedDict()
        self.accounts: dict[str, Account] = {}
        self.users: dict[str, User] = {}
        self.last_trade = 0
        # Of the days that a price may still join.
        self.results: dict[dt.date, dict[str, Result]] = {}
        # Of operator commands already applied, oldest first.
        self.keys: dict[str, None] = {}
        self.out = Outbox("")
        self._earlier: list[Outbox] = []

    def started(self) -> bool:
        return self.settings.revision > 0

    def set_time(self, time: int) -> None:
        self.now = time
        self.stamp = time

    def today(self) -> dt.date:
        return self.calendar.date_of(self.now)

    def open_orders(self) -> int:
        return sum([user.open_orders for user in self.users.values()])

    def products(self) -> list[Product]:
        """Those in the settings, and those dropped from them whose series live on."""
        listed = [series.product for series in self.series.values()]
        return [*self.settings.products.values(), *listed]

    def turn_session(self, session: str) -> None:
        if self.out.session:
            self._earlier.append(self.out)
        self.out = Outbox(session)

    def take_output(self) -> list[Outbox]:
        """All output since the last call, one outbox a session. The last is the current one."""
        output = [*self._earlier, self.out]
        self._earlier = []
        self.out = Outbox(self.out.session)
        return output

    def no_such_symbol(self, symbol: str) -> str:
        near = [name for name in self.series if name[:3] == symbol[:3].upper()]
        names = sorted(near or self.series)
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        return f"{symbol!r} is not listed; try {listed or 'later, as no series is'}"

    def find_series(self, symbol: str) -> Series:
        if symbol not in self.series:
            raise OperatorError(self.no_such_symbol(symbol))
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
