"""The fees and the self-trade prevention that a backtest adds to a sample market.

A sample's file has these settings as comments, so that they are off in a sandbox until its user
turns them on. See backtests.md#fees-and-self-trade-prevention.
"""

import re
import tomllib
from typing import Any, Final

import tomli_w

_COMMENT_MARK: Final = re.compile(r"^# (?=self_trade_prevention = |fees = \{)", re.MULTILINE)


def add_to_sample(sample: str, changes: dict[str, Any]) -> tuple[str, tuple[str, ...]]:
    """Turns on each default in a sample's TOML, unless the user's `changes` have a say in it.

    Returns the new TOML, and a sentence about each default that it has.
    """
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


def _has(table: object, *keys: str) -> bool:
    """Returns whether nested tables have a value at `keys`. The tables are not validated yet."""
    return not keys or (
        isinstance(table, dict) and keys[0] in table and _has(table[keys[0]], *keys[1:])
    )


def _describe(fee: str) -> str:
    return fee if fee.endswith("%") else f"{fee} per contract"
