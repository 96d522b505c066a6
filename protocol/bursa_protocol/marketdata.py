"""The updates on the public market data feed. Each travels as one MoldUDP64 message.

A spread's book has messages of its own, although they mirror those of a series. A subscriber that
does not know spreads skips those messages, whereas a known message about an unknown symbol would
break its books.
"""

import datetime as dt
from decimal import Decimal

from bursa_protocol.enums import Method, Phase, Side
from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_protocol.message import (
    Message,
    as_optional_average,
    as_optional_price,
    as_price,
    has_fine_form,
)
from bursa_protocol.names import stable_name
from bursa_protocol.ticks import TickGrid


class BaseUpdate(Message, frozen=True):
    """The base of every update.

    These fields mean the same in every update that does not describe them itself:

    - `symbol`: The series or spread.
    - `root`: The product's short name.
    - `ref`: The order's anonymous number, which identifies it within its book.
    - `decimals`: The number of decimals with which to show prices.
    """

    time: int
    """The time on the market's clock, in nanoseconds since the Unix epoch."""


@has_fine_form
@stable_name("Definition")
class Definition(BaseUpdate, frozen=True, tag=201):
    """A series was listed, or its terms are repeated or have changed.

    The feed gives no timetable. `PhaseChanged` says when a series opens and closes, and an
    operator's tools can read the hours from the admin API.
    """

    symbol: str
    root: str
    expiry: dt.date
    """The series' expiry date. For a perpetual future it is 2099-12-31, which never comes."""
    last_trading_day: dt.date
    """The last day on which the series trades."""
    multiplier_units: int
    """The contract multiplier: the money that one contract gains when the price rises by 1."""
    decimals: int
    ticks_units: tuple[tuple[int | None, int], ...]
    """The tick sizes, as a pair `[top, tick]` for each price band, in rising order. `top` is the
    highest price in the band, and is None in the last band.
    """
    max_qty: int
    """The most contracts in one order."""
    name: str = ""
    """The product's name, for people to read. It may be empty."""
    currency: str = DEFAULT_CURRENCY
    """The code of the exchange's currency."""
    timezone: str = DEFAULT_TIMEZONE
    """The IANA name of the exchange's time zone."""
    day_starts: dt.time = dt.time()
    """The local time at which the exchange's trading day begins. If it is later than midnight, the
    trading day begins on the calendar day before.
    """
    funding_hours: int | None = None
    """The hours between two funding payments of a perpetual future. Other series have None."""
    margin: Decimal | None = None
    """The initial margin of one contract."""
    maintenance_margin: Decimal | None = None
    """The maintenance margin of one contract, or None if the exchange does not liquidate."""
    margin_is_rate: bool = False
    """Whether both margins are fractions of the contract's value at the mark price, so that 0.05
    means 5%. Otherwise they are money.
    """

    multiplier = as_price()

    @property
    def is_perpetual(self) -> bool:
        """Whether the series is a perpetual future. See rules.md#perpetual-futures."""
        return self.funding_hours is not None

    @property
    def ticks(self) -> tuple[tuple[Decimal | None, Decimal], ...]:
        """The price bands of `ticks_units`, as exact prices."""
        return tuple(
            (None if top is None else self.scale.from_units(top), self.scale.from_units(tick))
            for top, tick in self.ticks_units
        )

    @property
    def grid(self) -> TickGrid:
        """The series' valid prices, in units."""
        return TickGrid(self.ticks_units)


@has_fine_form
@stable_name("PhaseChanged")
class PhaseChanged(BaseUpdate, frozen=True, tag=202):
    """A series entered a new phase of its trading day."""

    symbol: str
    phase: Phase
    """The new phase."""


@has_fine_form
@stable_name("Limits")
class Limits(BaseUpdate, frozen=True, tag=203):
    """A series' reference price and daily price limits."""

    symbol: str
    reference_units: int | None
    """The price from which the limits are measured, or None while there is none."""
    low_units: int | None
    """The lowest price allowed, or None for no limit."""
    high_units: int | None
    """The highest price allowed, or None for no limit."""

    reference = as_optional_price()
    low = as_optional_price()
    high = as_optional_price()


