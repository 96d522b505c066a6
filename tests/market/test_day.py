"""The day's phases, auctions, halts and price limits."""

import datetime as dt

import pytest

from bursa_protocol.marketdata import DayEnded, Indicative, PhaseChanged
from bursa_server.runtime.clock import format_time
from tests.market.harness import JUN, SEP, Exchange


@pytest.fixture
def call():
    return Exchange("2008-04-14T09:45")


def phases(ex):
    published = [update for update in ex.published(PhaseChanged) if update.symbol == ex.symbol]
    return [f"{format_time(update.time)[11:16]} {update.phase}" for update in published]


@pytest.mark.parametrize(
    ("symbol", "pre_close", "close"),
    [
        *[(f"{root}08JUN", "16:15", "16:30") for root in ("BFX", "SIF1", "TEL", "EBS")],
        ("USD08JUN", "16:40", "16:45"),
    ],
)
def test_the_timetable(symbol, pre_close, close):
    ex = Exchange("2008-04-14T08:00", symbol[:-5], symbol=symbol)
    ex.at("23:00")
    assert phases(ex) == [
        *("09:30 pre_open", "10:00 continuous"),
        *(f"{pre_close} pre_close", f"{close} closed"),
    ]


@pytest.mark.parametrize(
    ("start", "opens_utc"),
    [
        ("2008-03-27T20:00", "2008-03-28T07:30"),
        ("2008-03-28T20:00", "2008-03-31T06:30"),
        ("2008-10-24T20:00", "2008-10-27T07:30"),
        ("2008-10-26T03:30", "2008-10-27T07:30"),
    ],
)
def test_hours_follow_bucharests_clock_changes(start, opens_utc):
    ex = Exchange(start, reference=None)
    ex.step()
    ex.step()
    opens = dt.datetime.fromisoformat(opens_utc).replace(tzinfo=dt.UTC)
    assert {update.time for update in ex.published(PhaseChanged)} == {
        int(opens.timestamp()) * 10**9
    }


@pytest.mark.parametrize(
    ("start", "phase"),
    [
        ("2008-04-14T09:29:59.999999", "closed"),
        ("2008-04-14T09:30", "pre_open"),
        ("2008-04-14T16:20", "pre_close"),
        ("2008-04-14T16:30", "closed"),
        ("2008-04-19T11:00", "closed"),
        ("2008-05-01T11:00", "closed"),
        ("2008-05-02T11:00", "closed"),
    ],
)
def test_a_market_started_at_any_time_is_in_that_times_phase(start, phase):
    ex = Exchange(start)
    assert ex.phase() == phase
    assert ex.started == [
        f"listed TEL08JUN {start[:10]} expires 2008-06-20",
        f"listed TEL08SEP {start[:10]} expires 2008-09-19",
    ]


def test_a_session_ends_when_the_next_trading_day_begins():
    ex = Exchange("2008-04-30T17:00")
    ex.account("b")
    ex.at("2008-05-04T23:59:59")
    assert (ex.effects, ex.updates) == ([], [])
    ex.at("2008-05-05T00:00")
    assert [out.session for out in ex.output] == ["20080430", "20080505"]
    assert ex.effects == ["session 20080505"]
    assert ex.output[0].read_updates() == [DayEnded(ex.market.now, "20080505")]


def test_days_of_downtime_are_caught_up_in_order():
    ex = Exchange("2008-04-17T11:00")
    ex.buy("b", 1, "41", tif="gtd", until="2008-04-21")
    assert ex.at("2008-04-22T11:00") == [
        "cancelled b 1 expired",
        "settled TEL08JUN 2008-04-17 41 quote",
        "settled TEL08JUN 2008-04-18 41 previous",
        "settled TEL08JUN 2008-04-21 41 previous",
    ]
    times = [update.time for update in ex.updates]
    assert times == sorted(times)


