"""Brings a request's prices into the scale of its instrument. See protocol.md#fine-prices."""

from typing import Final

from bursa_protocol.units import FINE, STANDARD
from bursa_server.market.inputs.parsed_requests import ParsedAmend, ParsedOrder, ParsedRequest
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import Instrument

_FINE_PER_STANDARD: Final[int] = FINE.one // STANDARD.one


def convert_prices(instrument: Instrument, request: ParsedRequest) -> Rejection | None:
    """Converts a request whose form is not that of its instrument, or returns its rejection."""
    if isinstance(request, ParsedOrder):
        terms = request.terms
        prices = [request.price] if terms is None else [request.price, terms.stop, terms.touch]
    elif isinstance(request, ParsedAmend):
        prices = [request.price, request.stop, request.touch]
    else:
        return None
    if instrument.is_fine:
        # The prices could be converted, but the client would not see the reports of its order.
        return reject(RejectionKind.NEEDS_FINE_FORM, symbol=instrument.symbol)
    for price in prices:
        if price is not None and price % _FINE_PER_STANDARD:
            symbol, decimals = instrument.symbol, STANDARD.places
            return reject(RejectionKind.TOO_PRECISE, symbol=symbol, decimals=decimals)
    request.is_fine = False
    request.price = _to_standard(request.price)
    if isinstance(request, ParsedAmend):
        request.stop, request.touch = _to_standard(request.stop), _to_standard(request.touch)
    elif terms is not None:
        terms.stop, terms.touch = _to_standard(terms.stop), _to_standard(terms.touch)
    return None


def _to_standard(price: int | None) -> int | None:
    return None if price is None else price // _FINE_PER_STANDARD
