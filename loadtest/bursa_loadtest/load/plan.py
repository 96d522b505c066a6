"""What a load run is to do."""

from dataclasses import dataclass, field
from typing import Final

from bursa_client import BursaClientError
from bursa_protocol import Address


class LoadError(BursaClientError):
    pass


@dataclass(frozen=True)
class Mix:
    """Shares of all requests. The rest are passive orders and cancels, in whatever proportion
    keeps `resting` orders in each book, within `levels` prices of the middle."""

    marketable: float
    amend: float = 0.0
    ioc: bool = False
    resting: int = 1000
    levels: int = 50


MIXES: Final = {
    "standard": Mix(marketable=0.05),
    "amend": Mix(marketable=0.03, amend=0.82, ioc=True),
    "deep": Mix(marketable=0.05, resting=90_000, levels=400),
    "trades": Mix(marketable=0.4),
}


@dataclass(frozen=True)
class LoadInstrument:
    """Prices in units, nearest the middle first."""

    symbol: str
    bids: list[int]
    asks: list[int]
    max_qty: int


@dataclass(frozen=True)
class Target:
    gateway: Address
    feed: str
    passwords: dict[str, str] = field(repr=False)
    # The file of certificates to trust, for a gateway that uses TLS.
    tls_ca: str | None = None


@dataclass(frozen=True)
class Plan:
    """A `rate` of 0 is flat out. No `symbols` means the first `symbol_count` that are trading."""

    mix: Mix
    rate: int = 0
    seconds: float = 10
    connections: int = 1
    workers: int = 1
    symbols: tuple[str, ...] = ()
    symbol_count: int = 1
    seed: int = 1
