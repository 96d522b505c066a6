"""The integer codes that messages carry."""

from enum import IntEnum
from typing import Self

from bursa_protocol.names import stable_name


class Code(IntEnum):
    """A value that is an integer on the wire, and its lower-case name everywhere else."""

    def __str__(self) -> str:
        return self.name.lower()

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class ExtensibleCode(Code):
    """A code whose list may grow. A value from a later release decodes as `UNKNOWN_n`."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if not isinstance(value, int):
            return None
        member = int.__new__(cls, value)
        member._name_ = f"UNKNOWN_{value}"
        member._value_ = value
        return member


@stable_name("Side")
class Side(Code):
    """Whether an order buys or sells."""

    BUY = 1
    SELL = 2


@stable_name("OrderType")
class OrderType(ExtensibleCode):
    """How an order is priced. `UNPRICED` is a market-to-limit order."""

    LIMIT = 1
    MARKET = 2
    UNPRICED = 3


@stable_name("TimeInForce")
class TimeInForce(ExtensibleCode):
    """How long an order lives. `OPEN` is good till cancelled, and `GTD` good till date.

    `FOK` is fill-or-kill, and `IOC` immediate-or-cancel.
    """

    DAY = 1
    OPEN = 2
    GTD = 3
    FOK = 4
    IOC = 5


@stable_name("SelfTrade")
class SelfTrade(Code):
    """Self-trade prevention: what happens when an order meets another of its own account."""

    ALLOW = 0
    CANCEL_INCOMING = 1
    CANCEL_RESTING = 2


@stable_name("Topic")
class Topic(Code):
    """What a query asks for."""

    ORDERS = 1
    POSITIONS = 2
    BALANCES = 3
    LAST_IDS = 4
    PRODUCTS = 5
    PORTFOLIO = 6
    LIMITS = 7


@stable_name("OrderState")
class OrderState(ExtensibleCode):
    """Where a live order is: in the book, suspended, or waiting for its trigger."""

    RESTING = 1
    SUSPENDED = 2
    WAITING = 3


@stable_name("Liquidity")
class Liquidity(ExtensibleCode):
    """Whether an order was resting (maker), incoming (taker) or in an auction when it traded."""

    MAKER = 1
    TAKER = 2
    AUCTION = 3


@stable_name("Reason")
class Reason(ExtensibleCode):
    """Why a request was rejected."""

    SYMBOL = 1
    PHASE = 2
    NO_REFERENCE = 3
    QUANTITY = 4
    TICK = 5
    PRICE_LIMIT = 6
    VALIDITY = 7
    NO_LIQUIDITY = 8
    WOULD_TRADE = 9
    MARGIN = 10
    UNKNOWN_ORDER = 11
    ORDER_STATE = 12
    ORDER_TERMS = 13
    ACCOUNT = 14
    NOT_PERMITTED = 15
    OPEN_ORDERS = 16
    RATE = 17
    MALFORMED = 18
    FAULT = 19
    NO_POSITION = 20
    POSITION_LIMIT = 21


@stable_name("Cause")
class Cause(ExtensibleCode):
    """Why an order was cancelled or suspended."""

    REQUEST = 1
    UNFILLED = 2
    EXPIRED = 3
    SELF_TRADE = 4
    CANCEL_ALL = 5
    DISCONNECT = 6
    OPERATOR = 7
    LAST_TRADING_DAY = 8
    ADJUSTMENT = 9
    PRICE_LIMIT = 10
    WOULD_TRADE = 11
    TOO_MANY_TRADES = 12
    NO_POSITION = 13
    LEG_STOPPED = 14


@stable_name("Phase")
class Phase(ExtensibleCode):
    """What a series allows now.

    Orders rest without trading in the three auction calls, which are `PRE_OPEN`, `PRE_CLOSE` and
    `REOPENING`.
    """

    CLOSED = 1
    PRE_OPEN = 2
    CONTINUOUS = 3
    PRE_CLOSE = 4
    HALTED = 5
    REOPENING = 6
    AWAITING_FINAL = 7


@stable_name("Method")
class Method(ExtensibleCode):
    """How a settlement price was found."""

    AUCTION = 1
    TRADES = 2
    QUOTE = 3
    PREVIOUS = 4
    THEORETICAL = 5
    MANUAL = 6
    FINAL = 7
    WINDOW = 8