@pytest.mark.parametrize("time", ["09:45", "16:15"])
def test_a_call_takes_only_orders_that_can_rest_or_wait(time):
    ex = Exchange(f"2008-04-14T{time}")
    ex.sell("s", 1, "40")
    for terms in ({"type": "market"}, {"type": "unpriced"}):
        assert ex.buy("b", 1, **terms) == ["rejected b phase"]
    for tif in ("ioc", "fok"):
        assert ex.buy("b", 1, "40", tif=tif) == ["rejected b phase"]
    assert ex.buy("stop", 1, type="market", stop="40") == ["accepted stop"]
    assert ex.buy("b", 1, "41", post_only=True) == ["accepted b"]
    assert ex.amend("b", 2) + ex.suspend("b") + ex.resume("b") + ex.cancel("b") == [
        *("amended b 2@41 left 2", "suspended b request", "resumed b", "cancelled b 2 request")
    ]


@pytest.mark.parametrize("why", ["closed", "halted"])
def test_only_cancel_and_suspend_are_accepted_when(why):
    ex = Exchange()
    ex.buy("b", 2, "39", tif="open")
    ex.at("16:30") if why == "closed" else ex.do("halt", symbol=JUN)
    assert ex.phase() == why
    assert ex.sell("s", 1, "39") == ["rejected s phase"]
    assert ex.amend("b", 1) + ex.suspend("b") + ex.resume("b") + ex.cancel("b") == [
        *("rejected b phase", "suspended b request", "rejected b phase", "cancelled b 2 request")
    ]


@pytest.mark.parametrize(
    ("bids", "offers", "price", "volume", "surplus"),
    [
        pytest.param("5@41 5@40", "8@40 9@41", "40", 8, 2, id="most volume"),
        pytest.param("5@41 3@40", "5@40 1@41", "41", 5, -1, id="least surplus"),
        pytest.param("9@39", "4@38", "39", 4, 5, id="buyers left: highest"),
        pytest.param("4@42", "9@41", "41", 4, -5, id="sellers left: lowest"),
        pytest.param("4@42", "4@39.5", "39.5", 4, 0, id="nearest the reference"),
        pytest.param("4@42 2@39", "4@39 2@42", "39", 4, 2, id="surplus on both sides"),
        pytest.param("4@41", "4@39", "41", 4, 0, id="equally near: highest"),
    ],
)
def test_the_auction_price(call, bids, offers, price, volume, surplus):
    for enter, orders in ((call.buy, bids), (call.sell, offers)):
        for order in orders.split():
            enter(order, int(order.split("@")[0]), order.split("@")[1])
    shown = call.latest(Indicative)
    assert (str(shown.price), shown.volume, shown.surplus) == (price, volume, surplus)
    trades = [words.split()[-1].split("@") for words in call.at("10:00")]
    assert {at for _, at in trades} == {price}
    assert sum(int(qty) for qty, _ in trades) == volume
    assert call.latest(Indicative) is None


def test_no_auction_without_a_cross(call):
    call.buy("b", 1, "40")
    call.sell("s", 1, "40")
    call.amend("b", price="39.9")
    assert call.published(Indicative) == [Indicative(call.market.now, JUN, None, 0, 0)]
    assert call.at("10:00") == []


def test_todays_last_trade_breaks_a_tie_before_the_reference():
    ex = Exchange()
    ex.trade(1, "42")
    ex.at("16:15")
    ex.buy("b", 1, "42.5")
    ex.sell("s", 1, "40")
    assert str(ex.latest(Indicative).price) == "42.5"


def test_an_auction_pairs_in_priority_order_and_allows_self_trades(call):
    call.account("h", type="house")
    call.buy("house", 2, "40", "h")
    call.buy("client", 2, "40", stp="cancel_resting")
    call.buy("keen", 1, "41", "h")
    call.sell("own", 2, "40", "b", stp="cancel_incoming")
    call.sell("s", 2, "40")
    assert call.at("10:00") == [
        *("trade keen own 1@40", "trade client own 1@40"),
        *("trade client s 1@40", "trade house s 1@40"),
    ]


