"""Users' requests in the form that the rules read.

Compiled code reads the attributes of these classes many times faster than the fields of a msgspec
struct, and the gateway builds the common ones straight from their bytes. Each attribute means the
same as the field of that name in `bursa_protocol.requests`, and prices are in units.
"""

from typing import Any, Final

import msgspec
from mypy_extensions import mypyc_attr

from bursa_protocol.enums import Side
from bursa_protocol.requests import (
    Amend,
    AnyRequest,
    BridgeRefusal,
    Cancel,
    NewOrder,
    Request,
    Resume,
    Suspend,
)
from bursa_protocol.units import FINE
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.terms import OrderTerms

_decode: Final = msgspec.msgpack.Decoder(AnyRequest).decode
_encode: Final = msgspec.msgpack.Encoder().encode
_BUY: Final = Side.BUY


@mypyc_attr(acyclic=True)
class ParsedRequest:
    """Any request. `source` is either the request's struct or its valid encoding."""

    def __init__(self, source: Request | RefusedRequest | bytes, id: int, symbol: str) -> None:
        self._source: Any = source
        self.id: Final = id
        self.symbol: Final = symbol
        self.label = ""
        # Whether the prices are in the fine scale.
        self.is_fine = False

    def request(self) -> Request | RefusedRequest:
        """Returns the request as a struct, and decodes it if necessary."""
        source = self._source
        request: Request | RefusedRequest = _decode(source) if isinstance(source, bytes) else source
        return request

    def encoded(self) -> bytes:
        """Returns the request as the journal stores it."""
        source = self._source
        return source if isinstance(source, bytes) else _encode(source)


@mypyc_attr(acyclic=True)
class ParsedOrder(ParsedRequest):
    """A `NewOrder`."""

    def __init__(self, source: NewOrder | bytes, id: int, symbol: str) -> None:
        super().__init__(source, id, symbol)
        self.is_buy = True
        self.qty = 0
        self.price: int | None = None
        self.account = ""
        # None stands for the default terms, so the commonest order needs no second object.
        self.terms: OrderTerms | None = None


@mypyc_attr(acyclic=True)
class ParsedChange(ParsedRequest):
    """A request about one live order. `Suspend` and `Resume` need no subclass of their own."""

    def __init__(self, source: Request | bytes, id: int, symbol: str, order: int) -> None:
        super().__init__(source, id, symbol)
        self.order = order


@mypyc_attr(acyclic=True)
class ParsedCancel(ParsedChange):
    """A `Cancel`."""


@mypyc_attr(acyclic=True)
class ParsedAmend(ParsedChange):
    """An `Amend`. None leaves a value as it is."""

    def __init__(self, source: Amend | bytes, id: int, symbol: str, order: int) -> None:
        super().__init__(source, id, symbol, order)
        self.qty: int | None = None
        self.price: int | None = None
        self.stop: int | None = None
        self.touch: int | None = None


def parse_request(request: Request | RefusedRequest) -> ParsedRequest:
    """Converts a decoded request to the form that the rules read."""
    if isinstance(request, NewOrder):
        return _parse_order(request)
    parsed: ParsedRequest
    if isinstance(request, Cancel):
        parsed = ParsedCancel(request, request.id, request.symbol, request.order)
    elif isinstance(request, Amend):
        parsed = _parse_amend(request)
    elif isinstance(request, (Suspend, Resume)):
        parsed = ParsedChange(request, request.id, request.symbol, request.order)
    elif isinstance(request, (RefusedRequest, BridgeRefusal)):
        parsed = ParsedRequest(request, request.id, request.symbol)
    else:
        return ParsedRequest(request, request.id, request.symbol)
    parsed.label = request.label
    return parsed


def _parse_order(request: NewOrder) -> ParsedOrder:
    parsed = ParsedOrder(request, request.id, request.symbol)
    parsed.is_fine = request.scale is FINE
    parsed.is_buy = request.side is _BUY
    parsed.qty = request.qty
    parsed.price = request.price_units
    parsed.account = request.account
    parsed.label = request.label
    parsed.terms = OrderTerms()
    parsed.terms.read_terms(request)
    return parsed


def _parse_amend(request: Amend) -> ParsedAmend:
    parsed = ParsedAmend(request, request.id, request.symbol, request.order)
    parsed.is_fine = request.scale is FINE
    parsed.qty = request.qty
    parsed.price = request.price_units
    parsed.stop = request.stop_units
    parsed.touch = request.touch_units
    return parsed
