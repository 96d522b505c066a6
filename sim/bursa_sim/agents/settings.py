"""The settings of the simulated traders."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Final

import tomli_w

from bursa_protocol.units import FINE

TRADERS_FILE: Final = "traders.toml"
MAX_TRADERS: Final = 100
MAX_CUSTOM_TRADERS: Final = 99
_COUNTS: Final = ("makers", "informed", "momentum", "noise")

CustomTrader = Callable[..., Awaitable[object]]


@dataclass(frozen=True, kw_only=True)
class Traders:
    """The settings of the simulated traders. See traders.md#settings.

    `makers`, `informed`, `momentum` and `noise` say how many traders of each kind every product
    has, from 0 to 100. `volatility` (0 to 10) scales the moves of the fair value, and `activity`
    (0.001 to 100) scales how often the traders act. `prices` gives starting prices by product root.

    `own` lists up to 99 traders of your own, which are written like strategies. If one requires a
    third argument, it receives a function that returns a symbol's fair value.

    Raises ValueError if a setting is out of range, and TypeError if a price is a float.
    """

    makers: int = 2
    informed: int = 1
    momentum: int = 1
    noise: int = 5
    volatility: float = 1.0
    activity: float = 1.0
    prices: Mapping[str, Decimal | str | int] = field(default_factory=dict)
    own: Sequence[CustomTrader] = ()

    def __post_init__(self) -> None:
        for name in _COUNTS:
            _check_range(name, getattr(self, name), Integral, 0, MAX_TRADERS)
        _check_range("volatility", self.volatility, Real, 0, 10)
        _check_range("activity", self.activity, Real, 0.001, 100)
        for root, price in self.prices.items():
            if FINE.to_units(price) <= 0:
                raise ValueError(f"prices: {root} must start above 0, not at {price}")
        if len(self.own) > MAX_CUSTOM_TRADERS or not all(map(callable, self.own)):
            raise ValueError(f"own must be at most {MAX_CUSTOM_TRADERS} `async def` functions")


def as_toml(settings: Traders) -> str:
    """Returns the text of a traders.toml. Raises ValueError if there are `own` traders."""
    if settings.own:
        raise ValueError(
            "a sandbox runs its traders in another process, so `own` cannot hold functions: "
            f"list their files in {TRADERS_FILE}"
        )
    counts = "".join(f"{name} = {getattr(settings, name)}\n" for name in _COUNTS)
    scales = f"volatility = {float(settings.volatility)}\nactivity = {float(settings.activity)}\n"
    prices = {root: str(price) for root, price in settings.prices.items()}
    return counts + scales + tomli_w.dumps({"prices": prices})


def _check_range(name: str, value: float, kind: type, minimum: float, maximum: float) -> None:
    if isinstance(value, bool) or not isinstance(value, kind) or not minimum <= value <= maximum:
        what = "a whole number" if kind is Integral else "a number"
        raise ValueError(f"{name} must be {what} from {minimum} to {maximum}, not {value!r}")
