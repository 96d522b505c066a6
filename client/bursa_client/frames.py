"""Converts messages to a pandas DataFrame."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from decimal import Decimal
from enum import Enum
from typing import Any, get_args, get_type_hints


def to_frame(messages: Iterable[Any], kind: type | None = None, *, floats: bool = False) -> Any:
    """Returns a pandas DataFrame with a row for each message and a column for each field.

    The messages may be reports, updates, levels or holdings. If `kind` is a class, such as
    `Filled`, only messages of that class are included, and the frame has their columns even if it
    is empty. Otherwise the first column, `kind`, names each row's class. Times become UTC
    timestamps. Prices and money stay `Decimal`, or become floats if `floats` is true.

    Raises ImportError if pandas is not installed, and TypeError for an object that is not a
    message.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "frames need pandas: in Bursa's folder, pip install '.[frames]'"
        ) from None
    rows = [message for message in messages if kind is None or isinstance(message, kind)]
    types: dict[str, type] = {}
    row_types = [kind] if kind else dict.fromkeys(map(type, rows))
    layouts = {row_type: _column_types(row_type) for row_type in row_types}
    for layout in layouts.values():
        for name, field_type in layout.items():
            types[name] = field_type if types.get(name, field_type) is field_type else object
    columns = {}
    if kind is None:
        columns["kind"] = pandas.Series([type(row).__name__ for row in rows], dtype="category")
    for name, field_type in types.items():
        # Only declared fields are read, because `count` is a field of `Done` but a method of every
        # named tuple.
        values = [
            getattr(row, name) if name in layouts[kind or type(row)] else None for row in rows
        ]
        columns[name] = _series(pandas, name, field_type, values, floats)
    return pandas.DataFrame(columns)


def _series(pandas: Any, name: str, field_type: type, values: list[Any], floats: bool) -> Any:
    if name == "time":
        # The times pass through a nullable integer type, because a float would lose nanoseconds.
        times = pandas.Series([value or None for value in values], dtype="Int64")
        return pandas.to_datetime(times, unit="ns", utc=True).dt.as_unit("ns")
    if issubclass(field_type, Enum):
        names = [None if value is None else str(value) for value in values]
        known = dict.fromkeys([*map(str, field_type), *filter(None, names)])
        return pandas.Series(pandas.Categorical(names, categories=list(known)))
    if field_type is int:
        return pandas.Series(values, dtype="Int64" if None in values else "int64")
    if field_type is Decimal and floats:
        return pandas.Series(values, dtype="float64")
    dtypes: dict[type, str] = {str: "string", bool: "boolean", dt.date: "datetime64[s]"}
    return pandas.Series(values, dtype=dtypes.get(field_type, "object"))


def _column_types(kind: Any) -> dict[str, type]:
    """Returns the type of each column by its name. An optional field counts as its plain type."""
    names = getattr(kind, "__struct_fields__", None) or getattr(kind, "_fields", None)
    if is_dataclass(kind):
        names = [field.name for field in fields(kind)]
    if not names:
        raise TypeError(f"a {kind.__name__} is not a message, so it has no row in a frame")
    hints = get_type_hints(kind)
    columns: dict[str, type] = {}
    for name in names:
        options = get_args(hints[name])
        field_type = options[0] if type(None) in options else hints[name]
        if name.endswith("_units") and field_type is int:
            field_type = Decimal
        columns[name.removesuffix("_units")] = (
            field_type if isinstance(field_type, type) else object
        )
    return columns
