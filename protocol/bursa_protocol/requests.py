"""The requests that a client sends. Each travels in one SoupBinTCP `U` packet."""

import datetime as dt
from typing import Annotated

from msgspec import Meta

from bursa_protocol.enums import OrderType, SelfTrade, Side, TimeInForce, Topic
from bursa_protocol.message import Message, as_optional_price
from bursa_protocol.names import stable_name
from bursa_protocol.units import MAX_INT

Id = Annotated[int, Meta(ge=1, le=MAX_INT)]
Int = Annotated[int, Meta(ge=-MAX_INT, le=MAX_INT)]
Name = Annotated[str, Meta(max_length=32)]
Label = Annotated[str, Meta(max_length=64)]


def _doc(description: str) -> Meta:
    return Meta(description=description)


class BaseRequest(Message, frozen=True, forbid_unknown_fields=True):
    """A user's ids must rise within each symbol, so that a request sent twice is executed once."""

    id: Id
    symbol: Name


@stable_name("NewOrder")
class NewOrder(BaseRequest, frozen=True, tag=1):
    """Enters an order. It is answered by `Accepted` or `Rejected`.

    The fields after `price_units` are the order's optional terms. This is the only table of them:
    `order_terms.py` reads it for scripts, exports, the client library, the command line and the
    WebSocket bridge. The FIX bridge is checked against it. A new term goes at the end, with a
    default that leaves the order as it would have been.
    """

    side: Side
    qty: Int
    price_units: Int | None
    account: Annotated[Name, _doc("The account. The default is the user's first.")] = ""
    tif: Annotated[TimeInForce, _doc("The time in force. Open means good till cancelled.")] = (
        TimeInForce.DAY
    )
    type: Annotated[OrderType, _doc("The order type.")] = OrderType.LIMIT
    until: Annotated[dt.date | None, _doc("The last day of a good-till-date order.")] = None
    display: Annotated[Int | None, _doc("Show at most this many contracts (an iceberg).")] = None
    stop_units: Annotated[Int | None, _doc("The trigger price of a stop order.")] = None
    touch_units: Annotated[Int | None, _doc("The trigger price of an if-touched order.")] = None
    post_only: Annotated[bool, _doc("Reject the order if it would trade on arrival.")] = False
    stp: Annotated[SelfTrade, _doc("The kind of self-trade prevention.")] = SelfTrade.ALLOW
    label: Annotated[Label, _doc("Your own name for the order, up to 64 characters.")] = ""
    reduce_only: Annotated[bool, _doc("Only reduce a position, and never rest.")] = False

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Cancel")
class Cancel(BaseRequest, frozen=True, tag=2):
    """Cancels a live order. `order` is the id of the `NewOrder` that entered it."""

    order: Id


@stable_name("Amend")
class Amend(BaseRequest, frozen=True, tag=3):
    """Changes a live order.

    `qty` is the new total, including fills. None leaves a value as it is.
    """

    order: Id
    qty: Int | None = None
    price_units: Int | None = None
    stop_units: Int | None = None
    touch_units: Int | None = None

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Suspend")
class Suspend(BaseRequest, frozen=True, tag=4):
    """Takes an order out of the book without cancelling it."""

    order: Id


@stable_name("Resume")
class Resume(BaseRequest, frozen=True, tag=5):
    """Puts a suspended order back into the book, with new time priority."""

    order: Id


@stable_name("CancelAll")
class CancelAll(BaseRequest, frozen=True, tag=6):
    """Cancels the user's own orders. An empty symbol or account means all of them."""

    account: Name = ""


@stable_name("Query")
class Query(BaseRequest, frozen=True, tag=7):
    """Asks for one report for each item of a topic, and then `Done`. An empty symbol means all."""

    topic: Topic


Request = NewOrder | Cancel | Amend | Suspend | Resume | CancelAll | Query
