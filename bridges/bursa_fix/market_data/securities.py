"""Answers a SecurityListRequest with the series and spreads that the exchange lists."""

from collections.abc import Iterator
from typing import Final

from bursa_client import SpreadBook
from bursa_fix.market_data.entries import Books
from bursa_fix.wire.message import FixMessage, body
from bursa_fix.wire.values import format_date, printable
from bursa_protocol import Definition

# SecurityListRequestType.
_BY_SYMBOL, _ALL = "0", "4"
# SecurityRequestResult.
_VALID, _UNSUPPORTED, _NONE_FOUND, _UNAVAILABLE = 0, 1, 2, 4
# InstrAttribType.
_TEXT_ATTRIBUTE: Final = 99


def security_list(request: FixMessage, books: Books | None, response_id: int) -> Iterator[str]:
    """Yields a SecurityList's body in pieces. `books` is None if the feed is lost or stale."""
    fields = request.fields
    scope, subscription_type = (
        fields["SecurityListRequestType"],
        fields.get("SubscriptionRequestType", "0"),
    )
    found = [
        book
        for symbol, book in (books or {}).items()
        if scope == _ALL or fields.get("Symbol", symbol) == symbol
    ]
    if request.unsupported_tags or scope not in (_BY_SYMBOL, _ALL) or subscription_type != "0":
        result = _UNSUPPORTED
    else:
        result = _UNAVAILABLE if books is None else _VALID if found else _NONE_FOUND
    yield body(
        SecurityReqID=fields["SecurityReqID"],
        SecurityResponseID=response_id,
        SecurityRequestResult=result,
    )
    if result == _VALID:
        yield body(TotNoRelatedSym=len(found), LastFragment="Y", NoRelatedSym=len(found))
        for book in found:
            yield _spread(book) if isinstance(book, SpreadBook) else _series(book.definition)


def _series(series: Definition) -> str:
    expires = not series.is_perpetual
    text = body(
        Symbol=series.symbol,
        SecurityType="FUT",
        MaturityMonthYear=f"{series.expiry:%Y%m}" if expires else None,
        MaturityDate=format_date(series.expiry) if expires else None,
        ContractMultiplier=f"{series.multiplier:f}",
        SecurityDesc=printable(series.name),
    )
    bands = [f"{tick:f}" if top is None else f"{tick:f} to {top:f}" for top, tick in series.ticks]
    text += _attributes(
        tick=", ".join(bands),
        max_qty=series.max_qty,
        last_trading_day=format_date(series.last_trading_day) if expires else None,
        funding_hours=series.funding_hours,
    )
    return text + body(Currency=series.currency)


def _spread(book: SpreadBook) -> str:
    """Returns a spread's entry. The legs' sides are those of a buyer of the spread."""
    spread = book.definition
    return (
        body(Symbol=spread.symbol, SecurityType="MLEG")
        + _attributes(tick=f"{spread.tick:f}", max_qty=spread.max_qty)
        + body(Currency=book.near.definition.currency, NoLegs=2)
        + body(LegSymbol=spread.near, LegRatioQty=1, LegSide=1)
        + body(LegSymbol=spread.far, LegRatioQty=1, LegSide=2)
    )


def _attributes(**values: object) -> str:
    """Returns text attributes, which carry the values that have no field in FIX 4.4."""
    values = {name: value for name, value in values.items() if value is not None}
    return body(NoInstrAttrib=len(values)) + "".join(
        body(InstrAttribType=_TEXT_ATTRIBUTE, InstrAttribValue=f"{name}: {value}")
        for name, value in values.items()
    )