def test_an_iceberg_order_is_whole_in_an_auction_and_keeps_its_place(call):
    call.sell("hidden", 20, "40", display=3)
    call.sell("plain", 1, "40")
    call.buy("b", 7, "40")
    assert call.at("10:00") == ["trade b hidden 7@40"]
    assert call.book() == [("hidden", 3), ("plain", 1)]


def test_the_opening_auction_triggers_and_the_closing_one_does_not(call):
    for time, expected in (("10:00", ["triggered w"]), ("16:30", [])):
        call.buy("w", 1, "35", stop="40")
        call.buy("b", 1, "40")
        call.sell("s", 1, "40")
        call.at(time)
        assert (call.only("trade"), call.only("triggered")) == (["trade b s 1@40"], expected)
        call.at("16:15")


@pytest.mark.parametrize(("fields", "ends"), [({}, "11:05:00"), ({"seconds": 20}, "11:00:20")])
def test_a_halted_series_reopens_through_a_call_and_an_auction(fields, ends):
    ex = Exchange()
    assert ex.refused("reopen", symbol=JUN) == "TEL08JUN is not halted"
    ex.sell("s", 1, "40")
    ex.do("halt", symbol=JUN)
    assert ex.phase(SEP) == "continuous"
    ex.do("reopen", symbol=JUN, **fields)
    assert ex.buy("b", 1, "40.4") == ["accepted b"]
    assert ex.phase() == "reopening"
    assert ex.step() == ["trade b s 1@40"]
    assert (ex.time()[11:], ex.phase()) == (ends, "continuous")


def test_a_reopening_that_runs_into_the_pre_close_ends_with_the_closing_auction():
    ex = Exchange("2008-04-14T16:12")
    ex.do("halt", symbol=JUN)
    ex.do("reopen", symbol=JUN)
    ex.buy("b", 1, "41")
    ex.sell("s", 1, "41")
    assert ex.at("16:29") == []
    assert ex.at("16:30")[::3] == ["trade b s 1@41", "settled TEL08JUN 2008-04-14 41 auction"]


def test_a_halt_lasts_across_days_and_its_crossed_book_gives_no_price(call):
    call.buy("b", 1, "41", tif="open")
    call.sell("s", 1, "39", tif="open")
    call.do("halt", symbol=JUN)
    assert call.at("2008-04-15T09:45") == ["settled TEL08JUN 2008-04-14 40 previous"]
    assert call.phase() == "halted"
    call.do("reopen", symbol=JUN)
    assert call.phase() == "pre_open"
    assert call.at("10:00") == ["trade b s 1@41"]


def test_narrower_limits_suspend_and_last_until_the_close():
    ex = Exchange()
    ex.buy("outside", 1, "37.9", tif="open")
    ex.buy("edge", 1, "38")
    assert ex.do("limits", symbol=JUN, percent="5") == ["suspended outside price_limit"]
    assert ex.limits() == "38 40 42"
    assert ex.resume("outside") == ["rejected outside price_limit"]
    ex.at("2008-04-15T11:00")
    assert ex.limits() == "34 40 46"
    assert ex.resume("outside") == ["resumed outside"]


def test_limits_can_be_lifted():
    ex = Exchange()
    ex.do("limits", symbol=JUN, lift=True)
    assert ex.limits() == "None 40 None"
    assert ex.buy("b", 1, "0.001") + ex.sell("s", 1, "4000") == ["accepted b", "accepted s"]


def test_an_order_outside_the_next_days_limits_is_suspended_at_the_pre_open():
    ex = Exchange()
    ex.sell("high", 1, "45", tif="open")
    ex.trade(1, "36")
    ex.at("2008-04-15T09:29")
    assert ex.book() == [("high", 1)]
    ex.at("09:30")
    assert ex.effects == ["suspended high price_limit", "reference TEL08JUN 2008-04-15 36"]


def test_a_halt_can_end_with_an_auction_at_once():
    ex = Exchange()
    ex.do("halt", symbol=ex.symbol)
    ex.do("reopen", symbol=ex.symbol, seconds=0)
    assert ex.market.series[ex.symbol].stage.name == "CONTINUOUS"
