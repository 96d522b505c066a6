"""The settings of a load run."""

from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

from bursa_client import BursaClientError
from bursa_protocol import Address, PriceScale
from bursa_protocol.units import STANDARD

ProtocolName = Literal["binary", "fix", "websocket"]
RateUnit = Literal["requests", "feed"]


class LoadError(BursaClientError):
    """A load run or a benchmark could not be completed."""


@dataclass(frozen=True)
class RequestMix:
    """The proportions of the kinds of request. See load.md#mixes.

    `marketable` and `amend` are fractions of all requests, and `ioc` makes the marketable orders
    immediate-or-cancel. The other requests are passive orders and cancels, in whatever proportion
    keeps `resting` orders in each book, within `levels` prices of the mid price. An order is for
    1 to `max_qty` contracts.
    """

    marketable: float
    amend: float = 0.0
    ioc: bool = False
    resting: int = 1000
    levels: int = 50
    max_qty: int = 10


MIXES: Final = {
    "standard": RequestMix(marketable=0.05),
    "amend": RequestMix(marketable=0.03, amend=0.82, ioc=True),
    "deep": RequestMix(marketable=0.05, resting=90_000, levels=400),
    "trades": RequestMix(marketable=0.4),
}


@dataclass(frozen=True)
class LoadInstrument:
    """A series to trade, and the prices to use: in units of `scale`, nearest to the mid first."""

    symbol: str
    bids: list[int]
    asks: list[int]
    max_qty: int
    scale: PriceScale = STANDARD


@dataclass(frozen=True)
class LoadTarget:
    """The exchange to load, and the passwords of the users to log in as.

    `gateway` is the address that takes the orders, which is a bridge's unless `protocol` is binary.
    """

    gateway: Address
    feed: str
    passwords: dict[str, str] = field(repr=False)
    # The file of certificates to trust, for a gateway that uses TLS.
    tls_ca: str | None = None
    protocol: ProtocolName = "binary"


class LoadStage(NamedTuple):
    """A part of a run that has one rate. A rate of 0 means as fast as possible."""

    rate: int
    seconds: float


@dataclass(frozen=True)
class LoadPlan:
    """What one run sends, and for how long.

    `rate` is per second over all connections, and 0 means as fast as possible. It counts requests
    or feed messages, as `rate_unit` says. If `symbols` is empty, the run uses the first
    `symbol_count` series that are trading.
    """

    mix: RequestMix
    rate: int = 0
    seconds: float = 10
    connections: int = 1
    workers: int = 1
    symbols: tuple[str, ...] = ()
    symbol_count: int = 1
    seed: int = 1
    rate_unit: RateUnit = "requests"
    measures_feed_latency: bool = False
