"""An order and a request, as the store holds them.

Both are stored by position, so new fields may only be appended.
"""

import datetime as dt
from typing import Final

import msgspec

from bursa_protocol import requests
from bursa_protocol.names import stable_name
from bursa_protocol.units import AVERAGE_SCALE, FINE, STANDARD, PriceScale
from bursa_protocol.valuation import average_price

# OrdStatus. Most of these are also the ExecType of the report that leads to that status.
NEW: Final = "0"
PARTIALLY_FILLED: Final = "1"
FILLED: Final = "2"
CANCELED: Final = "4"
REJECTED: Final = "8"
SUSPENDED: Final = "9"
PENDING_NEW: Final = "A"
EXPIRED: Final = "C"
LIVE_STATUSES: Final = frozenset({NEW, PENDING_NEW, SUSPENDED})
# The other ExecTypes.
REPLACED: Final = "5"
RESTATED: Final = "D"
TRADE: Final = "F"
TRADE_CANCEL: Final = "H"
ORDER_STATUS: Final = "I"

# This placeholder fills a request's ids until they are assigned. No order has this id.
UNASSIGNED_ID: Final = 2**63 - 1


@stable_name("FixOrder")
class FixOrder(msgspec.Struct, array_like=True, gc=False):
    """The state of one order, with everything that an execution report needs.

    `side`, `type`, `tif` and `instructions` hold FIX codes, which `terms` defines. Prices are in
    the units of `scale`.
    """

    # The latest ClOrdID that was accepted for the order.
    cl_ord_id: str
    symbol: str
    side: str
    # The OrderQty. A bust reduces it if the order is still live.
    qty: int
    price: int | None
    type: str
    tif: str
    account: str
    # StopPx, ExpireDate and MaxFloor.
    trigger: int | None = None
    until: dt.date | None = None
    display: int | None = None
    # The sorted ExecInst codes, and then a marker for self-match prevention if there is any.
    instructions: str = ""
    # `number` is the bridge's key for the order. The exchange's key is `user`, `symbol` and `id`.
    number: int = 0
    user: str = ""
    id: int = 0
    # The last few ClOrdIDs before `cl_ord_id`, latest first.
    former_cl_ord_ids: tuple[str, ...] = ()
    # The OrdStatus, except that a partially filled order is still NEW here.
    base_status: str = PENDING_NEW
    # Whether a stop or if-touched order is still waiting for its trigger.
    is_waiting: bool = False
    # LeavesQty, CumQty, and the quantity by which busts have reduced `qty`.
    left: int = 0
    filled: int = 0
    busted: int = 0
    # The sum of quantity times price over the fills, in the units of an average. It is stored as
    # text because it can exceed the 64 bits that the store has for an integer.
    turnover: str = "0"
    # Until the order is accepted, this is the form of its request. Then it is that of its product.
    is_fine: bool = False
    # `FixDelivery.offset` when the order got its latest ClOrdID. Each reset raises that offset.
    named_at: int = 0

    @property
    def scale(self) -> PriceScale:
        return FINE if self.is_fine else STANDARD

    def add_fill(self, qty: int, price: int) -> None:
        """Adds a fill to the totals. A negative `qty` reverses a fill."""
        self.filled += qty
        self.turnover = str(int(self.turnover) + qty * price * AVERAGE_SCALE)

    @property
    def average(self) -> int:
        """The average fill price in the units of an average, or 0 if there are no fills."""
        # The turnover already includes AVERAGE_SCALE, so the quantity is scaled to match.
        return average_price(int(self.turnover), self.filled * AVERAGE_SCALE) if self.filled else 0

    @property
    def status(self) -> str:
        """The OrdStatus."""
        return PARTIALLY_FILLED if self.base_status == NEW and self.filled else self.base_status

    @property
    def is_finished(self) -> bool:
        return self.base_status not in LIVE_STATUSES

    @property
    def order_id(self) -> str:
        """The OrderID, which is the same for the order's owner and for a drop copy."""
        if self.base_status in (PENDING_NEW, REJECTED):
            return "NONE"
        return f"{self.user}:{self.symbol}:{self.id}"


@stable_name("FixRequest")
class FixRequest(msgspec.Struct, array_like=True, gc=False):
    """A request of the client that the exchange has not answered yet."""

    # The MsgType and the ClOrdID of the client's message.
    msg_type: str
    cl_ord_id: str
    # The order's `number`, or 0 for a mass cancel or a `BridgeRefusal`.
    order_number: int
    # The request in the exchange's protocol. Its ids are assigned just before it is sent.
    exchange_request: requests.AnyRequest
    # The real time at which the bridge handled the message, in seconds since the epoch.
    received_s: int
    # A mass cancel becomes one request for each series, and `scope` is its MassCancelRequestType.
    # Each answered request passes the count of cancelled orders and the first error on to one that
    # is still in flight.
    scope: str = ""
    cancelled: int = 0
    problem: str = ""
