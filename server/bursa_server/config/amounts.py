"""Finds amounts of money in the settings that could be read in two ways, such as `25.000`.

They cause a warning and not an error, because files that contain them must keep working.
"""

import logging
from collections.abc import Iterator
from decimal import Decimal
from typing import Final

from msgspec import Struct

from bursa_server.market.inputs.settings import Settings
from bursa_server.reading.money import ambiguity

_MONEY_KEYS: Final = ("collateral", "margin", "fees", "fee_class_bounds", "insurance_fund")

log = logging.getLogger("bursa.server")


def log_ambiguous(settings: Settings) -> None:
    """Logs a warning for each ambiguous amount."""
    for key, problem in find_ambiguous(settings):
        log.warning("an amount is ambiguous", extra={"key": key, "problem": problem})


def find_ambiguous(settings: Settings) -> Iterator[tuple[str, str]]:
    """Yields the key of each ambiguous amount, and a message that gives both meanings."""
    tables: dict[str, Struct] = {"market": settings.rules}
    tables |= {f"products.{root}": spec for root, spec in settings.products.items()}
    tables |= {f"accounts.{name}": spec for name, spec in settings.accounts.items()}
    for table, spec in tables.items():
        for field in _MONEY_KEYS:
            value = getattr(spec, field, None)
            for amount in value if isinstance(value, tuple) else (value,):
                if isinstance(amount, Decimal | str) and (problem := ambiguity(str(amount))):
                    read = str(amount).strip().removesuffix("0")
                    yield f"{table}.{field}", f"{problem}. It is read as {read}"
