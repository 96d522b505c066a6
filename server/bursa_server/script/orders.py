"""The lines of a script that a trader would send, and their conversion to requests."""

from decimal import Decimal
from typing import Annotated, Any, Final, Literal

import msgspec
from msgspec import Meta

from bursa_protocol import Amend, NewOrder, PriceScale, Reason, Side
from bursa_protocol.order_terms import ORDER_TERMS, OrderTerm, TermKind
from bursa_protocol.requests import Int
from bursa_protocol.units import TooPreciseError
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.values import AccountName, Spec, SymbolName, UserName

# A line's `id`, by which the script refers to an order. The order term `label` is unrelated.
Label = Annotated[str, Meta(max_length=1000)] | int

# The account is optional on the wire, but a script must give it.
_OPTIONAL_TERMS: Final = tuple(term for term in ORDER_TERMS if term.name != "account")


def _script_field(term: OrderTerm) -> tuple[str, Any, Any]:
    """Returns the name, type and default that an order term has in a script."""
    if term.kind is TermKind.PRICE:
        return term.name, Decimal | None, None
    if term.codes is None:
        return term.name, term.annotation, term.default
    names: Any = Literal[tuple(map(str, term.codes))]
    # A default of 0 means that the feature is off, which a script may also write as null.
    if not term.default:
        return term.name, names | None, None
    return term.name, names, str(term.default)


_OptionalTerms: Any = msgspec.defstruct(
    "_OptionalTerms", map(_script_field, _OPTIONAL_TERMS), bases=(Spec,), frozen=True, kw_only=True
)
# A term that a line leaves at its default is also left at its default in `NewOrder`.
_SCRIPT_DEFAULTS: Final = tuple((term, _script_field(term)[2]) for term in _OPTIONAL_TERMS)


class OrderLine(_OptionalTerms, frozen=True):  # type: ignore[misc, call-arg]
    """An `order` line. Besides these fields, it has one for each optional term of an order."""

    id: Label
    account: AccountName
    symbol: SymbolName
    side: Literal["buy", "sell"]
    qty: Int
    price: Decimal | None = None
    user: UserName | None = None

    def request(self, id: int, scale: PriceScale) -> NewOrder | RefusedRequest:
        """Returns the line as a request with this id, or a refusal if a price cannot be sent."""
        try:
            price = _units(self.price, scale)
            terms = {
                term.field: _wire_value(term, value, scale)
                for term, default in _SCRIPT_DEFAULTS
                if (value := getattr(self, term.name)) != default
            }
        except ValueError as error:
            return _refuse_price(id, self.symbol, error)
        side = Side[self.side.upper()]
        return NewOrder.in_scale(scale)(
            id, self.symbol, side, self.qty, price, self.account, **terms
        )


class ExistingOrderLine(Spec, frozen=True):
    """A line that refers to an earlier order: `cancel`, `suspend`, `resume` or `amend`."""

    id: Label


class AmendLine(ExistingOrderLine, frozen=True):
    """An `amend` line, which must change at least one value."""

    qty: Int | None = None
    price: Decimal | None = None
    stop: Decimal | None = None
    touch: Decimal | None = None

    def __post_init__(self) -> None:
        if all(value is None for value in (self.qty, self.price, self.stop, self.touch)):
            raise ValueError("an amendment needs a qty, a price, a stop or a touch")

    def request(
        self, id: int, symbol: str, order: int, scale: PriceScale
    ) -> Amend | RefusedRequest:
        """Returns the line as a request with this id, or a refusal if a price cannot be sent."""
        try:
            price, stop, touch = (_units(p, scale) for p in (self.price, self.stop, self.touch))
        except ValueError as error:
            return _refuse_price(id, symbol, error)
        return Amend.in_scale(scale)(id, symbol, order, self.qty, price, stop, touch)


class DisconnectLine(Spec, frozen=True):
    """A `disconnect` line, which acts as if the user's connection had been lost."""

    user: UserName


def _units(price: Decimal | None, scale: PriceScale) -> int | None:
    return None if price is None else scale.to_units(price)


def _wire_value(term: OrderTerm, value: Any, scale: PriceScale) -> Any:
    """Converts a term's value in a script to its value in `NewOrder`."""
    if term.kind is TermKind.PRICE:
        return scale.to_units(value)
    return value if term.codes is None else term.codes[value.upper()]


def _refuse_price(id: int, symbol: str, error: ValueError) -> RefusedRequest:
    """Turns a price that the protocol cannot carry into a rejection, so that the script goes on."""
    reason = Reason.TICK if isinstance(error, TooPreciseError) else Reason.PRICE_LIMIT
    return RefusedRequest(id, symbol, reason, f"price {error}")
