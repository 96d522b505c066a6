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
    """The order is a bid."""
    SELL = 2
    """The order is an offer."""


@stable_name("OrderType")
class OrderType(ExtensibleCode):
    """How an order is priced."""

    LIMIT = 1
    """A limit order, which trades at its price or better."""
    MARKET = 2
    """A market order, which trades at any price up to its protection price."""
    UNPRICED = 3
    """A market-to-limit order, which takes the best opposite price as its limit."""


@stable_name("TimeInForce")
class TimeInForce(ExtensibleCode):
    """The time in force, which says how long an order lives."""

    DAY = 1
    """The order lasts until today's close."""
    OPEN = 2
    """Good till cancelled (GTC). The order lasts for the market's `validity_days` from its entry or
    its last amendment.
    """
    GTD = 3
    """Good till date. The order lasts until the date in `until`."""
    FOK = 4
    """Fill or kill. The order fills completely at once, or not at all."""
    IOC = 5
    """Immediate or cancel. Whatever does not trade at once is cancelled."""


@stable_name("SelfTrade")
class SelfTrade(Code):
    """Self-trade prevention: what happens when an order meets another of its own account."""

    ALLOW = 0
    """The two orders trade."""
    CANCEL_INCOMING = 1
    """The incoming order is cancelled."""
    CANCEL_RESTING = 2
    """The resting order is cancelled."""


@stable_name("Topic")
class Topic(Code):
    """What a query asks for."""

    ORDERS = 1
    """One `OpenOrder` for each live order."""
    POSITIONS = 2
    """One `Position` for each position."""
    BALANCES = 3
    """One `Balance` for each account."""
    LAST_IDS = 4
    """One `LastId` for each symbol that the user has sent requests for."""
    PRODUCTS = 5
    """One `Product` for each product."""
    PORTFOLIO = 6
    """The `OpenOrder`, `Position` and `Balance` reports, all taken at the same instant. They
    include flat positions that have a `cost`.
    """
    LIMITS = 7
    """One `Allowance`, with the user's own limits."""
    ALL_POSITIONS = 8
    """The same as `positions`, with the positions that were closed since their last settlement."""
    FEES = 9
    """One `Fees` for each account, in the series or in each leg of the spread that the query names.
    Without a symbol there are none.
    """


@stable_name("OrderState")
class OrderState(ExtensibleCode):
    """Where a live order is."""

    RESTING = 1
    """It is in the order book."""
    SUSPENDED = 2
    """It is out of the book until it is resumed."""
    WAITING = 3
    """It is a stop or if-touched order that waits for its trigger."""


@stable_name("Liquidity")
class Liquidity(ExtensibleCode):
    """The part that an order played in a trade."""

    MAKER = 1
    """It was resting in the book."""
    TAKER = 2
    """It was the incoming order."""
    AUCTION = 3
    """It traded in an auction, which has no maker or taker."""
    LIQUIDATION = 4
    """It was the exchange's incoming order, which reduced a position that lacked margin. See
    protocol.md#liquidation.
    """
    BANKRUPTCY = 5
    """There was no order. The exchange closed a bankrupt account's position at the mark price."""
    DELEVERAGING = 6
    """There was no order. The account was the other side of a `bankruptcy` (auto-deleveraging)."""
    RESET = 7
    """There was no order. The position changed hands because an account was reset."""


