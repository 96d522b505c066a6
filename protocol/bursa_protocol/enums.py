"""The integer codes that messages carry."""

from enum import IntEnum
from typing import Self

from bursa_protocol.names import stable_name


class Code(IntEnum):
    """An integer on the wire, and its lower-case name everywhere else."""

    def __str__(self) -> str:
        return self.name.lower()

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class OpenCode(Code):
    """A code whose list may grow: a value from a later release decodes as `UNKNOWN_n`."""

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
    BUY = 1
    SELL = 2


@stable_name("OrderType")
class OrderType(OpenCode):
    LIMIT = 1
    MARKET = 2
    UNPRICED = 3


@stable_name("TimeInForce")
class TimeInForce(OpenCode):
    DAY = 1
    OPEN = 2
    GTD = 3
    FOK = 4
    IOC = 5


@stable_name("SelfTrade")
class SelfTrade(Code):
    """What an incoming order does when it meets an order of its own account."""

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
class OrderState(OpenCode):
    RESTING = 1
    SUSPENDED = 2
    WAITING = 3


@stable_name("Liquidity")
class Liquidity(OpenCode):
    """An order's part in a trade."""

    MAKER = 1
    TAKER = 2
    AUCTION = 3


@stable_name("Reason")
class Reason(OpenCode):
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
class Cause(OpenCode):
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
class Phase(OpenCode):
    CLOSED = 1
    PRE_OPEN = 2
    CONTINUOUS = 3
    PRE_CLOSE = 4
    HALTED = 5
    REOPENING = 6
    AWAITING_FINAL = 7


@stable_name("Method")
class Method(OpenCode):
    """How a settlement price was found."""

    AUCTION = 1
    TRADES = 2
    QUOTE = 3
    PREVIOUS = 4
    THEORETICAL = 5
    MANUAL = 6
    FINAL = 7
    WINDOW = 8
