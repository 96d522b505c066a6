"""The updates on the public market data feed. Each travels as one MoldUDP64 message.

A spread's book has messages of its own, although they mirror those of a series. A subscriber that
does not know spreads skips those messages, whereas a known message about an unknown symbol would
break its books.
"""

import datetime as dt
from decimal import Decimal

from bursa_protocol.enums import Method, Phase, Side
from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_protocol.message import Message, as_optional_price, as_price
from bursa_protocol.names import stable_name
from bursa_protocol.ticks import TickGrid
from bursa_protocol.units import price_from_units


class BaseUpdate(Message, frozen=True):
    """`time` is the market's time, in nanoseconds since the Unix epoch."""

    time: int


@stable_name("Definition")
class Definition(BaseUpdate, frozen=True, tag=201):
    """A series was listed, or its terms changed.

    `ticks_units` holds a pair for each price band: its highest price and its tick. The last band
    has no highest price. `name` is the product's name. `currency`, `timezone` and `day_starts`, the
    local time at which a trading day begins, are the same for all series of an exchange.
    """

    symbol: str
    root: str
    expiry: dt.date
    last_trading_day: dt.date
    multiplier_units: int
    decimals: int
    ticks_units: tuple[tuple[int | None, int], ...]
    max_qty: int
    name: str = ""
    currency: str = DEFAULT_CURRENCY
    timezone: str = DEFAULT_TIMEZONE
    day_starts: dt.time = dt.time()

    multiplier = as_price()

    @property
    def ticks(self) -> tuple[tuple[Decimal | None, Decimal], ...]:
        """The price bands of `ticks_units`, as exact prices."""
        return tuple(
            (None if top is None else price_from_units(top), price_from_units(tick))
            for top, tick in self.ticks_units
        )

    @property
    def grid(self) -> TickGrid:
        """The series' valid prices, in units."""
        return TickGrid(self.ticks_units)


@stable_name("PhaseChanged")
class PhaseChanged(BaseUpdate, frozen=True, tag=202):
    """A series entered a new phase of its trading day."""

    symbol: str
    phase: Phase


@stable_name("Limits")
class Limits(BaseUpdate, frozen=True, tag=203):
    """A series' reference price and daily price limits. Each is None if there is none."""

    symbol: str
    reference_units: int | None
    low_units: int | None
    high_units: int | None

    reference = as_optional_price()
    low = as_optional_price()
    high = as_optional_price()


@stable_name("OrderAdded")
class OrderAdded(BaseUpdate, frozen=True, tag=204):
    """An order joined its price's queue, just ahead of order `before`, or last if that is 0."""

    symbol: str
    ref: int
    side: Side
    qty: int
    price_units: int
    before: int = 0

    price = as_price()


@stable_name("OrderResized")
class OrderResized(BaseUpdate, frozen=True, tag=205):
    """An order now displays `qty`, and keeps its place in the queue."""

    symbol: str
    ref: int
    qty: int


@stable_name("OrderRemoved")
class OrderRemoved(BaseUpdate, frozen=True, tag=206):
    """An order left the book: it was filled, cancelled or suspended, or it lost its priority."""

    symbol: str
    ref: int


@stable_name("Trade")
class Trade(BaseUpdate, frozen=True, tag=207):
    """A trade took place. Separate updates change the book.

    In an auction, `aggressor` is None and `resting_ref` is 0.
    """

    symbol: str
    trade: int
    qty: int
    price_units: int
    aggressor: Side | None
    resting_ref: int

    price = as_price()


@stable_name("Indicative")
class Indicative(BaseUpdate, frozen=True, tag=208):
    """What an auction would do now. `surplus` is positive for buyers and negative for sellers."""

    symbol: str
    price_units: int | None
    volume: int
    surplus: int

    price = as_optional_price()


@stable_name("OpenInterest")
class OpenInterest(BaseUpdate, frozen=True, tag=209):
    """The number of contracts held long in a series, which equals the number held short."""

    symbol: str
    contracts: int


@stable_name("Settlement")
class Settlement(BaseUpdate, frozen=True, tag=210):
    """A series' settlement price for `date`.

    If it was worked out from a price of the underlying, `source_date` is the date of that price.
    """

    symbol: str
    date: dt.date
    price_units: int
    method: Method
    source_date: dt.date | None = None

    price = as_price()


@stable_name("Delisted")
class Delisted(BaseUpdate, frozen=True, tag=211):
    """A symbol is no longer listed. After an adjustment, the series continues as `successor`."""

    symbol: str
    successor: str = ""


@stable_name("DayEnded")
class DayEnded(BaseUpdate, frozen=True, tag=212):
    """The last update of a session. The books carry over to sequence 1 of `next_session`."""

    next_session: str


