"""Compares two versions of the market's settings, and describes the differences.

See configuration.md#edits.
"""

import datetime as dt
import logging
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import msgspec

from bursa_protocol.units import money_from_units, plain_text
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.state import Market

_TABLES: Final = ("products", "accounts", "users")
_REMOVAL_EFFECTS: Final = {
    "products": "its series trade until they expire, and no more are listed",
    "accounts": "the account stays, with its positions and money",
    "users": "the user is disabled, and its orders are cancelled",
}
_encode: Final = msgspec.json.Encoder(decimal_format=plain_text).encode

# This logger is exempt from the rate limit on log messages, so no change is left out.
log = logging.getLogger("bursa.admin")


class SettingChange(NamedTuple):
    """One setting that differs between two versions of the configuration.

    `was` and `now` are JSON, or empty if there is no value. Neither ever holds a password hash.
    """

    key: tuple[str, ...]
    was: str
    now: str

    @property
    def name(self) -> str:
        return ".".join(self.key)

    def __str__(self) -> str:
        return f"{self.name}: {self.was or 'none'} -> {self.now or 'none'}"


def to_json(value: object) -> str:
    """Returns a value as JSON, or an empty string for None."""
    return "" if value is None else _encode(value).decode()


def without_hash(fields: dict[str, Any]) -> dict[str, Any]:
    """Returns the fields that have a value, with any password hash replaced by the word "set"."""
    present = {name: value for name, value in fields.items() if value is not None}
    return present | {"password": "set"} if present.pop("password_hash", None) else present


def find_changes(old: Settings, new: Settings, today: dt.date) -> Iterator[SettingChange]:
    """Yields the changes from `old` to `new`. Calendar dates up to `today` are ignored."""
    if old.revision != new.revision:
        yield SettingChange(("revision",), to_json(old.revision or None), to_json(new.revision))
    yield from _changed_fields(("market",), old.rules, new.rules)
    for field in ("timezone", "weekends", "day_starts"):
        was, now = (to_json(getattr(settings.calendar, field)) for settings in (old, new))
        if was != now:
            yield SettingChange(("market", field), was, now)
    # The first settings add a century of holidays, which are not worth listing.
    for field in ("closures", "open_days") if old.revision else ():
        dates = set(getattr(new.calendar, field))
        for date in sorted(dates ^ set(getattr(old.calendar, field))):
            if date > today:
                was, now = ("", to_json(date)) if date in dates else (to_json(date), "")
                yield SettingChange(("market", field), was, now)
    for table in _TABLES:
        before, after = getattr(old, table), getattr(new, table)
        for name in before | after:
            if name in before and name in after:
                yield from _changed_fields((table, name), before[name], after[name])
            else:
                yield SettingChange(
                    (table, name), _table_json(before.get(name)), _table_json(after.get(name))
                )


def describe_effect(change: SettingChange, market: Market) -> str:
    """Describes a consequence of a change that the operator might not expect, or returns "".

    `market` must be in its state from before the change.
    """
    match change.key:
        case ("products", root) if not change.now and market.settings.products[root].perpetual:
            return "its series trades until it is given a last trading day"
        case (table, _) if table in _TABLES and not change.now:
            return _REMOVAL_EFFECTS[table]
        case ("users", name) if name in market.users:
            return "it replaces the existing user with that name"
        case ("accounts", _, "collateral") if not change.now:
            return "the account's margin is no longer checked"
        case ("accounts", name) | ("accounts", name, "collateral") if name in market.accounts:
            if len(change.key) == 3 or '"collateral"' in change.now:
                collateral = money_from_units(market.accounts[name].collateral)
                return (
                    f"it replaces the collateral of {collateral}, deposits and withdrawals included"
                )
        case ("products", _, "multiplier" | "expiry" | "expiry_days_before"):
            return "series that are already listed keep the old value"
        case ("products", _, "margin" | "maintenance_margin"):
            return "it applies at once, also to the positions and orders that exist"
        case ("products", _, "ticks"):
            return "orders that are not on the new tick are suspended, or in a spread cancelled"
        case ("accounts", _, "close_only") if change.now == "true":
            return "the account's orders that could open a position are cancelled"
        case ("products", _, "fees") if not change.was:
            return "the product no longer pays by fee class"
        case ("products", _, "fees") if not change.now:
            return "the product pays by fee class again"
        case ("products", root, "mark_band_percent") if change.now:
            underlying = market.underlyings.get(root)
            if underlying is None or underlying.index is None:
                return f"it has no effect until `bursa admin DIR index {root} PRICE` is run"
            return f"the mark price is held near the index price of {underlying.index:f}"
        case ("market", "insurance_fund"):
            balance = money_from_units(market.insurance_fund())
            return f"the difference is added to the fund's balance of {balance}"
        case ("market", "reduce_only_rests") if change.now == "false":
            return "the reduce-only orders that rest in a book are cancelled"
        case ("revision",):
            return "this release's rules apply from now on"
    return ""


def log_change(change: SettingChange, consequence: str = "") -> None:
    """Logs a change as the event `setting changed`."""
    fields = {"was": change.was, "now": change.now, "effect": consequence}
    given = {name: text.strip('"') for name, text in fields.items() if text}
    log.info("setting changed", extra={"key": change.name} | given)


def _table_json(spec: msgspec.Struct | None) -> str:
    return "" if spec is None else to_json(without_hash(msgspec.structs.asdict(spec)))


def _changed_fields(
    key: tuple[str, ...], old: msgspec.Struct, new: msgspec.Struct
) -> Iterator[SettingChange]:
    for field in new.__struct_fields__ if old != new else ():
        was, now = getattr(old, field), getattr(new, field)
        if was == now:
            continue
        if field == "password_hash":
            field = "password"
            was, now = "set" if was else None, ("changed" if was else "set") if now else None
        yield SettingChange((*key, field), to_json(was), to_json(now))
