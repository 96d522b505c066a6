"""Listing, expiry, closures and corporate actions."""

import datetime as dt

import pytest

from bursa_protocol.marketdata import DaySummary, Definition, Delisted
from tests.market.harness import JUN, SEP, Exchange


def last_day(ex, symbol=JUN):
    return str(ex.latest(Definition, symbol).last_trading_day)


def test_the_standard_products():
    ex = Exchange(products="BFX SIF1 TEL EBS USD")
    shares = ((10_000, 10), (100_000, 100), (None, 1000))
    found = {
        d.root: (
            str(d.multiplier),
            d.ticks_units,
            d.decimals,
            d.max_qty,
            int(series.product.margin),
        )
        for symbol, series in ex.market.series.items()
        for d in [ex.latest(Definition, symbol)]
    }
    assert found == {
        "BFX": ("0.05", ((None, 100_000),), 0, 200, 400),
        "SIF1": ("500", shares, 3, 200, 300),
        "TEL": ("100", shares, 3, 200, 600),
        "EBS": ("10", shares, 3, 200, 250),
        "USD": ("1000", ((None, 1),), 4, 200, 150),
    }
    assert len(ex.market.series) == 4 + 4 * 2


def test_bfx_starts_with_four_series_on_its_first_day():
    ex = Exchange("2007-09-26T11:00", "BFX", reference=None)
    assert ex.started == []
    assert ex.at("2007-09-28T00:00") == [
        "listed BFX07DEC 2007-09-28 expires 2007-12-21",
        "listed BFX08MAR 2007-09-28 expires 2008-03-21",
        "listed BFX08JUN 2007-09-28 expires 2008-06-20",
        "listed BFX08SEP 2007-09-28 expires 2008-09-19",
    ]


def test_the_next_series_starts_on_the_first_trading_day_after_an_expiry():
    ex = Exchange("2007-12-20T11:00", "SIF1", reference=None)
    assert ex.at("2008-01-02T23:59") == []
    assert ex.at("2008-01-03T00:00") == ["listed SIF108JUN 2008-01-03 expires 2008-06-20"]


@pytest.mark.parametrize(
    ("start", "symbols"),
    [("2008-06-20T17:00", [JUN, SEP]), ("2008-06-21T11:00", [SEP, "TEL08DEC"])],
)
def test_a_start_around_an_expiry(start, symbols):
    assert list(Exchange(start, reference=None).market.series) == symbols


def test_the_operator_may_list_the_following_two_within_a_year():
    ex = Exchange(products="TEL BFX")
    assert ex.do("list", symbol="TEL09MAR") == ["listed TEL09MAR 2008-04-14 expires 2009-03-20"]
    assert ex.phase("TEL09MAR") == "continuous"
    assert ex.refused("list", symbol="TEL09MAR") == "TEL09MAR is already listed"
    for symbol in ("TEL09JUN", "BFX09JUN", "TEL08MAR", "XYZ"):
        assert ex.refused("list", symbol=symbol).endswith("those are TEL08DEC")
    ex.at("2008-09-23T11:00")
    assert ex.only("listed TEL") == ["listed TEL08DEC 2008-06-23 expires 2008-12-19"]


def test_a_closure_on_the_expiry_brings_the_last_day_forward():
    ex = Exchange("2008-06-17T11:00", toml="closures = [2008-06-20]")
    assert last_day(ex) == "2008-06-19"
    ex.do("holiday", date="2008-06-19")
    assert [str(update.last_trading_day) for update in ex.updates] == ["2008-06-18"]
    ex.at("2008-06-18T12:00")
    assert ex.phase() == "awaiting_final"
    ex.at("2008-06-23T00:00")
    assert ex.only("listed") == ["listed TEL08DEC 2008-06-23 expires 2008-12-19"]


def test_a_closure_declared_on_the_morning_of_the_expiry_ends_the_series_at_once():
    ex = Exchange("2008-06-19T11:00")
    ex.trade(2, "40")
    ex.buy("b", 1, "39", tif="open")
    ex.at("2008-06-20T08:00")
    assert ex.do("holiday", date="2008-06-20") == ["cancelled b 1 last_trading_day"]
    assert ex.do("final_price", symbol=JUN, price="41")[:5] == [
        *("variation b TEL08JUN 200.00", "variation s TEL08JUN -200.00"),
        *("holds s TEL08JUN 0 cost 0.00", "holds b TEL08JUN 0 cost 0.00"),
        "settled TEL08JUN 2008-06-19 41 final",
    ]
    assert ex.events[0].result.volume == 2
    ex.at("11:00")
    assert ex.phase(SEP) == "closed"


@pytest.mark.parametrize("time", ["09:30", "13:00", "23:00"])
def test_a_day_that_has_opened_cannot_become_a_closure(time):
    ex = Exchange(f"2008-06-20T{time}", toml="[products.TEL]\nseries = 1", reference=None)
    assert "already opened" in ex.refused("holiday", date="2008-06-20")