@stable_name("DaySummary")
class DaySummary(BaseUpdate, frozen=True, tag=213):
    """The session's trading in a series so far.

    It is sent in a snapshot, after a bust, and after a trade for which no `Trade` is published. If
    `volume` is 0, the four prices do not come from any trade.
    """

    symbol: str
    volume: int
    open_units: int
    high_units: int
    low_units: int
    last_units: int

    open = as_price()
    high = as_price()
    low = as_price()
    last = as_price()


@stable_name("Channel")
class Channel(BaseUpdate, frozen=True, tag=214):
    """The snapshot service's first message. It says where the feed is sent and how far it has got.

    `identity` distinguishes one exchange's history from another's, and `speed` is the speed of its
    clock. `source` is the address that multicast is sent from, if that is known.
    """

    host: str
    port: int
    request_port: int
    session: str
    sequence: int
    identity: int
    speed: int
    source: str = ""


@stable_name("Unavailable")
class Unavailable(BaseUpdate, frozen=True, tag=215):
    """The snapshot service refuses a client.

    It is sent instead of `Channel` to refuse a connection, or after `Channel` to refuse a request
    for the feed over TCP.
    """

    text: str


@stable_name("TradeBusted")
class TradeBusted(BaseUpdate, frozen=True, tag=216):
    """The operator cancelled a trade of this session. A corrected `DaySummary` follows."""

    symbol: str
    trade: int
    qty: int
    price_units: int

    price = as_price()


@stable_name("Volume")
class Volume(BaseUpdate, frozen=True, tag=217):
    """The day's volume in a series that has no last price. It takes the place of `DaySummary`.

    This happens when the series has traded only as a leg of matches between two spread orders.
    """

    symbol: str
    contracts: int


@stable_name("Implied")
class Implied(BaseUpdate, frozen=True, tag=218):
    """The best bid and ask that other books imply in a series or a spread. None means no price."""

    symbol: str
    bid_units: int | None
    bid_qty: int
    ask_units: int | None
    ask_qty: int

    bid = as_optional_price()
    ask = as_optional_price()


@stable_name("SpreadDefinition")
class SpreadDefinition(BaseUpdate, frozen=True, tag=219):
    """A spread was listed, or its terms changed. Buying it buys `near` and sells `far`."""

    symbol: str
    root: str
    near: str
    far: str
    decimals: int
    tick_units: int
    max_qty: int

    tick = as_price()

    @property
    def grid(self) -> TickGrid:
        """The spread's valid prices, in units."""
        return TickGrid(((None, self.tick_units),))


@stable_name("SpreadDelisted")
class SpreadDelisted(BaseUpdate, frozen=True, tag=220):
    """A spread is no longer listed."""

    symbol: str


@stable_name("SpreadOrderAdded")
class SpreadOrderAdded(BaseUpdate, frozen=True, tag=221):
    """The same as `OrderAdded`, for a spread's book."""

    symbol: str
    ref: int
    side: Side
    qty: int
    price_units: int
    before: int = 0

    price = as_price()


@stable_name("SpreadOrderResized")
class SpreadOrderResized(BaseUpdate, frozen=True, tag=222):
    """The same as `OrderResized`, for a spread's book."""

    symbol: str
    ref: int
    qty: int


@stable_name("SpreadOrderRemoved")
class SpreadOrderRemoved(BaseUpdate, frozen=True, tag=223):
    """The same as `OrderRemoved`, for a spread's book."""

    symbol: str
    ref: int


@stable_name("SpreadTrade")
class SpreadTrade(BaseUpdate, frozen=True, tag=224):
    """A spread order matched.

    `trade` is the near leg's trade number, and the far leg's trade has the next number. `implied`
    is true if it traded with orders in the legs, and false if with another spread order.
    `aggressor` is None if the incoming order was in a leg.
    """

    symbol: str
    trade: int
    qty: int
    price_units: int
    aggressor: Side | None
    resting_ref: int
    near_price_units: int
    far_price_units: int
    implied: bool

    price = as_price()
    near_price = as_price()
    far_price = as_price()


@stable_name("SpreadSummary")
class SpreadSummary(BaseUpdate, frozen=True, tag=225):
    """The same as `DaySummary`, for a spread."""

    symbol: str
    volume: int
    open_units: int
    high_units: int
    low_units: int
    last_units: int

    open = as_price()
    high = as_price()
    low = as_price()
    last = as_price()


Update = (
    Definition
    | PhaseChanged
    | Limits
    | OrderAdded
    | OrderResized
    | OrderRemoved
    | Trade
    | Indicative
    | OpenInterest
    | Settlement
    | Delisted
    | DayEnded
    | DaySummary
    | Channel
    | Unavailable
    | TradeBusted
    | Volume
    | Implied
    | SpreadDefinition
    | SpreadDelisted
    | SpreadOrderAdded
    | SpreadOrderResized
    | SpreadOrderRemoved
    | SpreadTrade
    | SpreadSummary
)
