"""Describes every message as plain data, for programs in other languages.

See protocol.md#the-schema.
"""

import inspect
from enum import Enum
from typing import Any, Final, get_args

import msgspec
from msgspec import inspect as types
from msgspec.structs import FieldInfo, fields

from bursa_protocol.marketdata import FeedMessage, SettlementRecord
from bursa_protocol.names import name_of
from bursa_protocol.reports import Report
from bursa_protocol.requests import Request
from bursa_protocol.units import money_from_units

SIMPLE_TYPES: Final[dict[type, str]] = {
    types.BoolType: "boolean",
    types.DateType: "date",
    types.DecimalType: "decimal",
    types.IntType: "integer",
    types.StrType: "text",
    types.TimeType: "time of day",
}
_FAMILIES: Final = {"request": Request, "report": Report, "feed": FeedMessage | SettlementRecord}

Description = dict[str, Any]


def describe_protocol() -> Description:
    """Returns the schema, which holds only what JSON can. Each fine form is a message in it."""
    messages = [
        {
            "name": name_of(kind),
            "tag": form.__struct_config__.tag,
            "family": family,
            "fine": form is not kind,
            "description": inspect.cleandoc(kind.__doc__ or ""),
            "fields": [describe_wire_field(form, field) for field in fields(kind)],
        }
        for family, union in _FAMILIES.items()
        for kind in get_args(union)
        for form in filter(None, (kind, kind.Fine))
    ]
    codes = {
        name_of(option): {str(code.value): str(code) for code in option}
        for union in _FAMILIES.values()
        for kind in get_args(union)
        for field in fields(kind)
        for option in get_args(field.type) or [field.type]
        if isinstance(option, type) and issubclass(option, Enum)
    }
    return {"format": 1, "messages": messages, "codes": dict(sorted(codes.items()))}


def describe_wire_field(form: Any, field: FieldInfo) -> Description:
    """Returns a field's name and type, and its default if it may be left out."""
    name = field.name.removesuffix("_units")
    integer: Description = {"type": "timestamp" if name == "time" else "integer"}
    if name != field.name:
        # An array of prices has a plain property, which names no quantity.
        quantity = getattr(getattr(form, name), "quantity", "price")
        unit = {
            "price": form.scale.from_units,
            "average": form.scale.average_from_units,
            "money": money_from_units,
        }[quantity](1)
        integer = {"type": quantity, "decimals": -unit.adjusted()}
    default = {} if field.required else {"default": msgspec.to_builtins(field.default)}
    return {"name": name} | _describe_type(types.type_info(field.type), integer) | default


def _describe_type(info: types.Type, integer: Description) -> Description:
    match info:
        case types.Metadata():
            return _describe_type(info.type, integer)
        case types.UnionType():
            return _describe_type(info.types[0], integer) | {"nullable": True}
        case types.EnumType():
            return {"type": "code", "codes": name_of(info.cls)}
        case types.VarTupleType():
            return {"type": "array", "items": _describe_type(info.item_type, integer)}
        case types.TupleType():
            elements = [_describe_type(each, integer) for each in info.item_types]
            return {"type": "array", "elements": elements}
        case types.IntType():
            return integer
    return {"type": SIMPLE_TYPES[type(info)]}
