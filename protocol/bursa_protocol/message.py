"""What every message has in common."""

import datetime as dt
from decimal import Decimal
from typing import Any, ClassVar, Final, Generic, Literal, Self, TypeVar, get_args

import msgspec

from bursa_protocol.names import name_of, stable_name
from bursa_protocol.units import FINE, MAX_INT, STANDARD, PriceScale, money_from_units

# Times and durations are whole nanoseconds.
SECOND: Final = 1_000_000_000
DAY: Final = 86_400 * SECOND

# A message's fine form has this much added to its tag.
FINE_TAG_OFFSET: Final = 1000

_M = TypeVar("_M", bound="Message")
_T = TypeVar("_T", Decimal, Decimal | None)
_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class ProtocolError(Exception):
    """The peer sent something that the protocol does not allow."""


class Message(msgspec.Struct, array_like=True, frozen=True, gc=False, tag_field="tag"):
    """The base of every message. On the wire it is a MessagePack array that starts with its tag.

    A field named `x_units` holds the wire's integer, and the attribute `x` gives it as a `Decimal`.

    A message about a product with fine prices belongs to a subclass, which is its fine form. Either
    form has the `scale` of its prices, and `kind` is the class of the standard form.
    """

    scale: ClassVar[PriceScale] = STANDARD
    kind: ClassVar[Any]
    Fine: ClassVar[Any] = None

    def __init_subclass__(cls) -> None:
        if cls.scale is STANDARD:
            cls.kind = cls

    @classmethod
    def in_scale(cls, scale: PriceScale) -> type[Self]:
        """Returns the form of this message whose prices are in `scale`."""
        form: type[Self] = cls.kind if scale is STANDARD else cls.Fine
        return form

    def __repr__(self) -> str:
        names = (field.removesuffix("_units") for field in self.__struct_fields__)
        fields = ", ".join(
            f"{name}={(format_utc_time if name == 'time' else repr)(getattr(self, name))}"
            for name in names
        )
        return f"{type(self).__name__}({fields})"

    @property
    def when(self) -> dt.datetime:
        """The `time` of a report or an update, as a UTC datetime to the microsecond."""
        return to_datetime(self.time)  # type: ignore[attr-defined]


def to_datetime(time: int) -> dt.datetime:
    """Converts nanoseconds since the Unix epoch to a UTC datetime, to the microsecond."""
    return _EPOCH + dt.timedelta(microseconds=time // 1000)


def format_utc_time(time: int) -> str:
    """Formats nanoseconds since the Unix epoch as 2008-04-14T08:00:00.25Z, with no digit lost.

    A time of 0 means that there is none, and is shown as 0.
    """
    if not 0 < time <= MAX_INT:
        return str(time)
    fraction = f".{time % SECOND:09}".rstrip("0").rstrip(".")
    return f"{to_datetime(time):%Y-%m-%dT%H:%M:%S}{fraction}Z"


class DecimalField(Generic[_T]):
    """Exposes the field `x_units` as the `Decimal` attribute `x`, converting it on each read."""

    def __init__(
        self, quantity: Literal["price", "average", "money"], scale: PriceScale = STANDARD
    ) -> None:
        self.quantity = quantity
        self._convert = {
            "price": scale.from_units,
            "average": scale.average_from_units,
            "money": _amount_from_units,
        }[quantity]

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = f"{name}_units"

    def __get__(self, message: object, owner: type) -> _T:
        if message is None:
            return self  # type: ignore[return-value]
        units = getattr(message, self._field)
        return None if units is None else self._convert(units)  # type: ignore[return-value]


def _amount_from_units(units: int) -> Decimal:
    """Converts an amount in a message. The extreme integers stand for one that does not fit."""
    return money_from_units(units) if abs(units) < MAX_INT else units * Decimal("Infinity")


def as_price() -> DecimalField[Decimal]:
    return DecimalField("price")


def as_optional_price() -> DecimalField[Decimal | None]:
    return DecimalField("price")


def as_optional_average() -> DecimalField[Decimal | None]:
    return DecimalField("average")


def as_money() -> DecimalField[Decimal]:
    return DecimalField("money")


def as_optional_money() -> DecimalField[Decimal | None]:
    return DecimalField("money")


def has_fine_form(kind: type[_M]) -> type[_M]:
    """Gives a message its fine form, which has the same fields and another tag.

    A client that knows only the standard scale skips that tag, so it never reads a wrong price.
    """
    namespace = {
        name: DecimalField[Any](field.quantity, FINE)
        for name, field in vars(kind).items()
        if isinstance(field, DecimalField)
    }
    names = {"__module__": kind.__module__, "__qualname__": f"{kind.__name__}.Fine"}
    tag = int(kind.__struct_config__.tag or 0) + FINE_TAG_OFFSET
    metaclass: Any = type(kind)
    fine = metaclass(kind.__name__, (kind,), namespace | names | {"scale": FINE}, tag=tag)
    kind.Fine = stable_name(f"Fine{name_of(kind)}")(fine)
    return kind


def with_fine_forms(family: Any) -> Any:
    """Returns a message or a union of messages, together with their fine forms, for decoding."""
    for kind in get_args(family) or [family]:
        family |= kind.Fine or kind
    return family
