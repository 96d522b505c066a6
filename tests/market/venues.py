"""The markets in which the oracle is compared: the same three products with different terms."""

import datetime as dt
from fractions import Fraction
from math import inf
from typing import NamedTuple

import tomli_w

from tests.market.oracle_day import Week
from tests.market.oracle_series import FundingTerms, Hours

T = dt.time
HOLIDAYS = frozenset({dt.date(2008, 4, 28), dt.date(2008, 5, 1), dt.date(2008, 5, 2)})
RULES = {"validity_days": 4, "fees": ["0.35"] * 4}
SHARES = [{"tick": "0.001", "up_to": "1"}, {"tick": "0.01", "up_to": "10"}, {"tick": "0.1"}]
# Each product's settings, and a typical price. The products are in the market's order, so that the
# market and the oracle number the trades of simultaneous auctions alike.
PRODUCTS = {
    "BFX": {
        "series": 1,
        "final": "operator",
        "multiplier": "0.0505",
        "ticks": [{"tick": "10"}],
        "decimals": 0,
        "limit_points": "90",
        "margin": "400",
        "typical": "60000",
    },
    "TEL": {
        "series": 2,
        "final": "spot",
        "multiplier": "100",
        "ticks": SHARES,
        "decimals": 3,
        "limit_percent": "4",
        "margin": "600",
        "typical": "10",
    },
    "USD": {
        "series": 1,
        "final": "rate",
        "multiplier": "1000",
        "ticks": [{"tick": "0.0001"}],
        "decimals": 4,
        "limit_percent": "5",
        "margin": "150",
        "typical": "2.3",
    },
}


def _terms(table):
    """Converts a product's settings to the terms of the oracle's series."""

    def number(key):
        return Fraction(table[key]) if key in table else None

    multiplier = number("multiplier")
    one = 10**8 if table["decimals"] > 4 or multiplier * 10**4 % 1 else 10**4
    ticks = [Fraction(band["tick"]) for band in table["ticks"]]
    tops = [int(Fraction(band["up_to"]) * one) for band in table["ticks"][:-1]] + [inf]
    funding = None
    if table.get("perpetual"):
        rates = [number(f"funding_{key}_percent") / 100 for key in ("interest", "clamp", "cap")]
        funding = FundingTerms(table["funding_hours"], table["funding_impact_qty"], *rates)
    return {
        "one": one,
        "multiplier": multiplier,
        "is_small": any(tick * multiplier * 100 % 1 for tick in ticks),
        "bands": [(top, int(tick * one)) for top, tick in zip(tops, ticks, strict=True)],
        "percent": number("limit_percent"),
        "points": int((number("limit_points") or 0) * one),
        "last_trades": table.get("settlement_trades", 5),
        "mark_band": number("mark_band_percent"),
        "price_band": number("price_band_percent"),
        "max_qty": table.get("max_qty", 200),
        "maintenance": table.get("maintenance_margin"),
        "funding": funding,
    } | {k: table.get(k) for k in ("final", "margin", "fees", "spread_margin", "liquidation_fee")}


class Venue(NamedTuple):
    market: dict
    week: Week
    hours: dict
    # Additional settings for each product.
    keys: dict

    def changed(self, market=None, **products):
        """Returns this venue with more settings for the market, and for some products."""
        keys = {root: self.keys.get(root, {}) | products.get(root, {}) for root in PRODUCTS}
        return self._replace(market=self.market | (market or {}), keys=keys)

    def rules(self):
        return RULES | self.market

    def table(self, root):
        """Returns a product's settings. A key that the venue sets to None is left out."""
        keys = PRODUCTS[root] | self.keys.get(root, {})
        return {key: value for key, value in keys.items() if value is not None}

    def toml(self):
        """Returns the configuration, as text that continues the [market] table."""
        week = {"weekends": self.week.weekends, "day_starts": self.week.day_starts}
        products = {
            root: {key: value for key, value in self.table(root).items() if key != "typical"}
            | {"protection_ticks": 3}
            | {key: hour or False for key, hour in self.hours[root]._asdict().items()}
            for root in PRODUCTS
        }
        return tomli_w.dumps(self.rules() | week | {"products": products})

    def products(self):
        found = {}
        for root in PRODUCTS:
            table = self.table(root)
            cycle = table.get("months", "quarterly"), table.get("expiry", "third_friday")
            found[root] = (table.get("series"), cycle, _terms(table) | {"hours": self.hours[root]})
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
