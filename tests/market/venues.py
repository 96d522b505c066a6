"""The markets in which the oracle is compared: the same three products with different hours."""

import datetime as dt
from fractions import Fraction
from math import inf
from typing import NamedTuple

import tomli_w

from tests.market.oracle import Hours, Week

T = dt.time
HOLIDAYS = frozenset({dt.date(2008, 4, 28), dt.date(2008, 5, 1), dt.date(2008, 5, 2)})
SHARES = [(10_000, 10), (100_000, 100), (inf, 1000)]
# Each product's settings for the market, and its terms for the oracle. The products are in the
# market's order, so that both number the trades of simultaneous auctions alike.
PRODUCTS = {
    "BFX": (
        {"series": 1, "limit_points": "90", "multiplier": "0.0505"},
        ("operator", Fraction("0.0505"), [(inf, 100_000)], None, 40_000, 900_000),
    ),
    "TEL": ({"series": 2, "limit_percent": "4"}, ("spot", Fraction(100), SHARES, 4, 60_000, None)),
    "USD": ({"series": 1}, ("rate", Fraction(1000), [(inf, 1)], 5, 15_000, None)),
}
_TERMS = ("final", "multiplier", "bands", "percent", "margin", "points")


class Venue(NamedTuple):
    market: dict
    week: Week
    hours: dict
    # Additional settings for each product.
    keys: dict

    def toml(self):
        """Returns the configuration, as text that continues the [market] table."""
        market = self.market | {"weekends": self.week.weekends, "day_starts": self.week.day_starts}
        products = {
            root: table
            | {"protection_ticks": 3}
            | {key: hour or False for key, hour in self.hours[root]._asdict().items()}
            | self.keys.get(root, {})
            for root, (table, _) in PRODUCTS.items()
        }
        return tomli_w.dumps(market | {"products": products})

    def products(self):
        found = {}
        for root, (table, terms) in PRODUCTS.items():
            keys = self.keys.get(root, {})
            cycle = keys.get("months", "quarterly"), keys.get("expiry", "third_friday")
            more = {"hours": self.hours[root], "last_trades": keys.get("settlement_trades", 5)}
            count = keys.get("series", table["series"])
            found[root] = (count, cycle, dict(zip(_TERMS, terms, strict=True)) | more)
        return found

    def marks(self, date):
        """Returns the times of a calendar day at which a rule changes, and those just before."""
        found = set()
        for hours in self.hours.values():
            for hour in filter(None, [*hours[:5], *(hours.settlement_window or ())]):
                is_last = hour == (hours.pre_close or hours.close)
                earlier = (0, 5, 6) if is_last else (0,) if hour == hours.close else (0, 1)
                found |= {
                    dt.datetime.combine(date, hour) - dt.timedelta(minutes=m) for m in earlier
                }
        return found


BUCHAREST = Venue({}, Week(HOLIDAYS), {
    "BFX": Hours(), "TEL": Hours(), "USD": Hours(pre_close=T(16, 40), close=T(16, 45))
}, {})  # fmt: skip
OVERNIGHT = Venue(
    {"timezone": "America/Chicago", "currency": "USD"},
    Week(HOLIDAYS, day_starts=T(16, 30), last_close=T(16, 30)),
    {
        "BFX": Hours(T(16, 45), T(17), None, T(16), T(8, 30), (T(8, 30), T(15))),
        "TEL": Hours(None, T(17), T(15), T(16), T(16), (T(17), T(17, 30))),
        "USD": Hours(T(16, 30), T(17), T(16), T(16, 30), T(12)),
    },
    {"TEL": {"settlement_trades": 2}, "USD": {"months": "monthly"}},
)
ALWAYS_OPEN = Venue(
    {"timezone": "UTC", "currency": "USD", "holidays": "none"},
    Week(weekends=True, day_starts=T(8), last_close=T(8)),
    {
        "BFX": Hours(None, T(8), None, T(8), T(8)),
        "TEL": Hours(None, T(8), None, T(8), T(8), (T(7, 30), T(8))),
        "USD": Hours(None, T(8), None, T(8), T(12), (T(8), T(12))),
    },
    {"BFX": {"months": "monthly", "expiry": "last_friday"}},
)
