"""How many simulated traders there are, and how lively their market is."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Final

import tomli_w

from bursa_protocol import price_to_units

TRADERS_FILE: Final = "traders.toml"
MAX_TRADERS: Final = 100
MAX_OWN: Final = 99
_COUNTS: Final = ("makers", "informed", "momentum", "noise")

OwnTrader = Callable[..., Awaitable[object]]


@dataclass(frozen=True, kw_only=True)
class Traders:
    """The numbers are for each product. `volatility` and `activity` scale the usual.

    `prices` are where products start, by root. `own` are further traders, written as strategies
    are. One that needs a third argument gets a function from a symbol to its fair value.
    """

    makers: int = 2
    informed: int = 1
    momentum: int = 1
    noise: int = 5
    volatility: float = 1.0
    activity: float = 1.0
    prices: Mapping[str, Decimal | str | int] = field(default_factory=dict)
    own: Sequence[OwnTrader] = ()

    def __post_init__(self) -> None:
        for name in _COUNTS:
            _check(name, getattr(self, name), Integral, 0, MAX_TRADERS)
        _check("volatility", self.volatility, Real, 0, 10)
        _check("activity", self.activity, Real, 0.001, 100)
        for root, price in self.prices.items():
            if price_to_units(price) <= 0:
                raise ValueError(f"prices: {root} must start above 0, not at {price}")
        if len(self.own) > MAX_OWN or not all(map(callable, self.own)):
            raise ValueError(f"own must be at most {MAX_OWN} `async def` functions")


def as_toml(settings: Traders) -> str:
    if settings.own:
        raise ValueError(f"a sandbox's traders have a process: name their files in {TRADERS_FILE}")
    counts = "".join(f"{name} = {getattr(settings, name)}\n" for name in _COUNTS)
    scales = f"volatility = {float(settings.volatility)}\nactivity = {float(settings.activity)}\n"
    prices = {root: str(price) for root, price in settings.prices.items()}
    return counts + scales + tomli_w.dumps({"prices": prices})


def _check(name: str, value: float, kind: type, least: float, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, kind) or not least <= value <= most:
        what = "a whole number" if kind is Integral else "a number"
        raise ValueError(f"{name} must be {what} from {least} to {most}, not {value!r}")
