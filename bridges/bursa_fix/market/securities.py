"""The list of series and spreads."""

from typing import Final

from bursa_client import SpreadBook
from bursa_fix.market.entries import Books
from bursa_fix.wire.message import Message, body
from bursa_fix.wire.values import date, decimal, printable
from bursa_protocol import Definition

# SecurityListRequestType.
_BY_SYMBOL, _ALL = "0", "4"
# SecurityRequestResult.
_VALID, _UNSUPPORTED, _NONE_FOUND, _UNAVAILABLE = 0, 1, 2, 4
_TEXT_ATTRIBUTE: Final = 99


def security_list(request: Message, books: Books | None, id: int) -> str:
    """The body of the answer. `books` is None while they cannot be trusted."""
    fields = request.fields
    scope, is_once = fields["SecurityListRequestType"], fields.get("SubscriptionRequestType", "0")
    found = [
        book
        for symbol, book in (books or {}).items()
        if scope == _ALL or fields.get("Symbol", symbol) == symbol
    ]
    if request.extras or scope not in (_BY_SYMBOL, _ALL) or is_once != "0":
        result = _UNSUPPORTED
    else:
        result = _UNAVAILABLE if books is None else _VALID if found else _NONE_FOUND
    text = body(
        SecurityReqID=fields["SecurityReqID"], SecurityResponseID=id, SecurityRequestResult=result
    )
    if result == _VALID:
        text += body(TotNoRelatedSym=len(found), LastFragment="Y", NoRelatedSym=len(found))
        text += "".join(
            _spread(b) if isinstance(b, SpreadBook) else _series(b.definition) for b in found
        )
    return text


def _series(series: Definition) -> str:
    text = body(
        Symbol=series.symbol,
        SecurityType="FUT",
        MaturityMonthYear=f"{series.expiry:%Y%m}",
        MaturityDate=date(series.expiry),
        ContractMultiplier=decimal(series.multiplier_units),
        SecurityDesc=printable(series.name),
    )
    bands = [
        decimal(tick) + ("" if top is None else f" to {decimal(top)}")
        for top, tick in series.ticks_units
    ]
    last_day = date(series.last_trading_day)
    text += _attributes(tick=", ".join(bands), max_qty=series.max_qty, last_trading_day=last_day)
    return text + body(Currency=series.currency)


def _spread(book: SpreadBook) -> str:
    """The legs' sides are a buyer's."""
    spread = book.definition
    return (
        body(Symbol=spread.symbol, SecurityType="MLEG")
        + _attributes(tick=decimal(spread.tick_units), max_qty=spread.max_qty)
        + body(Currency=book.near.definition.currency, NoLegs=2)
        + body(LegSymbol=spread.near, LegRatioQty=1, LegSide=1)
        + body(LegSymbol=spread.far, LegRatioQty=1, LegSide=2)
    )


def _attributes(**values: object) -> str:
    """For what FIX 4.4 has no field for."""
    return body(NoInstrAttrib=len(values)) + "".join(
        body(InstrAttribType=_TEXT_ATTRIBUTE, InstrAttribValue=f"{name}: {value}")
        for name, value in values.items()
    )
