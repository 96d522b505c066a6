"""Merges a user's TOML into a base configuration."""

import tomllib
from decimal import Decimal
from typing import Any

import tomli_w

from bursa_client import BursaClientError


def merge_config(base: str, changes: str) -> str:
    """Returns the TOML document `base` with `changes` applied to it.

    Tables are merged key by key, and a value in `changes` replaces the one in `base`. Raises
    BursaClientError if either text is not valid TOML.
    """
    try:
        document = _merge(*(tomllib.loads(text, parse_float=Decimal) for text in (base, changes)))
    except tomllib.TOMLDecodeError as error:
        raise BursaClientError(f"the config is not TOML: {error}") from None
    return tomli_w.dumps(document)


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        base[key] = _merge(base[key], value) if both_tables else value
    return base
