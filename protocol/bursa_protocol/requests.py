"""The requests that a client sends. Each travels in one SoupBinTCP `U` packet."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Final

from msgspec import Meta

from bursa_protocol.enums import OrderType, SelfTrade, Side, TimeInForce, Topic
from bursa_protocol.message import Message, as_optional_price, has_fine_form, with_fine_forms
from bursa_protocol.names import stable_name
from bursa_protocol.units import MAX_INT

Id = Annotated[int, Meta(ge=1, le=MAX_INT)]
Int = Annotated[int, Meta(ge=-MAX_INT, le=MAX_INT)]
Name = Annotated[str, Meta(max_length=32)]
MAX_ACCOUNT_CHARS: Final = 64
Account = Annotated[str, Meta(max_length=MAX_ACCOUNT_CHARS)]
Label = Annotated[str, Meta(max_length=64)]
MAX_REFUSAL_TEXT: Final = 200


def _doc(description: str) -> Meta:
    return Meta(description=description)


class BaseRequest(Message, frozen=True, forbid_unknown_fields=True):
    """The base of every request.

    These fields mean the same in every request that does not describe them itself:

    - `order`: The `id` of the `NewOrder` that entered the order.
    - `label`: The order's new label, if the request succeeds. If it is empty, the label stays.
    """

    id: Id
    """The request's id. A user's ids must rise within each symbol, so that a request that is sent
    twice is executed only once.
    """
    symbol: Name
    """The series or spread."""


@has_fine_form
@stable_name("NewOrder")
class NewOrder(BaseRequest, frozen=True, tag=1):
    """Enters an order. It is answered by `Accepted` or `Rejected`.

    The request's `id` also identifies the order in later requests and reports.
    """

    side: Side
    """Whether the order buys or sells."""
    qty: Int
    """The number of contracts."""
    price_units: Int | None
    """The limit price. It is None for a market order and for a market-to-limit (`unpriced`) order.
    """
    # The fields below are the order's optional terms. This is the only table of them:
    # `order_terms.py` reads it for scripts, exports, the client library, the command line and the
    # WebSocket bridge. The FIX bridge is checked against it. A new term goes at the end, with a
    # default that leaves the order as it would have been.
    account: Annotated[Account, _doc("The account. The default is the user's first.")] = ""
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
    reduce_only: Annotated[bool, _doc("Let the order only reduce a position.")] = False

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Cancel")
class Cancel(BaseRequest, frozen=True, tag=2):
    """Cancels a live order. It is answered by `Cancelled` or `Rejected`."""

    order: Id
    label: Label = ""


@has_fine_form
@stable_name("Amend")
class Amend(BaseRequest, frozen=True, tag=3):
    """Changes a live order. A field that is None stays as it is.

    It is answered by `Amended` or `Rejected`, or by `Cancelled` if `qty` is no more than the
    quantity that is already filled.
    """

    order: Id
    qty: Int | None = None
    """The new total quantity, including fills."""
    price_units: Int | None = None
    """The new limit price."""
    stop_units: Int | None = None
    """The new trigger price of a stop order that is still waiting."""
    touch_units: Int | None = None
    """The new trigger price of an if-touched order that is still waiting."""
    label: Label = ""

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Suspend")
class Suspend(BaseRequest, frozen=True, tag=4):
    """Takes an order out of the book without cancelling it.

    It is answered by `Suspended` or `Rejected`.
    """

    order: Id
    label: Label = ""


@stable_name("Resume")
class Resume(BaseRequest, frozen=True, tag=5):
    """Puts a suspended order back into the book, with new time priority.

    It is answered by `Resumed` or `Rejected`.
    """

    order: Id
    label: Label = ""


@stable_name("CancelAll")
class CancelAll(BaseRequest, frozen=True, tag=6):
    """Cancels the user's own orders (a mass cancel). An empty symbol means all symbols.

    It is answered by `Done`, after one `Cancelled` for each order, or by `Rejected`.
    """

    account: Account = ""
    """The account whose orders are cancelled. It is empty for all of the user's accounts."""


@stable_name("Query")
class Query(BaseRequest, frozen=True, tag=7):
    """Asks for the current state of a topic. An empty symbol means all symbols.

    It is answered by `Done`, straight after one report for each item, or by `Rejected`.
    """

    topic: Topic
    """What to report."""


@stable_name("BridgeRefusal")
class BridgeRefusal(BaseRequest, frozen=True, tag=8):
    """Adds a request that a bridge has refused to the audit trail. It changes nothing.

    It is answered by `Rejected`, with the reason `bridge`.
    """

    text: Annotated[str, Meta(max_length=MAX_REFUSAL_TEXT)]
    """What was asked, and why it was refused."""
    label: Label = ""
    """The name that the bridge's client gave its request."""


# The requests that change one live order.
OrderChange = Cancel | Amend | Suspend | Resume
Request = NewOrder | OrderChange | CancelAll | Query | BridgeRefusal
# Decoders and stored structs need this union, which also names the fine forms.
if TYPE_CHECKING:
    AnyRequest = Request
else:
    AnyRequest = with_fine_forms(Request)
