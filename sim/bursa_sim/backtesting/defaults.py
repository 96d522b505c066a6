"""The fees, the self-trade prevention and the collateral that a backtest adds to a market.

Some samples have the first two as comments, so that they are off in a sandbox until its user turns
them on. See backtests.md#fees-and-self-trade-prevention.
"""

import re
import tomllib
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final

import tomli_w
from msgspec.structs import replace

from bursa_server.config.markets import COLLATERAL
from bursa_server.market.inputs.settings import AccountSpec, Settings

_COMMENT_MARK: Final = re.compile(r"^# (?=self_trade_prevention = |fees = \{)", re.MULTILINE)


def add_to_sample(sample: str, changes: dict[str, Any]) -> tuple[str, tuple[str, ...]]:
    """Turns on each default in a sample's TOML, unless the user's `changes` have a say in it.

    Returns the new TOML, and a sentence about each default that it has.
    """
    if not _COMMENT_MARK.search(sample):
        return sample, ()
    document = tomllib.loads(_COMMENT_MARK.sub("", sample))
    notes = []
    for root, product in document.get("products", {}).items():
        if _has(changes, "market", "fees") or _has(changes, "products", root, "fees"):
            product.pop("fees", None)
        elif "fees" in product:
            fees = product["fees"]["default"]
            maker, taker = (_describe(fees[role]) for role in ("maker", "taker"))
            notes.append(
                f"Default fees apply to {root}: a maker pays {maker}, and a taker {taker}."
            )
    mode = document["market"].get("self_trade_prevention")
    if mode and not _has(changes, "market", "self_trade_prevention"):
        notes.append(f"Default self-trade prevention applies: {mode}.")
    return tomli_w.dumps(document), tuple(notes)


def add_collateral(
    settings: Settings, strategies: Iterable[str]
) -> tuple[Settings, tuple[str, ...]]:
    """Gives collateral to the strategies' accounts that have none, if the market liquidates.

    Returns the new settings, and a sentence about the change if there is one.
    """
    if all(product.maintenance_margin is None for product in settings.products.values()):
        return settings, ()
    changed = {}
    for name in strategies:
        for account in settings.users[name].accounts if name in settings.users else [name]:
            spec = settings.accounts.get(account, AccountSpec())
            if spec.collateral is None:
                changed[account] = replace(spec, collateral=Decimal(COLLATERAL))
    names, currency = ", ".join(map(repr, changed)), settings.rules.currency
    note = f"Default collateral applies to {names}: {COLLATERAL:,} {currency}."
    return replace(settings, accounts=settings.accounts | changed), (note,) if changed else ()


def _has(table: object, *keys: str) -> bool:
    """Returns whether nested tables have a value at `keys`. The tables are not validated yet."""
    return not keys or (
        isinstance(table, dict) and keys[0] in table and _has(table[keys[0]], *keys[1:])
    )


def _describe(fee: str) -> str:
    return fee if fee.endswith("%") else f"{fee} per contract"