@has_fine_form
@stable_name("OrderAdded")
class OrderAdded(BaseUpdate, frozen=True, tag=204):
    """An order joined the order book."""

    symbol: str
    ref: int
    side: Side
    """Whether the order buys or sells."""
    qty: int
    """The number of contracts that the order shows."""
    price_units: int
    """The limit price."""
    before: int = 0
    """The `ref` of the order that it queues just ahead of, or 0 if it is last at its price."""

    price = as_price()


@has_fine_form
@stable_name("OrderResized")
class OrderResized(BaseUpdate, frozen=True, tag=205):
    """An order shows a new quantity, and keeps its place in the queue."""

    symbol: str
    ref: int
    qty: int
    """The number of contracts that the order now shows."""


@has_fine_form
@stable_name("OrderRemoved")
class OrderRemoved(BaseUpdate, frozen=True, tag=206):
    """An order left the book: it was filled, cancelled or suspended, or it lost its priority."""

    symbol: str
    ref: int


@has_fine_form
@stable_name("Trade")
class Trade(BaseUpdate, frozen=True, tag=207):
    """A trade took place. It changes no book, because separate updates do that."""

    symbol: str
    trade: int
    """The trade's number, as in `Filled`."""
    qty: int
    """The number of contracts."""
    price_units: int
    """The trade's price."""
    aggressor: Side | None
    """The side of the incoming order. It is None in an auction."""
    resting_ref: int
    """The `ref` of the resting order. It is 0 in an auction, and when the incoming order met an
    implied order.
    """

    price = as_price()


@has_fine_form
@stable_name("Indicative")
class Indicative(BaseUpdate, frozen=True, tag=208):
    """What an auction would do now. It is sent during an auction call, whenever it changes."""

    symbol: str
    price_units: int | None
    """The indicative auction price. It is None if nothing would trade, and when the call is over.
    """
    volume: int
    """The number of contracts that would trade."""
    surplus: int
    """The imbalance that would be left unmatched. It is positive for buyers and negative for
    sellers.
    """

    price = as_optional_price()


@has_fine_form
@stable_name("OpenInterest")
class OpenInterest(BaseUpdate, frozen=True, tag=209):
    """A series' open interest."""

    symbol: str
    contracts: int
    """The number of contracts held long, which equals the number held short."""


@has_fine_form
@stable_name("Settlement")
class Settlement(BaseUpdate, frozen=True, tag=210):
    """A series' settlement price. A second one for the same date corrects the first.

    A corrected final price belongs to a symbol that is no longer listed. It therefore comes after a
    new `Definition` and `PhaseChanged`, and `Delisted` follows it again.
    """

    symbol: str
    date: dt.date
    """The trading day."""
    price_units: int
    """The settlement price."""
    method: Method
    """How the price was found."""
    source_date: dt.date | None = None
    """If the price was calculated from a price of the underlying, the date of that price."""

    price = as_price()


@has_fine_form
@stable_name("Delisted")
class Delisted(BaseUpdate, frozen=True, tag=211):
    """A symbol is no longer listed."""

    symbol: str
    successor: str = ""
    """After an adjustment, the series' new symbol. Otherwise it is empty."""


@stable_name("DayEnded")
class DayEnded(BaseUpdate, frozen=True, tag=212):
    """The last update of a session."""

    next_session: str
    """The next session, as `YYYYMMDD`. The books carry over to its sequence number 1."""


@has_fine_form
@stable_name("DaySummary")
class DaySummary(BaseUpdate, frozen=True, tag=213):
    """The session's trading in a series so far.

    It is sent in a snapshot, after a `TradeBusted`, and after a match between two spread orders,
    for which no `Trade` is published. If `volume` is 0, ignore the four prices. No trade that set a
    price is left, so they hold the last settlement price or the reference price.
    """

    symbol: str
    volume: int
    """The number of contracts traded."""
    open_units: int
    """The first trade's price."""
    high_units: int
    """The highest trade price."""
    low_units: int
    """The lowest trade price."""
    last_units: int
    """The last trade's price."""

    open = as_price()
    high = as_price()
    low = as_price()
    last = as_price()


