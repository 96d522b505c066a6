"""Writes the tables of messages, codes, settings and operator actions."""

import json
import re
from enum import Enum
from typing import Any, get_args

import msgspec
from msgspec import inspect as types
from msgspec.structs import FieldInfo, fields

import bursa_protocol as p
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_protocol.enums import Code
from bursa_protocol.order_terms import ORDER_TERMS, TermKind
from bursa_protocol.schema import SIMPLE_TYPES, describe_wire_field
from bursa_server.market.inputs import actions
from tools.reference.descriptions import describe_class, describe_field
from tools.reference.markup import blocks, bounds, one_of, table


def messages(family: Any) -> str:
    """Returns a section for each message of a union, with its fields in their order on the wire."""
    parts = []
    for kind in get_args(family):
        rows = [
            (
                str(position),
                f"`{field.name.removesuffix('_units')}`",
                _wire_type(kind, field),
                _default(field, required="", none="nil"),
                describe_field(kind, field.name),
            )
            for position, field in enumerate(fields(kind), 1)
        ]
        parts += [
            f"### {kind.__name__} ({kind.__struct_config__.tag})",
            describe_class(kind),
            _fine_form(kind),
            table(("#", "Field", "Type", "Default", "Meaning"), rows),
        ]
    return re.sub(r"\bNone\b", "nil", blocks(parts))


def _fine_form(kind: Any) -> str:
    tag = kind.Fine and kind.Fine.__struct_config__.tag
    return f"Its [fine form](protocol.md#fine-prices) has the tag {tag}." if tag else ""


def codes() -> str:
    """Returns a section for each kind of code that the protocol package exports."""
    parts = []
    for kind in (getattr(p, name) for name in sorted(p.__all__)):
        if isinstance(kind, type) and issubclass(kind, Code):
            rows = [(str(c.value), f"`{c}`", describe_field(kind, c.name)) for c in kind]
            parts += [f"### {kind.__name__}", describe_class(kind)]
            parts += [table(("Code", "Name", "Meaning"), rows)]
    return blocks(parts)


def disconnect_reasons() -> str:
    rows = [(f"`{each}`", describe_field(DisconnectReason, each.name)) for each in DisconnectReason]
    return table(("Word", "Meaning"), rows)


def order_terms() -> str:
    """Returns the table of an order's optional terms, as a script writes them."""
    rows = []
    for term in ORDER_TERMS:
        if term.codes:
            values = one_of(f"`{c}`" + " (the default)" * (c is term.default) for c in term.codes)
        else:
            values = "boolean" if term.kind is TermKind.FLAG else term.kind.name.lower()
        # A script must name the account.
        if term.name != "account":
            rows.append((f"`{term.name}`", values, term.description))
    return table(("Field", "Values", "Meaning"), rows)


def keys(kind: type[msgspec.Struct], heading: str = "Key") -> str:
    """Returns the table of a struct that people write in TOML or JSON."""
    rows = [
        (
            f"`{field.encode_name}`",
            _written_type(types.type_info(field.type)),
            _default(field, required="required", none="none"),
            describe_field(kind, field.name),
        )
        for field in fields(kind)
    ]
    return table((heading, "Type", "Default", "Meaning"), rows)


def operator_actions() -> str:
    """Returns a section for each action, in alphabetical order."""
    parts = []
    by_tag = {kind.__struct_config__.tag: kind for kind in get_args(actions.Action)}
    for tag, kind in sorted(by_tag.items()):
        name = tag.replace("_", "-")
        command = f"Command: [`bursa admin DIR {name}`](commands.md#bursa-admin-{name})."
        parts += [f"### `{tag}`", describe_class(kind), keys(kind, "Field"), command]
    return blocks(parts)


def _wire_type(kind: type, field: FieldInfo) -> str:
    described = describe_wire_field(kind, field)
    codes = described.get("codes")
    name: str = f"[{codes}](#{codes.lower()})" if codes else described["type"]
    return f"{name} or nil" if "nullable" in described else name


def _written_type(info: types.Type) -> str:
    match info:
        case types.Metadata():
            return _written_type(info.type)
        case types.UnionType():
            names = [_written_type(t) for t in info.types if not isinstance(t, types.NoneType)]
            return one_of(dict.fromkeys(names))
        case types.LiteralType():
            return one_of(f"`{json.dumps(value)}`" for value in info.values)
        case types.IntType() if limits := bounds(info.ge, info.le):
            return f"integer ({limits})"
        case types.VarTupleType():
            item = _written_type(info.item_type)
            return f"list of {item}s" if item.isalpha() and item != "text" else f"list of {item}"
        case types.TupleType():
            return f"[{', '.join(map(_written_type, info.item_types))}]"
        case types.DictType():
            return "table of tables"
        case types.StructType():
            return "action" if info.tag else "table"
    return SIMPLE_TYPES[type(info)]


def _default(field: FieldInfo, *, required: str, none: str) -> str:
    if field.required:
        return required
    return none if field.default is None else f"`{_literal(field.default)}`"


def _literal(value: object) -> str:
    match value:
        case Enum():
            return str(value.value)
        case tuple():
            return f"[{', '.join(map(_literal, value))}]"
        case bool() | str():
            return json.dumps(value)
    return str(value)
