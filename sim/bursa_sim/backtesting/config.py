"""A backtest's configuration: a shipped market, with a backtest's defaults and the user's changes.

The defaults are fees, self-trade prevention and collateral. Some samples have the first two as
comments, so that they are off in a sandbox until its user turns them on. See
backtests.md#fees-and-self-trade-prevention.
"""

import re
import tomllib
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final

import tomli_w
from msgspec.structs import replace

from bursa_server.config import loader, markets
from bursa_server.errors import InputError
from bursa_server.market.inputs.settings import AccountSpec, Settings
from bursa_server.reading import toml
from bursa_server.runtime import clock
from bursa_sim.config_merge import merge_config

# The default market starts at its open, so that a run of the default length covers a whole day.
_DEFAULT_MARKET_START: Final = "2008-04-14T10:00"
_COMMENT_MARK: Final = re.compile(r"^# (?=self_trade_prevention = |fees = \{)", re.MULTILINE)


class BacktestConfig:
    """The settings of a shipped market, with a backtest's defaults and the user's TOML merged in.

    `strategies` are the names of the run's strategies, and `notes` describe the defaults that
    apply. The constructor and `parse_time` raise ValueError for invalid input.
    """

    def __init__(self, market: str, config: str, strategies: Iterable[str] = ()) -> None:
        try:
            base = markets.text(market)
        except InputError as error:
            raise ValueError(str(error)) from None
        try:
            # The user's text is parsed alone first, so that errors have its line numbers.
            changes = toml.parse(config)
            base, self.notes = _add_defaults(base, changes)
            self.settings = loader.parse(merge_config(base, config) if changes else base).settings
        except InputError as error:
            raise ValueError(f"config: {error}") from None
        owned = {account for user in self.settings.users.values() for account in user.accounts}
        self.unused_accounts = sorted(self.settings.accounts.keys() - owned - set(strategies))
        self.settings, notes = _add_collateral(self.settings, strategies)
        self.notes += notes
        self.zone = self.settings.calendar.timezone
        self.currency = self.settings.rules.currency
        self.start = (
            _DEFAULT_MARKET_START if market == markets.DEFAULT else markets.SAMPLE_TIMES[market]
        )

    def keep_product(self, root: str) -> None:
        """Removes every other product."""
        products = {root: self.settings.products[root]}
        self.settings = replace(self.settings, products=products)

    def parse_time(self, text: str) -> int:
        try:
            return clock.parse_time(text, self.zone)
        except InputError as error:
            raise ValueError(str(error)) from None

    def format_time(self, instant: int) -> str:
        return clock.format_time(instant, self.zone).replace("T", " ")


def _add_defaults(sample: str, changes: dict[str, Any]) -> tuple[str, tuple[str, ...]]:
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


def _add_collateral(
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
                changed[account] = replace(spec, collateral=Decimal(markets.COLLATERAL))
    names, currency = ", ".join(map(repr, changed)), settings.rules.currency
    note = f"Default collateral applies to {names}: {markets.COLLATERAL:,} {currency}."
    return replace(settings, accounts=settings.accounts | changed), (note,) if changed else ()


def _has(table: object, *keys: str) -> bool:
    """Returns whether nested tables have a value at `keys`. The tables are not validated yet."""
    return not keys or (
        isinstance(table, dict) and keys[0] in table and _has(table[keys[0]], *keys[1:])
    )


def _describe(fee: str) -> str:
    return fee if fee.endswith("%") else f"{fee} per contract"