def test_an_order_whose_last_close_was_taken_away_expires_before_it_can_trade():
    ex = Exchange()
    ex.buy("b", 1, "39", tif="gtd", until="2008-04-15")
    ex.at("17:00")
    ex.do("holiday", date="2008-04-15")
    assert ex.at("2008-04-16T00:00") == ["cancelled b 1 expired"]


@pytest.mark.parametrize("date", ["2008-06-18", "2008-06-25"])
def test_a_last_day_can_be_moved_and_the_next_series_still_follows_the_expiry(date):
    ex = Exchange("2008-06-17T11:00", reference=None)
    ex.do("last_trading_day", symbol=JUN, date=date)
    assert [str(update.last_trading_day) for update in ex.updates] == [date]
    ex.do("final_price", symbol=JUN, price="40")
    assert sorted(ex.at("2008-06-30T11:00")) == [
        "listed TEL08DEC 2008-06-23 expires 2008-12-19",
        "notional TEL 4000.00 4.2",
        f"settled TEL08JUN {date} 40 final",
    ]


@pytest.mark.parametrize(
    ("date", "why"),
    [
        ("2008-06-21", "not a trading day"),
        ("2008-04-14", "would have ended already"),
        ("2008-07-21", "cannot be after 2008-07-20"),
    ],
)
def test_an_invalid_last_day_is_refused(date, why):
    assert why in Exchange("2008-04-14T12:00").refused("last_trading_day", symbol=JUN, date=date)


def test_an_expired_series_shows_no_trading_on_later_days():
    ex = Exchange("2008-06-20T11:00")
    ex.trade(1, "40")
    ex.at("17:00")
    assert ex.latest(DaySummary).volume == 1
    ex.at("2008-06-23T11:00")
    assert ex.latest(DaySummary) is None


def test_only_an_expired_series_without_positions_is_dropped_after_a_year():
    ex = Exchange("2008-06-20T11:00", "TEL USD")
    ex.trade(1, "40")
    ex.at("2009-06-23T11:00")
    assert [gone.symbol for gone in ex.published(Delisted)] == ["USD08JUN"]
    assert ex.phase() == "awaiting_final"


def test_a_series_that_ended_early_and_was_dropped_is_not_listed_again():
    ex = Exchange(toml="[products.TEL]\nseries = 8")
    ex.do("last_trading_day", symbol="TEL10MAR", date="2008-04-15")
    ex.at("2009-04-22T11:00")
    assert "TEL10MAR" not in ex.market.series


def test_an_adjustment_carries_positions_to_a_new_symbol():
    ex = Exchange()
    ex.trade(2, "40")
    ex.buy("b", 1, "39", tif="open")
    ex.at("17:00")
    assert ex.do("adjust", root="TEL", ratio="0.2468") == [
        "cancelled b 1 adjustment",
        *("holds s TEL08JUNA -2 cost -8000.00", "holds b TEL08JUNA 2 cost 8000.00"),
        "listed TEL08JUNA 2008-04-14 expires 2008-06-20",
        "listed TEL08SEPA 2008-04-14 expires 2008-09-19",
    ]
    assert [(d.symbol, d.successor) for d in ex.published(Delisted)] == [
        (JUN, "TEL08JUNA"),
        (SEP, "TEL08SEPA"),
    ]
    ex.symbol = "TEL08JUNA"
    assert (str(ex.latest(Definition).multiplier), ex.limits()) == ("405.1864", "8.39 9.87 11.3")
    ex.at("2008-04-15T11:00")
    assert ex.buy("b", 1, "40", symbol=JUN) == ["rejected b symbol"]
    ex.buy("quote", 1, "9.9")
    ex.at("17:00")
    # A contract goes from 4,000 to 4,011.35 lei.
    assert ex.only("variation") == ["variation b TEL08JUNA 22.70", "variation s TEL08JUNA -22.70"]


def test_each_adjustment_takes_the_next_code_and_later_series_are_standard():
    ex = Exchange("2008-06-19T17:00", reference=None)
    ex.do("adjust", root="TEL", ratio="0.5")
    ex.do("adjust", root="TEL", ratio="0.5")
    ex.at("2008-06-23T08:00")
    sizes = {symbol: ex.latest(Definition, symbol).multiplier for symbol in ex.market.series}
    assert sizes == {"TEL08JUNB": 400, "TEL08SEPB": 400, "TEL08DEC": 100}
    assert ex.latest(Definition, "TEL08SEPB").expiry == dt.date(2008, 9, 19)


def test_invalid_adjustments_are_refused():
    ex = Exchange(products="TEL USD")
    assert "while the market is closed" in ex.refused("adjust", root="TEL", ratio="2")
    ex.at("17:00")
    assert "not a share future" in ex.refused("adjust", root="USD", ratio="2")
    assert "out of range" in ex.refused("adjust", root="TEL", ratio="1e-9")
    for _ in range(26):
        ex.do("adjust", root="TEL", ratio="1")
    assert "TEL08JUNZ has used up" in ex.refused("adjust", root="TEL", ratio="1")
