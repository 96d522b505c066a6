"""The calibration of each shipped product. See traders.md#calibration."""

from typing import Final, NamedTuple


class DailyPattern(NamedTuple):
    """How busy a market is through the day.

    Each pair of `weights` gives an hour of local time, and the relative activity from then on.
    """

    zone: str
    weights: tuple[tuple[float, float], ...]


class Profile(NamedTuple):
    """What makes one product's simulated market differ from another's."""

    pattern: DailyPattern
    # The mean time between two steps of the fair value, over a whole day. A longer time means
    # larger steps, and so a wider bid-ask spread and fewer trades.
    interval_s: float
    # The money's worth of contracts that the traders supply for each mean step of the price.
    notional: float
    # The standard deviation of a day's return. By default, it follows from the price limits.
    daily_volatility: float | None = None


# fmt: off
_BUCHAREST: Final = DailyPattern("Europe/Bucharest", (
    (0, 0.3), (9.5, 0.8), (10, 4.5), (10.5, 3.5), (11.5, 2.5), (12.5, 2), (14.5, 2.8), (15.5, 3.8),
    (16.25, 1), (16.75, 0.3),
))
_CHICAGO: Final = DailyPattern("America/Chicago", (
    (0, 0.15), (2, 0.45), (7.5, 1.2), (8.5, 4), (9.5, 3), (10.5, 2.2), (11.5, 1.8), (13, 2.2),
    (14.5, 4.5), (15, 0.8), (16, 0.05), (17, 0.24), (18, 0.15),
))
_CRYPTO: Final = DailyPattern("UTC", (
    (0, 0.9), (1, 0.6), (8, 0.85), (13, 1.4), (14, 1.8), (17, 1.4), (19, 1.2), (21, 0.85),
))
# fmt: on

# The daily volatility of a product that has neither one in its profile nor price limits.
DEFAULT_VOLATILITY: Final = 0.02
DEFAULT_PROFILE: Final = Profile(DailyPattern("UTC", ((0, 1),)), 2, 20_000)
PROFILES: Final = {
    "BFX": Profile(_BUCHAREST, 6.5, 16_500, 0.019),
    "SIF1": Profile(_BUCHAREST, 6, 11_500),
    "TEL": Profile(_BUCHAREST, 6, 24_000),
    "EBS": Profile(_BUCHAREST, 8, 8_000),
    "USD": Profile(_BUCHAREST, 8, 22_000),
    "ES": Profile(_CHICAGO, 2, 23_000_000),
    "BTC": Profile(_CRYPTO, 1.8, 570_000, 0.03),
    "ETH": Profile(_CRYPTO, 3, 400_000, 0.04),
    "DOGE": Profile(_CRYPTO, 3, 100_000, 0.06),
}
