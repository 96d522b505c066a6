"""A script's order lines, as the requests that a client would send."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from bursa_protocol import (
    Amend,
    NewOrder,
    OrderType,
    Reason,
    SelfTrade,
    Side,
    TimeInForce,
    price_to_units,
    requests,
)
from bursa_protocol.requests import Int
from bursa_protocol.units import TooPreciseError
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.values import AccountName, Spec, SymbolName, UserName

Label = Annotated[str, Meta(max_length=1000)] | int


class OrderLine(Spec, frozen=True):
    id: Label
    account: AccountName
    symbol: SymbolName
    side: Literal["buy", "sell"]
    qty: Int
    price: Decimal | None = None
    type: Literal["limit", "market", "unpriced"] = "limit"
    tif: Literal["day", "open", "gtd", "fok", "ioc"] = "day"
    until: dt.date | None = None
    display: Int | None = None
    stop: Decimal | None = None
    touch: Decimal | None = None
    post_only: bool = False
    stp: Literal["allow", "cancel_incoming", "cancel_resting"] | None = None
    user: UserName | None = None
    label: requests.Label = ""
    reduce_only: bool = False

    def request(self, id: int) -> NewOrder | RefusedRequest:
        return _unsendable(id, self.symbol, self.price, self.stop, self.touch) or NewOrder(
            id,
            self.symbol,
            Side[self.side.upper()],
            self.qty,
            _units(self.price),
            self.account,
            TimeInForce[self.tif.upper()],
            OrderType[self.type.upper()],
            self.until,
            self.display,
            _units(self.stop),
            _units(self.touch),
            self.post_only,
            SelfTrade[(self.stp or "allow").upper()],
            self.label,
            self.reduce_only,
        )


class LabelLine(Spec, frozen=True):
    id: Label


class AmendLine(LabelLine, frozen=True):
    qty: Int | None = None
    price: Decimal | None = None
    stop: Decimal | None = None
    touch: Decimal | None = None

    def __post_init__(self) -> None:
        if all(value is None for value in (self.qty, self.price, self.stop, self.touch)):
            raise ValueError("an amendment needs a qty, a price, a stop or a touch")

    def request(self, id: int, symbol: str, order: int) -> Amend | RefusedRequest:
        prices = (self.price, self.stop, self.touch)
        refusal = _unsendable(id, symbol, *prices)
        return refusal or Amend(id, symbol, order, self.qty, *map(_units, prices))


class DisconnectLine(Spec, frozen=True):
    user: UserName


def _units(price: Decimal | None) -> int | None:
    return None if price is None else price_to_units(price)


def _unsendable(id: int, symbol: str, *prices: Decimal | None) -> RefusedRequest | None:
    """A price that the wire cannot carry is a rejected order, not an error in the script."""
    for price in prices:
        try:
            _units(price)
        except ValueError as error:
            reason = Reason.TICK if isinstance(error, TooPreciseError) else Reason.PRICE_LIMIT
            return RefusedRequest(id, symbol, reason, f"price {error}")
    return None
