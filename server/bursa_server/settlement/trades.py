"""A row for each trade, made from its two fills."""

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Final, Protocol, TypeVar

import msgspec

from bursa_protocol import Busted, Filled, Side, decode_report
from bursa_protocol.enums import Liquidity
from bursa_server.errors import StorageError
from bursa_server.settlement.cells import Row, moment

COLUMNS: Final = (
    "date", "trade", "time", "symbol", "price", "qty", "buyer", "seller", "aggressor",
    "buy_user", "sell_user", "buy_order", "sell_order", "buy_fee", "sell_fee", "busted",
    "buy_spread", "sell_spread",
)  # fmt: skip

_Kind = TypeVar("_Kind", Busted, Filled)
# When each busted trade was busted, by its number.
Busts = dict[int, int]


class SessionReports(Protocol):
    """The reports that each user got on one day."""

    def count(self, user: str) -> int: ...
    def payloads(self, user: str) -> Iterator[bytes]: ...


def pairs(fills: Iterable[Filled]) -> Iterator[tuple[Filled, Filled]]:
    """Each trade's buy and sell, from fills in the order of their trades."""
    each = iter(fills)
    for one in each:
        other = next(each, None)
        if other is None or other.trade != one.trade:
            raise StorageError(f"the stored reports have only one side of trade {one.trade}")
        yield (one, other) if one.side is Side.BUY else (other, one)


def row(date: dt.date, buy: Filled, sell: Filled, busts: Busts, timezone: str) -> Row:
    busted = moment(busts[buy.trade], timezone) if buy.trade in busts else None
    # Where both orders rested, the spread's came into the leg's book.
    takers = [fill for fill in (buy, sell) if fill.liquidity is Liquidity.TAKER]
    takers += [fill for fill in (buy, sell) if fill.spread]
    aggressor = takers[0].side if takers else None
    return (
        date, buy.trade, moment(buy.time, timezone), buy.symbol, buy.price, buy.qty, buy.account,
        sell.account, aggressor, buy.user, sell.user, buy.order, sell.order, buy.fee, sell.fee,
        busted, buy.spread or None, sell.spread or None,
    )  # fmt: skip


def of_session(
    date: dt.date, session: SessionReports, users: list[str], timezone: str
) -> Iterator[Row]:
    """The day's reports are on disk already, so nothing is kept or done while it trades."""
    busts = {each.trade: each.time for user in users for each in _reports(session, user, Busted)}
    own = [_fills(session, user) for user in users if session.count(user)]
    for buy, sell in pairs(heapq.merge(*own, key=attrgetter("trade"))):
        yield row(date, buy, sell, busts, timezone)


def _fills(session: SessionReports, user: str) -> Iterator[Filled]:
    """A drop copy's stream has other users' too."""
    return (fill for fill in _reports(session, user, Filled) if fill.user == user)


def _reports(session: SessionReports, user: str, kind: type[_Kind]) -> Iterator[_Kind]:
    # A report's tag comes right after its length, so most need not be decoded.
    (tag,) = msgspec.msgpack.encode(kind.__struct_config__.tag)
    for payload in session.payloads(user):
        if tag in payload[:4] and isinstance(report := decode_report(payload), kind):
            yield report
