"""Finds amounts in the settings that may not mean what their author intended.

One kind can be read in two ways, such as `25.000`. Another is the fee of a product whose fee class
is not known. A third is a band in which the mark price can be pushed far enough to do harm. They
cause a warning and not an error, because files that contain them must keep working.
"""

import logging
from collections.abc import Iterator
from decimal import Decimal
from typing import Final

from msgspec import Struct

from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.inputs.settings import Settings
from bursa_server.reading.money import ambiguity

_MONEY_KEYS: Final = (
    *("collateral", "margin", "fees", "fee_class_bounds", "insurance_fund"),
    *("maker", "taker", "maintenance_margin", "liquidation_fee"),
)

log = logging.getLogger("bursa.server")


def log_warnings(settings: Settings) -> None:
    """Logs each of the warnings that `find_warnings` yields."""
    for event, find in (
        ("an amount is ambiguous", _find_ambiguous),
        ("a product has no fee class", _find_unclassified),
        ("a mark price can be manipulated", _find_wide_bands),
    ):
        for key, problem in find(settings):
            log.warning(event, extra={"key": key, "problem": problem})


def find_warnings(settings: Settings) -> Iterator[tuple[str, str]]:
    """Yields the key of each doubtful amount, and a message that explains the doubt."""
    yield from _find_ambiguous(settings)
    yield from _find_unclassified(settings)
    yield from _find_wide_bands(settings)


def _find_ambiguous(settings: Settings) -> Iterator[tuple[str, str]]:
    tables: dict[str, Struct] = {"market": settings.rules}
    for root, product in settings.products.items():
        tables[f"products.{root}"] = product
        tables |= {f"products.{root}.fees.{t}": row for t, row in (product.fees or {}).items()}
    tables |= {f"accounts.{name}": spec for name, spec in settings.accounts.items()}
    for table, spec in tables.items():
        for field in _MONEY_KEYS:
            value = getattr(spec, field, None)
            for amount in value if isinstance(value, tuple) else (value,):
                if isinstance(amount, Decimal | str) and (problem := ambiguity(str(amount))):
                    read = str(amount).strip().removesuffix("0")
                    yield f"{table}.{field}", f"{problem}. It is read as {read}"


def _find_unclassified(settings: Settings) -> Iterator[tuple[str, str]]:
    """Finds the products that pay the lowest fee class by default. See rules.md#fees."""
    fees = settings.rules.fees
    for root, product in settings.products.items() if len(set(fees)) > 1 else ():
        if product.admission_price is None and product.fees is None:
            yield (
                f"products.{root}",
                f"it pays the lowest fee class ({fees[0]:f} a contract) until its first June or "
                "December expiry. To choose its fees, give it admission_price or a fees table",
            )


def _find_wide_bands(settings: Settings) -> Iterator[tuple[str, str]]:
    """Finds the products whose mark price is too free. See rules.md#choosing-the-mark-band."""
    for root, product in settings.products.items():
        band, margin = product.mark_band_percent, Amount(product.margin)
        if band is None and product.perpetual:
            yield (
                f"products.{root}",
                "two accounts can set the mark price, on which funding is paid, with one trade. "
                "Give it a mark_band_percent",
            )
        if band is not None and product.maintenance_margin is not None and margin.is_percent:
            room = margin.to_decimal() - Amount(product.maintenance_margin).to_decimal()
            if band > room * 50:
                yield (
                    f"products.{root}",
                    "two accounts can move the mark price far enough to liquidate an account that "
                    "has its full margin. Keep mark_band_percent below half the difference "
                    "between margin and maintenance_margin",
                )
