"""What every message has in common."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Final, Generic, TypeVar

import msgspec

from bursa_protocol.units import MAX_INT, average_from_units, money_from_units, price_from_units

# Times and durations are whole nanoseconds.
SECOND: Final = 1_000_000_000
DAY: Final = 86_400 * SECOND

_T = TypeVar("_T", Decimal, Decimal | None)
_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class ProtocolError(Exception):
    """The peer sent something that the protocol does not allow."""


class Message(msgspec.Struct, array_like=True, frozen=True, gc=False, tag_field="tag"):
    """The base of every message. On the wire it is a MessagePack array that starts with its tag.

    A field named `x_units` holds the wire's integer, and the attribute `x` gives it as a `Decimal`.
    """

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

    def __init__(self, convert: Callable[[int], Decimal]) -> None:
        self._convert = convert

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = f"{name}_units"

    def __get__(self, message: object, owner: type) -> _T:
        if message is None:
            return self  # type: ignore[return-value]
        units = getattr(message, self._field)
        return None if units is None else self._convert(units)  # type: ignore[return-value]


def as_price() -> DecimalField[Decimal]:
    return DecimalField(price_from_units)


def as_optional_price() -> DecimalField[Decimal | None]:
    return DecimalField(price_from_units)


def as_optional_average() -> DecimalField[Decimal | None]:
    return DecimalField(average_from_units)


def as_money() -> DecimalField[Decimal]:
    return DecimalField(money_from_units)


def as_optional_money() -> DecimalField[Decimal | None]:
    return DecimalField(money_from_units)
