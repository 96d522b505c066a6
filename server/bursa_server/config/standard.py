"""Bucharest's five standard products and its extra closures, which an exchange has by default."""

import datetime as dt
import tomllib
from functools import cache
from importlib import resources
from typing import Any


@cache
def _document() -> dict[str, Any]:
    return tomllib.loads(
        resources.files("bursa_server.config").joinpath("standard.toml").read_text("utf-8")
    )


def products() -> dict[str, dict[str, Any]]:
    """Returns a copy of each standard product's table, by root."""
    return {root: dict(table) for root, table in _document()["products"].items()}


def closures() -> list[dt.date]:
    """Returns the weekdays on which Bucharest was closed although they were not public holidays."""
    return list(_document()["closures"])
