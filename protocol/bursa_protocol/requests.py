"""What a client asks of the exchange. Each travels in one SoupBinTCP `U` packet."""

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


class BaseRequest(Message, frozen=True, forbid_unknown_fields=True):
    id: Id
    symbol: Name


@stable_name("NewOrder")
class NewOrder(BaseRequest, frozen=True, tag=1):
    side: Side
    qty: Int
    price_units: Int | None
    account: Name = ""
    tif: TimeInForce = TimeInForce.DAY
    type: OrderType = OrderType.LIMIT
    until: dt.date | None = None
    display: Int | None = None
    stop_units: Int | None = None
    touch_units: Int | None = None
    post_only: bool = False
    stp: SelfTrade = SelfTrade.ALLOW
    label: Label = ""
    reduce_only: bool = False

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Cancel")
class Cancel(BaseRequest, frozen=True, tag=2):
    order: Id


@stable_name("Amend")
class Amend(BaseRequest, frozen=True, tag=3):
    """`qty` is the new total, fills included. None leaves a value as it is."""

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
    order: Id


@stable_name("Resume")
class Resume(BaseRequest, frozen=True, tag=5):
    order: Id


@stable_name("CancelAll")
class CancelAll(BaseRequest, frozen=True, tag=6):
    """Cancels the user's own orders. An empty symbol or account means all of them."""

    account: Name = ""


@stable_name("Query")
class Query(BaseRequest, frozen=True, tag=7):
    """Answered by one report for each item, then `Done`. An empty symbol means all."""

    topic: Topic


Request = NewOrder | Cancel | Amend | Suspend | Resume | CancelAll | Query