@stable_name("Channel")
class Channel(BaseUpdate, frozen=True, tag=214):
    """The snapshot service's first message, which gives the feed's address and position."""

    host: str
    """The multicast group or the host to which the feed is sent."""
    port: int
    """The port to which the feed is sent."""
    request_port: int
    """The port that takes retransmission requests. The feed is also sent from it."""
    session: str
    """The current session, as `YYYYMMDD`."""
    sequence: int
    """The sequence number of the next update."""
    identity: int
    """A number that distinguishes this exchange's history from any other's."""
    speed: int
    """The speed of the market's clock. It is 1 in real time, and 0 if the clock is moved by hand.
    """
    source: str = ""
    """The address that multicast is sent from. It is empty if unknown, and for unicast."""


@stable_name("Unavailable")
class Unavailable(BaseUpdate, frozen=True, tag=215):
    """The snapshot service refuses a client.

    It is sent instead of `Channel` to an address that is over its rate limit. It is sent after
    `Channel` to refuse a request for the feed over TCP, when that has too many readers.
    """

    text: str
    """The cause, for people to read."""


@has_fine_form
@stable_name("TradeBusted")
class TradeBusted(BaseUpdate, frozen=True, tag=216):
    """The operator cancelled a `Trade` of this session, or one leg of a `SpreadTrade`.

    It changes no book. A corrected `DaySummary` follows.
    """

    symbol: str
    trade: int
    qty: int
    price_units: int

    price = as_price()


@has_fine_form
@stable_name("Volume")
class Volume(BaseUpdate, frozen=True, tag=217):
    """The day's volume in a series that has no last price. It takes the place of `DaySummary`.

    This happens when the series has traded only as a leg of matches between two spread orders.
    """

    symbol: str
    contracts: int
    """The number of contracts traded in the session."""


@has_fine_form
@stable_name("Implied")
class Implied(BaseUpdate, frozen=True, tag=218):
    """The best prices that other books imply in a series or a spread.

    Each one replaces the one before. Until the first, there are no implied prices. See
    rules.md#implied-prices.
    """

    symbol: str
    bid_units: int | None
    """The best implied bid, or None if there is none."""
    bid_qty: int
    """The quantity at that bid, or 0 if there is none."""
    ask_units: int | None
    """The best implied offer, or None if there is none."""
    ask_qty: int
    """The quantity at that offer, or 0 if there is none."""

    bid = as_optional_price()
    ask = as_optional_price()


@has_fine_form
@stable_name("SpreadDefinition")
class SpreadDefinition(BaseUpdate, frozen=True, tag=219):
    """A calendar spread was listed, or its terms are repeated or have changed.

    It comes after the `Definition` of both legs.
    """

    symbol: str
    root: str
    near: str
    """The series that the spread's buyer buys."""
    far: str
    """The series that the spread's buyer sells."""
    decimals: int
    tick_units: int
    """The tick size."""
    max_qty: int
    """The most spreads in one order."""

    tick = as_price()

    @property
    def grid(self) -> TickGrid:
        """The spread's valid prices, in units."""
        return TickGrid(((None, self.tick_units),))


@has_fine_form
@stable_name("SpreadDelisted")
class SpreadDelisted(BaseUpdate, frozen=True, tag=220):
    """A spread is no longer listed. It comes before a leg's `Delisted`."""

    symbol: str


@has_fine_form
@stable_name("SpreadOrderAdded")
class SpreadOrderAdded(BaseUpdate, frozen=True, tag=221):
    """The same as `OrderAdded`, for a spread's book."""

    symbol: str
    ref: int
    side: Side
    qty: int
    price_units: int
    """The limit price, which may be zero or negative."""
    before: int = 0

    price = as_price()


@has_fine_form
@stable_name("SpreadOrderResized")
class SpreadOrderResized(BaseUpdate, frozen=True, tag=222):
    """The same as `OrderResized`, for a spread's book."""

    symbol: str
    ref: int
    qty: int


@has_fine_form
@stable_name("SpreadOrderRemoved")
class SpreadOrderRemoved(BaseUpdate, frozen=True, tag=223):
    """The same as `OrderRemoved`, for a spread's book."""

    symbol: str
    ref: int