@stable_name("Reason")
class Reason(ExtensibleCode):
    """Why a request was rejected."""

    SYMBOL = 1
    """The symbol is not listed."""
    PHASE = 2
    """The series' current phase does not accept this request."""
    NO_REFERENCE = 3
    """The series has no reference price."""
    QUANTITY = 4
    """`qty` or `display` is out of range."""
    TICK = 5
    """The price is not a multiple of the tick size."""
    PRICE_LIMIT = 6
    """The price is outside the daily price limits, or the band around the mark price."""
    VALIDITY = 7
    """The time in force (`tif`) or `until` is not valid."""
    NO_LIQUIDITY = 8
    """The opposite side of the book is empty."""
    WOULD_TRADE = 9
    """A post-only order would trade on arrival."""
    MARGIN = 10
    """The balance, less any unrealized loss, does not cover the initial margin."""
    UNKNOWN_ORDER = 11
    """The order is finished, or never existed."""
    ORDER_STATE = 12
    """The order cannot be suspended, resumed or given a trigger in its current state."""
    ORDER_TERMS = 13
    """The order's conditions cannot be combined."""
    ACCOUNT = 14
    """The account is not one of the user's."""
    NOT_PERMITTED = 15
    """The sender is a drop copy, an observer or a disabled user."""
    OPEN_ORDERS = 16
    """The user has reached its limit of open orders, or another limit on its orders. See
    rules.md#work-limits.
    """
    RATE = 17
    """The user sent too many requests in a second."""
    MALFORMED = 18
    """The request has an unknown tag or field, or a value of the wrong type."""
    FAULT = 19
    """The server failed while it executed this request, and will not try it again. See
    guarantees.md#crash-loops.
    """
    NO_POSITION = 20
    """A reduce-only order has no position to reduce."""
    POSITION_LIMIT = 21
    """The account would exceed its `max_position`."""
    BRIDGE = 22
    """A bridge refused its client's request, and recorded that with a `BridgeRefusal`."""


@stable_name("Cause")
class Cause(ExtensibleCode):
    """Why an order was cancelled or suspended."""

    REQUEST = 1
    """The user asked for it."""
    UNFILLED = 2
    """An immediate-or-cancel, fill-or-kill or market order could not trade."""
    EXPIRED = 3
    """The order's time in force ended."""
    SELF_TRADE = 4
    """Self-trade prevention cancelled the order."""
    CANCEL_ALL = 5
    """The user sent `CancelAll`."""
    DISCONNECT = 6
    """The user has cancel on disconnect, and its connection ended."""
    OPERATOR = 7
    """An operator's action caused it."""
    LAST_TRADING_DAY = 8
    """The series stopped trading for good."""
    ADJUSTMENT = 9
    """The series was adjusted for a corporate action."""
    PRICE_LIMIT = 10
    """The order's price is outside the daily price limits, or the band around the mark price."""
    WOULD_TRADE = 11
    """A post-only order was triggered, and would have traded."""
    TOO_MANY_TRADES = 12
    """The user's orders have taken all the trades that are allowed at once. See
    rules.md#work-limits.
    """
    NO_POSITION = 13
    """A reduce-only order is for more than the position."""
    LEG_STOPPED = 14
    """A leg of the order's spread left continuous trading."""
    TRADING_STOPPED = 15
    """A reduce-only order may not rest any longer, because continuous trading has stopped."""
    LIQUIDATION = 16
    """The account is being liquidated."""
    MARGIN = 17
    """The account could not cover the loss against the mark price of a triggered or stale order."""
    TICK = 18
    """The product's tick has changed, and the order's price is not on the new one."""


@stable_name("Phase")
class Phase(ExtensibleCode):
    """The trading phase of a series. During an auction call, orders rest without trading."""

    CLOSED = 1
    """The series is outside its trading hours."""
    PRE_OPEN = 2
    """The call before the opening auction."""
    CONTINUOUS = 3
    """Continuous trading, in which orders match as they arrive."""
    PRE_CLOSE = 4
    """The call before the closing auction."""
    HALTED = 5
    """The operator has halted trading."""
    REOPENING = 6
    """The call before the auction that ends a halt."""
    AWAITING_FINAL = 7
    """The series has stopped trading for good, and has no final settlement price yet."""


@stable_name("Method")
class Method(ExtensibleCode):
    """How a settlement price was found."""

    AUCTION = 1
    """It is the price of the closing auction."""
    TRADES = 2
    """It is the volume-weighted average of the day's last trades."""
    QUOTE = 3
    """It is the price of the best order in the book."""
    PREVIOUS = 4
    """It is the previous settlement price."""
    THEORETICAL = 5
    """It was calculated from the price of the underlying."""
    MANUAL = 6
    """The operator set it."""
    FINAL = 7
    """It is the final settlement price."""
    WINDOW = 8
    """It is the average of the trades in the settlement window."""
