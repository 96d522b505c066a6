"""Reads and validates `exchange.toml`.

Every function here raises InputError for a bad file, with a message that names the line or the key.
"""

import datetime as dt
import hashlib
from decimal import Decimal
from pathlib import Path
from typing import Any, Final, TypeVar

from msgspec import msgpack, structs

from bursa_server.config import calendars, standard
from bursa_server.config.directory import CONFIG_FILE
from bursa_server.config.tables import (
    AdminConfig,
    Config,
    FeedConfig,
    GatewayConfig,
    JournalConfig,
    MarketConfig,
)
from bursa_server.engine.layout import LAYOUT
from bursa_server.errors import InputError
from bursa_server.market.inputs.hours import seconds_to_end, seconds_to_start
from bursa_server.market.inputs.settings import (
    AccountSpec,
    FeeSpec,
    ProductSpec,
    Rules,
    Settings,
    UserSpec,
)
from bursa_server.market.inputs.values import AccountName, FeeTier, Root, UserName
from bursa_server.market.revisions import LATEST_REVISION
from bursa_server.reading import textfile, toml
from bursa_server.reading.schema import convert, suggest

MAX_ENTRIES: Final = {"products": 2_000, "accounts": 100_000, "users": 50_000}

_T = TypeVar("_T")

_TABLES: Final = ["gateway", "feed", "admin", "journal", "market", "products", "accounts", "users"]
_AMOUNTS: Final = ("margin", "fees", "maintenance_margin", "liquidation_fee")
_TRADING_HOURS: Final = ("pre_open", "open", "pre_close", "close")


def load(directory: Path, fingerprint: str = "") -> Config:
    """Loads the configuration in an exchange's directory. It must match any `fingerprint` given."""
    path = directory / CONFIG_FILE
    if directory.is_file():
        raise InputError(f"{directory} is a file: give the exchange's directory")
    if not path.exists() and (directory / "journal").exists():
        raise InputError(f"{path} does not exist, but there is a journal: restore it from a backup")
    if not path.exists():
        raise InputError(f"{path} does not exist: create it with `bursa init {directory}`")
    config = load_file(path)
    if fingerprint and fingerprint != fingerprint_of(config):
        raise InputError(
            f"{path} has been edited since the preview, or the server runs another release"
        )
    return config


def fingerprint_of(config: Config) -> str:
    """Returns a digest of the market's settings."""
    return hashlib.sha256(msgpack.encode(config.settings)).hexdigest()


def read(path: Path) -> str:
    """Returns the text of a configuration file, which must not be empty."""
    text = textfile.read_text(path)
    # An empty file is probably a failed save. Accepting it would remove every user.
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def load_file(path: Path) -> Config:
    """Loads a configuration file, and names it in any error."""
    text = read(path)
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse(text: str) -> Config:
    """Parses and validates the text of a configuration."""
    document = toml.parse(text)
    for key, value in document.items():
        if key not in _TABLES:
            raise InputError(f"unknown key {key!r}; {suggest(key, _TABLES)}")
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a table, as in [{key}]")
        if key in MAX_ENTRIES and len(value) > MAX_ENTRIES[key]:
            raise InputError(f"more than the limit of {MAX_ENTRIES[key]:,} {key}")
    return Config(
        convert(document.get("gateway", {}), GatewayConfig, "gateway"),
        convert(document.get("feed", {}), FeedConfig, "feed"),
        convert(document.get("admin", {}), AdminConfig, "admin"),
        convert(document.get("journal", {}), JournalConfig, "journal"),
        _market_settings(document),
    )


def _market_settings(document: dict[str, Any]) -> Settings:
    market = convert(document.get("market", {}), MarketConfig, "market")
    rules = Rules(**{field: getattr(market, field) for field in Rules.__struct_fields__})
    calendar = calendars.resolve(market)
    tables = _product_tables(market, document.get("products", {}))
    for root, table in tables.items():
        # An error from the whole product would not say which tier is at fault.
        if isinstance(table, dict) and isinstance(table.get("fees"), dict):
            _convert_named(table["fees"], f"products.{root}.fees", FeeTier, FeeSpec)
    products = _convert_named(tables, "products", Root, ProductSpec)
    for root, product in products.items():
        if "last_day_close" not in tables[root]:
            products[root] = _with_default_last_day_close(product, market.day_starts)
    accounts = _convert_named(document.get("accounts", {}), "accounts", AccountName, AccountSpec)
    users = _convert_named(document.get("users", {}), "users", UserName, UserSpec)
    try:
        return Settings(LATEST_REVISION, rules, calendar, products, accounts, users, layout=LAYOUT)
    except ValueError as error:
        raise InputError(str(error)) from None


def _with_default_last_day_close(product: ProductSpec, day_starts: dt.time) -> ProductSpec:
    """Ends the last trading day at noon, or at the close if the product does not trade at noon."""
    opens = seconds_to_start(day_starts, product.open)
    noon = seconds_to_end(day_starts, product.last_day_close)
    if opens < noon <= seconds_to_end(day_starts, product.continuous_until()):
        return product
    return structs.replace(product, last_day_close=product.close)


def _product_tables(market: MarketConfig, given: dict[str, Any]) -> dict[str, Any]:
    """Merges the `[products]` tables with the standard products.

    A table that names a standard product overrides only the keys that it gives.
    """
    built_in = standard.products()
    tables: dict[str, Any] = {}
    for root in built_in if market.standard_products is None else market.standard_products:
        if root not in built_in:
            raise InputError(f"market.standard_products: {root!r}: {suggest(root, list(built_in))}")
        tables[root] = built_in[root]
    for root, table in given.items():
        if isinstance(table, dict):
            base = tables.get(root, {})
            if "limit_points" in table or "limit_percent" in table:
                base = {key: value for key, value in base.items() if not key.startswith("limit_")}
            # TOML has no null, so `false` removes a call auction or a standard product's limit.
            table = {
                key: None if value is False else _as_text(value) if key in _AMOUNTS else value
                for key, value in (base | table).items()
                if value is not False or key in _TRADING_HOURS
            }
        tables[root] = table
    return tables


def _as_text(value: Any) -> Any:
    """Returns an amount, or a table of amounts, with its numbers as the text that is stored."""
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    return str(value) if type(value) in (int, Decimal) else value


def _convert_named(
    tables: dict[str, Any], section: str, name_type: Any, kind: type[_T]
) -> dict[str, _T]:
    """Validates the name and the contents of each table in a section such as `[users]`."""
    return {
        convert(name, name_type, f"{section}.{name!r}"): convert(table, kind, f"{section}.{name}")
        for name, table in tables.items()
    }
