"""The requests that a WebSocket client may send.

Each request's `tag` is its `kind` in JSON, which must not change. A request with an unknown field
is refused, so that no condition of an order is ever dropped silently.
"""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import msgspec
from msgspec import Meta

from bursa_protocol.login_options import MAX_USER_CHARS
from bursa_protocol.order_terms import ORDER_TERMS, OrderTerm, TermKind

MAX_BYTES: Final = 4096
MAX_DEPTH: Final = 50
MAX_PAGE: Final = 500

# A value of the client's choice, which the answer to the request repeats.
Echo = Annotated[str, Meta(max_length=64)] | int | None
Symbol = Annotated[str, Meta(min_length=1)]
# An id may be a string, because ids that are too large for JavaScript are sent out as strings.
OrderId = Annotated[int, Meta(ge=1)] | Annotated[str, Meta(pattern=r"^[1-9][0-9]{0,18}$")]

# Prices and codes arrive as strings. The client library parses them and checks every value.
_JSON_TYPES: Final[dict[TermKind, Any]] = {
    TermKind.FLAG: bool,
    TermKind.INTEGER: int,
    TermKind.PRICE: str,
    TermKind.DATE: dt.date,
    TermKind.TEXT: str,
    TermKind.CODE: str,
}


class WebRequestError(Exception):
    """The bridge refused a request. The client gets an `Error`, and its connection stays open."""


class ExchangeUnreachableError(WebRequestError):
    """The exchange cannot be reached at the moment, so the same request may succeed later."""


class _WebRequestBase(msgspec.Struct, tag_field="kind", forbid_unknown_fields=True, kw_only=True):
    echo: Echo = None


class WebSubscribe(_WebRequestBase, tag="Subscribe"):
    symbols: list[str] | None = None
    depth: Annotated[int, Meta(ge=0, le=MAX_DEPTH)] | None = None


class WebLogin(_WebRequestBase, tag="Login"):
    user: Annotated[str, Meta(max_length=MAX_USER_CHARS)] = ""
    password: str = ""
    token: str = ""
    guest: bool = False
    bookmark: str = ""
    observe: bool = False
    portfolio: bool = False


class WebLogout(_WebRequestBase, tag="Logout"):
    pass


def _json_field(term: OrderTerm) -> tuple[str, Any, object]:
    """Returns the name, type and default of the JSON field that carries an order term."""
    json_type = _JSON_TYPES[term.kind]
    if term.default is None:
        return term.name, json_type | None, None
    return term.name, json_type, str(term.default) if term.codes else term.default


# mypy cannot check a subclass of a class that is built at run time.
if TYPE_CHECKING:
    _WebOrderTerms = _WebRequestBase
else:
    _WebOrderTerms = msgspec.defstruct(
        "_WebOrderTerms", map(_json_field, ORDER_TERMS), bases=(_WebRequestBase,), kw_only=True
    )


class WebNewOrder(_WebOrderTerms, tag="NewOrder"):
    """Enters an order. It inherits one optional field for each of `ORDER_TERMS`."""

    symbol: Symbol
    side: Literal["buy", "sell"]
    qty: int
    price: str | None = None
    deadline: int | None = None


class _WebOrderChange(_WebRequestBase):
    """The fields that identify an existing order."""

    symbol: Symbol
    order: OrderId


class WebCancel(_WebOrderChange, tag="Cancel"):
    pass


class WebSuspend(_WebOrderChange, tag="Suspend"):
    pass


class WebResume(_WebOrderChange, tag="Resume"):
    pass


class WebAmend(_WebOrderChange, tag="Amend"):
    qty: int | None = None
    price: str | None = None
    stop: str | None = None
    touch: str | None = None
    deadline: int | None = None


class WebCancelAll(_WebRequestBase, tag="CancelAll"):
    symbol: str = ""
    account: str = ""


class WebQuery(_WebRequestBase, tag="Query"):
    topic: Literal["orders", "positions", "all_positions", "balances", "fees"]
    symbol: str = ""


class WebHistory(_WebRequestBase, tag="History"):
    topic: Literal["orders", "fills", "payments", "statements"]
    before: str = ""
    limit: Annotated[int, Meta(ge=1, le=MAX_PAGE)] = 100


# The requests that are about one order.
WebOrderRequest = WebNewOrder | WebCancel | WebSuspend | WebResume | WebAmend
WebUserRequest = WebLogin | WebLogout | WebOrderRequest | WebCancelAll | WebQuery | WebHistory
WebRequest = WebSubscribe | WebUserRequest

_DECODER: Final = msgspec.json.Decoder(WebRequest)


class _EchoOnly(msgspec.Struct):
    echo: Echo = None


def decode(text: str) -> WebRequest:
    """Parses one request. Raises `WebRequestError` if it is malformed."""
    try:
        request: WebRequest = _DECODER.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise WebRequestError(str(error)) from None
    return request


def read_echo(text: str) -> Echo:
    """Returns a request's `echo`, even if its other fields are invalid, or else None."""
    try:
        return msgspec.json.decode(text, type=_EchoOnly).echo
    except (msgspec.DecodeError, RecursionError):
        return None
