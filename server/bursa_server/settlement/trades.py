"""Builds a row for each trade from its two fills, for the daily report and for the export."""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Final, Protocol, TypeVar

import msgspec

from bursa_protocol import Busted, Filled, Side, decode_report
from bursa_protocol.enums import Liquidity
from bursa_server.errors import StorageError
from bursa_server.settlement.cells import Row, time_cell

COLUMNS: Final = (
    "date", "trade", "time", "symbol", "price", "qty", "buyer", "seller", "aggressor",
    "buy_user", "sell_user", "buy_order", "sell_order", "buy_fee", "sell_fee", "busted",
    "buy_spread", "sell_spread",
)  # fmt: skip

_LONG_ARRAY: Final = 0xDC
_TAKERS: Final = (Liquidity.TAKER, Liquidity.LIQUIDATION)

_ReportT = TypeVar("_ReportT", Busted, Filled)
# The time of each bust, by the number of its trade.
BustTimes = dict[int, int]


class SessionReports(Protocol):
    """The encoded reports that were sent to each user in one session."""

    def count(self, user: str) -> int: ...
    def payloads(self, user: str) -> Iterator[bytes]: ...


def pair_fills(fills: Iterable[Filled]) -> Iterator[tuple[Filled, Filled]]:
    """Yields the buy and the sell of each trade. `fills` must be in the order of trade numbers."""
    remaining = iter(fills)
    for one in remaining:
        other = next(remaining, None)
        if other is None or other.trade != one.trade:
            raise StorageError(f"the stored reports have only one side of trade {one.trade}")
        yield (one, other) if one.side is Side.BUY else (other, one)


def row(date: dt.date, buy: Filled, sell: Filled, busts: BustTimes, timezone: str) -> Row:
    """Returns a trade's cells, in the order of `COLUMNS`."""
    busted = time_cell(busts[buy.trade], timezone) if buy.trade in busts else None
    # If both orders were resting, the spread order is the aggressor, because it entered the leg's
    # book as an implied order.
    takers = [fill for fill in (buy, sell) if fill.liquidity in _TAKERS]
    takers += [fill for fill in (buy, sell) if fill.spread]
    aggressor = takers[0].side if takers else None
    return (
        date, buy.trade, time_cell(buy.time, timezone), buy.symbol, buy.price, buy.qty, buy.account,
        sell.account, aggressor, buy.user, sell.user, buy.order, sell.order, buy.fee, sell.fee,
        busted, buy.spread or None, sell.spread or None,
    )  # fmt: skip


def session_rows(
    date: dt.date, session: SessionReports, users: list[str], timezone: str
) -> Iterator[Row]:
    """Yields the rows of one session's trades.

    They are built from the users' reports, which are on disk already. The trades report therefore
    costs no memory or time while the market trades.
    """
    busts = {bust.trade: bust.time for user in users for bust in _reports(session, user, Busted)}
    fills_by_user = [_fills(session, user) for user in users if session.count(user)]
    for buy, sell in pair_fills(heapq.merge(*fills_by_user, key=attrgetter("trade"))):
        yield row(date, buy, sell, busts, timezone)


def _fills(session: SessionReports, user: str) -> Iterator[Filled]:
    """Returns the user's own fills. The stream of a drop copy also has those of other users."""
    return (fill for fill in _reports(session, user, Filled) if fill.user == user)


def _reports(session: SessionReports, user: str, kind: type[_ReportT]) -> Iterator[_ReportT]:
    # A report's tag follows its array header, so most other reports need not be decoded.
    tags = tuple(msgspec.msgpack.encode(form.__struct_config__.tag) for form in (kind, kind.Fine))
    for payload in session.payloads(user):
        # The header of an array with more than 15 items has three bytes, and otherwise one.
        start = 3 if payload[0] == _LONG_ARRAY else 1
        if payload.startswith(tags, start) and isinstance(report := decode_report(payload), kind):
            yield report