@has_fine_form
@stable_name("SpreadTrade")
class SpreadTrade(BaseUpdate, frozen=True, tag=224):
    """A spread order matched. It changes no book, because separate updates do that."""

    symbol: str
    trade: int
    """The number of the near leg's trade. The far leg's trade has the next number."""
    qty: int
    """The number of spreads."""
    price_units: int
    """The spread's price, which is `near_price` less `far_price`."""
    aggressor: Side | None
    """The side of the incoming order. It is None if that order was in a leg."""
    resting_ref: int
    """The `ref` of the resting order, or 0 if the incoming order met an implied order."""
    near_price_units: int
    """The price of the near leg's trade."""
    far_price_units: int
    """The price of the far leg's trade."""
    implied: bool
    """True if it traded with orders in the legs, and false if with another spread order."""

    price = as_price()
    near_price = as_price()
    far_price = as_price()


@has_fine_form
@stable_name("SpreadSummary")
class SpreadSummary(BaseUpdate, frozen=True, tag=225):
    """The same as `DaySummary`, for a spread. It is sent in a snapshot and after a bust."""

    symbol: str
    volume: int
    """The number of spreads traded. If it is 0, ignore the four prices."""
    open_units: int
    high_units: int
    low_units: int
    last_units: int

    open = as_price()
    high = as_price()
    low = as_price()
    last = as_price()


@has_fine_form
@stable_name("MarkPrice")
class MarkPrice(BaseUpdate, frozen=True, tag=226):
    """A series' mark price and its product's index price. Each one replaces the one before.

    Without an index price, the mark price is nearly always that of the last trade, so it is only
    sent while it differs. See protocol.md#the-mark-price.
    """

    symbol: str
    price_units: int | None
    """The mark price. None means that it follows the trades and settlement prices again."""
    index_units: int | None
    """The index price, or None if the operator has given none."""

    price = as_optional_price()
    index = as_optional_average()


@stable_name("News")
class News(BaseUpdate, frozen=True, tag=227):
    """The operator published news about a product. A snapshot does not repeat it."""

    root: str
    text: str
    """The news, for people to read. It has at most 280 characters."""


@has_fine_form
@stable_name("FundingRate")
class FundingRate(BaseUpdate, frozen=True, tag=228):
    """A perpetual future's next funding. Each one replaces the one before. See rules.md#funding."""

    symbol: str
    rate: Decimal | None
    """The rate that the interval's samples so far would give, as a fraction. It is None while there
    is no sample, and no funding is paid if that stays so.
    """
    next_funding: int
    """The time of the next funding, in nanoseconds since the Unix epoch."""


@has_fine_form
@stable_name("Funding")
class Funding(BaseUpdate, frozen=True, tag=229):
    """The positions in a perpetual future paid funding. See rules.md#funding."""

    symbol: str
    rate: Decimal
    """The funding rate, as a fraction. If it is positive, longs pay shorts."""
    price_units: int
    """The mark price at which the positions were valued."""

    price = as_price()


@stable_name("EventEnded")
class EventEnded(Message, frozen=True, tag=230):
    """The updates since the previous one are a whole event, so the books are consistent now.

    It has a sequence number like any update. It has no fields, not even a time, because it follows
    nearly every request. See protocol.md#events.
    """


@stable_name("SettlementRecord")
class SettlementRecord(Message, frozen=True, tag=231):
    """One price in the answer to a request for protocol.md#settlement-history."""

    time: int
    """When the price was published, in nanoseconds since the Unix epoch. It is 0 if unknown."""
    symbol: str
    """The symbol that the series had on that day."""
    date: dt.date
    """The trading day."""
    price: Decimal
    """The settlement price."""
    method: Method
    """How the price was found."""
    basis: str
    """The trades, order or inputs from which the price was calculated, for people to read."""
    volume: int
    """The number of contracts traded on that day."""
    open_interest: int
    """The open interest at the close. It is 0 for a final price."""
    replaces: Decimal | None = None
    """If this is a correction, the price that it replaces."""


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
    | MarkPrice
    | News
    | FundingRate
    | Funding
)
# Everything that has a sequence number on the feed.
FeedMessage = Update | EventEnded
