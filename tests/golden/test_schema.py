"""Pins the name, position, type and default of every field that Bursa stores or sends.

If this test fails after a rename, restore the stored name as `bursa_protocol/names.py` explains.
After appending a field, a code or a type, run `python -m tests.golden.test_schema` to rewrite
schema.txt, and check that the change only adds lines.
"""

import importlib
import pkgutil
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import pytest
from msgspec import NODEFAULT, Struct, structs

from bursa_protocol.names import STABLE_NAMES, name_of

GOLDEN = Path(__file__).with_name("schema.txt")


def named_types():
    for package in map(importlib.import_module, ("bursa_server", "bursa_fix", "bursa_client")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    return sorted(STABLE_NAMES, key=name_of)


def describe_type(kind):
    """Describes a type without any Python class name that is free to change."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return describe_type(arguments[0])
    if origin is Literal:
        return " | ".join(map(repr, arguments))
    if origin in (Union, UnionType):
        return " | ".join(sorted(map(describe_type, arguments)))
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(describe_type, arguments))}]"
    if kind in (NoneType, ...):
        return "None" if kind is NoneType else "..."
    return name_of(kind) if issubclass(kind, Struct | Enum) else kind.__name__


def describe_default(field):
    default = field.default_factory() if callable(field.default_factory) else field.default
    if default is NODEFAULT:
        return ""
    return f" = {name_of(type(default))}()" if isinstance(default, Struct) else f" = {default!r}"


def describe(kind):
    if issubclass(kind, Enum):
        return [name_of(kind), *(f"  {code.value}: {code}" for code in kind)]
    config = kind.__struct_config__
    tag = "" if config.tag is None else f" ({config.tag_field} {config.tag})"
    lines = [name_of(kind) + tag]
    for position, field in enumerate(structs.fields(kind)):
        key = position if config.array_like else field.encode_name
        lines.append(f"  {key}: {describe_type(field.type)}{describe_default(field)}")
    return lines


def schema():
    return [line for kind in named_types() for line in describe(kind)]


def test_every_stored_and_sent_field_is_as_pinned():
    assert schema() == GOLDEN.read_text("utf-8").splitlines()


def test_no_two_types_declare_the_same_name():
    names = list(map(name_of, named_types()))
    assert len(set(names)) == len(names)


def test_a_subclass_does_not_take_its_parents_name():
    class Undeclared(next(kind for kind in named_types() if name_of(kind) == "Cancel")):
        pass

    with pytest.raises(TypeError, match="Undeclared is stored or sent"):
        name_of(Undeclared)


if __name__ == "__main__":
    GOLDEN.write_text("\n".join(schema()) + "\n", "utf-8")
