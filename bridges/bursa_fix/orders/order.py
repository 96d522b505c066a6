"""An order and a request, as the store holds them. Fields may only be appended."""

import datetime as dt
from typing import Final

import msgspec

from bursa_protocol import requests
from bursa_protocol.names import stable_name

# OrdStatus. Most of them are also the ExecType of the report that brings them about.
NEW: Final = "0"
PARTIALLY_FILLED: Final = "1"
FILLED: Final = "2"
CANCELED: Final = "4"
REJECTED: Final = "8"
SUSPENDED: Final = "9"
PENDING_NEW: Final = "A"
EXPIRED: Final = "C"
# The other ExecTypes.
REPLACED: Final = "5"
RESTATED: Final = "D"
TRADE: Final = "F"
TRADE_CANCEL: Final = "H"
ORDER_STATUS: Final = "I"

# An average price has four more decimals than a price.
_AVERAGE_SCALE: Final = 10_000
# In a request that has not been numbered yet. No order has this id.
UNSET: Final = 2**63 - 1


@stable_name("FixOrder")
class Order(msgspec.Struct, array_like=True, gc=False):
    """`side`, `type`, `tif` and `instructions` are FIX's codes. Prices are in the wire's units."""

    # Its latest accepted ClOrdID.
    name: str
    symbol: str
    side: str
    # OrderQty, which leaves out what was busted.
    qty: int
    price: int | None
    type: str
    tif: str
    account: str
    trigger: int | None = None
    until: dt.date | None = None
    display: int | None = None
    instructions: str = ""
    # The bridge's own name for it, and the exchange's.
    number: int = 0
    user: str = ""
    id: int = 0
    # Its last few ClOrdIDs before `name`.
    former_names: tuple[str, ...] = ()
    # NEW stands for any working order.
    stage: str = PENDING_NEW
    is_waiting: bool = False
    left: int = 0
    filled: int = 0
    busted: int = 0
    # Quantity times price, summed over its fills, in an average's units. It is text because it can
    # pass the 64 bits that the store has for a number.
    turnover: str = "0"

    def count(self, qty: int, price: int) -> None:
        """Adds a fill, or with a `qty` below 0 takes one back."""
        self.filled += qty
        self.turnover = str(int(self.turnover) + qty * price * _AVERAGE_SCALE)

    @property
    def average(self) -> int:
        """Rounded half up, as the exchange does."""
        return (2 * int(self.turnover) + self.filled) // (2 * self.filled) if self.filled else 0

    @property
    def status(self) -> str:
        return PARTIALLY_FILLED if self.stage == NEW and self.filled else self.stage

    @property
    def is_finished(self) -> bool:
        return self.stage not in (NEW, PENDING_NEW, SUSPENDED)

    @property
    def order_id(self) -> str:
        """The same for the order's owner and for a drop copy."""
        if self.stage in (PENDING_NEW, REJECTED):
            return "NONE"
        return f"{self.user}:{self.symbol}:{self.id}"


@stable_name("FixRequest")
class Request(msgspec.Struct, array_like=True, gc=False):
    """What the client has asked for and the exchange has not answered."""

    # The MsgType and ClOrdID that asked.
    kind: str
    name: str
    # The order's `number`, or 0 for a mass cancel.
    order: int
    # Its ids are filled in as it is about to be sent.
    wire: requests.Request
    taken_s: int
    # A mass cancel is a request for each series. Each hands on what has come of it so far.
    scope: str = ""
    cancelled: int = 0
    problem: str = ""
