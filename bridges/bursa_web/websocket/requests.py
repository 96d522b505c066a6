"""What a client may send. An unknown field is refused, so that no condition is ever dropped."""

import datetime as dt
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta

MAX_BYTES: Final = 4096
MAX_DEPTH: Final = 50

Echo = Annotated[str, Meta(max_length=64)] | int | None
Symbol = Annotated[str, Meta(min_length=1)]
# As text too, since that is how an id beyond JavaScript's integers is sent out.
OrderId = Annotated[int, Meta(ge=1)] | Annotated[str, Meta(pattern=r"^[1-9][0-9]{0,18}$")]


class RefusedError(Exception):
    """The request was not carried out. The client is told why, and may go on."""


class UnreachableError(RefusedError):
    """The exchange is not there now, and the same request may work later."""


class _Request(
    msgspec.Struct, tag_field="kind", tag=True, forbid_unknown_fields=True, kw_only=True
):
    echo: Echo = None


class Subscribe(_Request):
    symbols: list[str] | None = None
    depth: Annotated[int, Meta(ge=0, le=MAX_DEPTH)] | None = None


class Login(_Request):
    user: Annotated[str, Meta(max_length=32)] = ""
    password: str = ""
    token: str = ""
    guest: bool = False
    bookmark: str = ""
    observe: bool = False
    portfolio: bool = False


class Logout(_Request):
    pass


class NewOrder(_Request):
    symbol: Symbol
    side: Literal["buy", "sell"]
    qty: int
    price: str | None = None
    account: str = ""
    tif: str = "day"
    type: str = "limit"
    until: dt.date | None = None
    display: int | None = None
    stop: str | None = None
    touch: str | None = None
    post_only: bool = False
    stp: str = "allow"
    label: str = ""
    reduce_only: bool = False


class _AboutOrder(_Request):
    symbol: Symbol
    order: OrderId


class Cancel(_AboutOrder):
    pass


class Suspend(_AboutOrder):
    pass


class Resume(_AboutOrder):
    pass


class Amend(_AboutOrder):
    qty: int | None = None
    price: str | None = None
    stop: str | None = None
    touch: str | None = None


class CancelAll(_Request):
    symbol: str = ""
    account: str = ""


class Query(_Request):
    topic: Literal["orders", "positions", "balances"]
    symbol: str = ""


OrderRequest = NewOrder | Cancel | Suspend | Resume | Amend
Request = Subscribe | Login | Logout | OrderRequest | CancelAll | Query

_DECODER: Final = msgspec.json.Decoder(Request)


class _Envelope(msgspec.Struct):
    echo: Echo = None


def decode(text: str) -> Request:
    try:
        request: Request = _DECODER.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise RefusedError(str(error)) from None
    return request


def echo_in(text: str) -> Echo:
    """Even in a request that is otherwise wrong."""
    try:
        return msgspec.json.decode(text, type=_Envelope).echo
    except (msgspec.DecodeError, RecursionError):
        return None
