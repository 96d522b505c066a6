"""Calendar spreads: rules.md#calendar-spreads."""

import pytest

from bursa_protocol import (
    DaySummary,
    Delisted,
    Filled,
    Implied,
    Query,
    SpreadDefinition,
    SpreadDelisted,
    SpreadSummary,
    SpreadTrade,
    Topic,
    Trade,
    Volume,
)
from bursa_server.errors import InputError
from bursa_server.market import invariants
from bursa_server.market.inputs.commands import Disconnect, TakeSlice
from bursa_server.market.products.stages import Stage
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from tests.market.harness import Exchange, settings

JUN, SEP, DEC = "OIL08JUN", "OIL08SEP", "OIL08DEC"
JUN_SEP, SEP_DEC = f"{JUN}-{SEP}", f"{SEP}-{DEC}"
OIL = """
[products.OIL]
multiplier = "1"
ticks = [{ tick = "5" }]
decimals = 0
final = "operator"
series = 3
limit_points = "3000"
margin = "500"
spread_margin = "200"
spreads = true
"""


def oil(market="", at="2008-04-14T11:00"):
    ex = Exchange(at, "", market + OIL, "74000", JUN)
    ex.do("reference", symbol=SEP, price="75500")
    ex.do("reference", symbol=DEC, price="76000")
    return ex


@pytest.fixture
def ex():
    return oil()


def implied(ex, symbol):
    quote = ex.latest(Implied, symbol)
    return quote and f"{quote.bid_qty}@{quote.bid} {quote.ask_qty}@{quote.ask}"


def test_a_feed_snapshot_between_two_slices_has_no_spread_trades_of_the_previous_day(ex):
    ex.buy("ana", 1, "-1350", symbol=JUN_SEP)
    ex.sell("bob", 1, "-1350", symbol=JUN_SEP)
    ex.at("23:59")
    first_day, seen = ex.market.day, set()
    while ex.market.day == first_day or ex.market.has_unfinished_step():
        has_summary = any(isinstance(each, SpreadSummary) for each in snapshot_updates(ex.market))
        seen.add((ex.market.day == first_day, ex.market.spreads[JUN_SEP].tape.volume, has_summary))
        ex.apply(TakeSlice(ex.market.next_step, 0, 1))
    assert seen == {(True, 1, True), (False, 1, False), (False, 0, False)}


def test_the_example_in_the_rules(ex):
    ex.buy("ana", 15, "74150")
    ex.sell("bob", 10, "-1350", symbol=JUN_SEP)
    assert implied(ex, SEP) == "10@75500 0@None"
    ex.buy("cora", 2, "75500", symbol=SEP)
    assert ex.sell("dan", 7, "75400", "d", symbol=SEP) == [
        "accepted dan",
        "trade cora dan 2@75500",
        "trade ana bob 5@74150",
        "trade bob dan 5@75500",
        "spread bob 5@-1350 = 74150 - 75500",
    ]
    trades = [(t.symbol, str(t.aggressor), t.resting_ref > 0) for t in ex.published(Trade)]
    assert trades == [(SEP, "sell", True), (JUN, "sell", True), (SEP, "sell", False)]
    [match] = ex.published(SpreadTrade)
    assert (match.trade, match.aggressor, match.implied) == (2, None, True)
    assert implied(ex, SEP) == "5@75500 0@None"


def test_an_incoming_spread_order_gets_the_legs_prices_for_what_their_front_orders_show(ex):
    ex.buy("near", 15, "74150", display=4)
    ex.sell("far", 10, "75500", symbol=SEP)
    assert implied(ex, JUN_SEP) == "4@-1350 0@None"
    effects = ex.sell("roll", 12, "-1400", "r", symbol=JUN_SEP, tif="ioc")
    assert [words for words in effects if not words.startswith("trade")] == [
        "accepted roll",
        *["spread roll 4@-1350 = 74150 - 75500"] * 2,
        "spread roll 2@-1350 = 74150 - 75500",
        "cancelled roll 2 unfilled",
    ]
    legs = [m for m in ex.reports if isinstance(m, Filled) and m.spread == JUN_SEP]
    assert [(m.symbol, str(m.side), m.left) for m in legs[:2]] == [
        (JUN, "sell", 8),
        (SEP, "buy", 8),
    ]


def test_of_two_sources_at_one_price_the_first_to_expire_trades_first(ex):
    ex.sell("dec", 1, "76000", symbol=DEC)
    ex.sell("later", 1, "-500", symbol=SEP_DEC)
    ex.sell("jun", 2, "74000")
    ex.buy("sooner", 2, "-1500", symbol=JUN_SEP)
    assert implied(ex, SEP) == "0@None 3@75500"
    ex.buy("sep", 3, symbol=SEP, type="market")
    assert [words.split()[1] for words in ex.only("spread")] == ["sooner", "later"]


def test_implied_orders_make_no_further_ones(ex):
    ex.buy("dec", 1, "76000", symbol=DEC)
    ex.buy("later", 1, "-500", symbol=SEP_DEC)
    ex.buy("sooner", 1, "-1500", symbol=JUN_SEP)
    assert (implied(ex, SEP), implied(ex, JUN)) == ("1@75500 0@None", None)
    assert ex.sell("jun", 1, "71000") == ["accepted jun"]


def test_beyond_a_limit_the_leg_trades_at_it_and_the_spread_order_keeps_the_difference(ex):
    ex.buy("far", 1, "78000", symbol=SEP)
    ex.buy("spread", 1, "0", symbol=JUN_SEP)
    assert implied(ex, JUN) == "1@77000 0@None"
    assert ex.sell("near", 1, "74000")[-1] == "spread spread 1@-1000 = 77000 - 78000"


def test_beyond_the_other_limit_nothing_is_implied(ex):
    ex.buy("far", 1, "72500", symbol=SEP)
    ex.buy("spread", 1, "-1505", symbol=JUN_SEP)
    assert ex.sell("near", 1, type="market") == ["rejected near no_liquidity"]
    ex.do("limits", symbol=JUN, lift=True)
    assert implied(ex, JUN) == "1@70995 0@None"


def test_market_to_limit_and_post_only_orders_see_implied_prices_and_a_fok_needs_real_ones(ex):
    ex.buy("far", 5, "75500", symbol=SEP)
    ex.buy("spread", 5, "-1500", symbol=JUN_SEP)
    assert ex.sell("post", 1, "74000", post_only=True) == ["rejected post would_trade"]
    assert ex.sell("fok", 1, "73000", tif="fok")[-1] == "cancelled fok 1 unfilled"
    assert ex.sell("unpriced", 1, type="unpriced")[1] == "trade spread unpriced 1@74000"
    ex.buy("real", 1, "73000")
    assert ex.sell("fok", 1, "73000", tif="fok")[1] == "trade spread fok 1@74000"


def test_stops_in_both_legs_enter_in_the_order_they_were_placed(ex):
    for label, symbol in [("first", SEP), ("second", JUN), ("third", SEP)]:
        ex.buy(label, 1, "73000", symbol=symbol, stop="73000")
    ex.buy("near", 1, "74000")
    ex.sell("far", 1, "75500", symbol=SEP)
    ex.restart()
    ex.sell("spread", 1, "-1500", symbol=JUN_SEP)
    assert ex.only("triggered") == ["triggered first", "triggered second", "triggered third"]


def test_a_match_counts_as_two_trades():
    ex = oil("max_trades_at_once = 5\n")
    ex.buy("near", 9, "74000", display=1)
    ex.sell("far", 9, "75500", symbol=SEP)
    assert ex.sell("all", 9, "-1500", symbol=JUN_SEP)[-1] == "cancelled all 7 too_many_trades"
    assert len(ex.only("trade")) == 4


def test_a_fok_passes_over_implied_prices_that_could_leave_it_part_filled():
    ex = oil("max_trades_at_once = 5\n")
    ex.buy("far", 9, "75500", symbol=SEP, display=1)
    ex.buy("spread", 9, "-1500", symbol=JUN_SEP)
    ex.buy("real", 3, "73000")
    assert ex.sell("fok", 3, "73000", tif="fok") == ["accepted fok", "trade real fok 3@73000"]


def cross(ex, qty, price):
    ex.buy("buy", qty, price, symbol=JUN_SEP)
    return ex.sell("sell", qty, price, symbol=JUN_SEP)[-1]


def test_spread_against_spread_gives_the_near_leg_its_reference_or_its_last_price(ex):
    assert cross(ex, 1, "0") == "spread buy 1@0 = 74000 - 74000"
    assert cross(ex, 1, "2000") == "spread buy 1@2000 = 74500 - 72500"
    ex.trade(1, "74100")
    assert cross(ex, 1, "-1500") == "spread buy 1@-1500 = 74100 - 75600"
    ex.do("reference", symbol=JUN, price="70001")
    assert cross(ex, 1, "-1500") == "spread buy 1@-1500 = 73000 - 74500"


def test_spread_against_spread_counts_for_volume_but_for_no_price(ex):
    ex.buy("stop", 1, "74000", stop="71000", symbol=JUN)
    cross(ex, 2, "-1000")
    assert ex.only("triggered") == ex.published(Trade) == []
    assert [(each.symbol, each.contracts) for each in ex.published(Volume)] == [(JUN, 2), (SEP, 2)]
    assert ex.market.accounts["b"].unrealized_pnl() == -100_000
    ex.restart()
    assert [each.contracts for each in snapshot_updates(ex.market) if isinstance(each, Volume)] == [
        2,
        2,
    ]
    ex.trade(1, "75000", symbol=SEP)
    assert [(day.volume, day.open, day.high) for day in ex.published(DaySummary)] == [
        (3, 75000, 75000)
    ]
    ex.at("16:30")
    assert [words.split()[-2:] for words in ex.only("settled")[:2]] == [
        ["74000", "previous"],
        ["75000", "trades"],
    ]


def test_positions_that_only_spreads_opened_are_marked_even_with_no_close_on_record():
    ex = Exchange("2008-04-14T11:00", "", OIL, None, JUN)
    assert ex.buy("early", 1, "0", symbol=JUN_SEP) == ["rejected early no_reference"]
    ex.do("underlying", root="OIL", price="74000", date="2008-04-11")
    cross(ex, 1, "100")
    ex.do("forget", root="OIL", date="2008-04-11")
    ex.at("16:30")
    assert ex.only("variation b") == [f"variation b {JUN} 0.00", f"variation b {SEP} -100.00"]


@pytest.mark.parametrize(
    "terms",
    [
        {"tif": "open"},
        {"tif": "fok"},
        {"display": 1},
        {"stop": "5"},
        {"touch": "5"},
        {"post_only": True},
        {"reduce_only": True},
        {"type": "market"},
        {"type": "unpriced"},
    ],
    ids=str,
)
def test_a_spread_takes_only_plain_limit_orders(ex, terms):
    price = None if "type" in terms else "0"
    assert ex.buy("b", 1, price, symbol=JUN_SEP, **terms) == ["rejected b order_terms"]


def test_an_order_is_amended_and_cancelled_within_the_widest_limits(ex):
    for price, reason in [("-7505", "price_limit"), ("4505", "price_limit"), ("-1", "tick")]:
        assert ex.buy("b", 1, price, symbol=JUN_SEP) == [f"rejected b {reason}"]
    ex.buy("b", 2, "-7500", symbol=JUN_SEP)
    assert ex.suspend("b") == ex.amend("b", stop="5") == ["rejected b order_terms"]
    assert ex.amend("b", price="4500") == ["amended b 2@4500 left 2"]
    assert ex.do("limits", symbol=SEP, points="2995") == ["cancelled b 2 price_limit"]


def test_orders_end_when_either_leg_stops(ex):
    ex.buy("sooner", 1, "-1500", symbol=JUN_SEP)
    ex.buy("later", 1, "-500", symbol=SEP_DEC)
    ex.buy("near", 1, "74000")
    ex.sell("far", 1, "75600", symbol=SEP)
    assert ex.do("halt", symbol=JUN) == ["cancelled sooner 1 leg_stopped"]
    assert ex.buy("again", 1, "-1500", symbol=JUN_SEP) == ["rejected again phase"]
    assert implied(ex, JUN_SEP) is None
    ex.do("reopen", symbol=JUN)
    ex.step()
    assert implied(ex, JUN_SEP) == "1@-1600 0@None"
    assert ex.at("16:15") == ["cancelled later 1 leg_stopped"]
    assert "is a spread" in ex.refused("halt", symbol=JUN_SEP)


def test_queries_and_every_way_of_cancelling_many_reach_spread_orders(ex):
    ex.account("b")
    ex.do("user", name="b", cancel_on_disconnect=True)
    ex.buy("b1", 2, "-1500", symbol=JUN_SEP)
    assert ex.send("b", Query(ex.new_id(), "", Topic.PORTFOLIO))[:3] == [
        "order b1 2@-1500 resting",
        f"position b {JUN} 0 +2 -0",
        f"position b {SEP} 0 +0 -2",
    ]
    assert ex.do("cancel_all", symbol=JUN) == []
    assert ex.do("cancel_all", symbol=JUN_SEP) == ["cancelled b1 2 operator"]
    ex.buy("b2", 1, "-1500", symbol=JUN_SEP)
    assert ex.apply(Disconnect(ex.market.now, "b")) == ["cancelled b2 1 disconnect"]
    ex.buy("b3", 1, "-1500", symbol=JUN_SEP)
    assert ex.do("disable", user="b") == ["cancelled b3 1 operator"]


def test_a_live_spread_needs_both_margins_and_a_held_pair_its_own(ex):
    ex.account("b", collateral="2100")
    account = ex.market.accounts["b"]
    ex.buy("two", 2, "-1500", symbol=JUN_SEP)
    assert ex.buy("third", 1, "-1600", symbol=JUN_SEP) == ["rejected third margin"]
    ex.sell("sell", 2, "-1500", symbol=JUN_SEP)
    assert account.flat_margin == 40_000
    ex.do("withdraw", account="b", amount="1700")
    assert not any(words.startswith("margin_call") for words in ex.at("16:30"))
    ex.configure("", OIL.replace('spread_margin = "200"', ""))
    assert account.flat_margin == 200_000


def test_a_bust_of_either_leg_takes_both(ex):
    ex.buy("near", 2, "74000", "n")
    ex.sell("far", 2, "75500", "f", symbol=SEP)
    ex.sell("spread", 2, "-1500", symbol=JUN_SEP)
    ex.restart()
    ex.do("bust", trade=2)
    assert [(m.symbol, m.spread) for m in ex.reports if hasattr(m, "trade")] == [
        *[(JUN, ""), (JUN, JUN_SEP)],
        *[(SEP, JUN_SEP), (SEP, "")],
    ]
    assert [each.volume for each in ex.published(SpreadSummary | DaySummary)] == [0, 0, 0]
    assert "already busted" in ex.refused("bust", trade=1)


def test_neither_leg_is_busted_once_one_has_closed():
    ex = oil(at="2008-06-20T11:00")
    cross(ex, 1, "-1500")
    ex.at("12:00")
    assert ex.refused("bust", trade=2) == f"trade 2 cannot be busted: {JUN} has closed"


def test_spreads_are_listed_and_delisted_with_their_legs():
    ex = oil(at="2008-06-20T11:00")
    assert list(ex.market.spreads) == [JUN_SEP, SEP_DEC]
    ex.at("12:00")
    ex.do("final_price", symbol=JUN, price="74000")
    assert [each.symbol for each in ex.published(Delisted | SpreadDelisted)] == [JUN_SEP, JUN]
    ex.at("2008-06-23T11:00")
    assert [each.symbol for each in ex.published(SpreadDefinition)] == [SEP_DEC, f"{DEC}-OIL09MAR"]


def test_a_series_listed_between_two_legs_ends_their_spread():
    ex = Exchange("2008-04-14T11:00", "", OIL.replace("series = 3", "series = 1"), "74000", JUN)
    ex.do("list", symbol=DEC)
    ex.do("reference", symbol=DEC, price="76000")
    ex.buy("b", 1, "-2000", symbol=f"{JUN}-{DEC}")
    assert ex.do("list", symbol=SEP)[0] == "cancelled b 1 operator"
    assert list(ex.market.spreads) == [JUN_SEP, SEP_DEC]


def test_spreads_can_be_turned_off_and_on(ex):
    ex.buy("far", 1, "75500", symbol=SEP)
    ex.buy("b", 1, "-1500", symbol=JUN_SEP)
    assert "cancelled b 1 operator" in ex.configure("", OIL.replace("true", "false"))
    assert (implied(ex, JUN), ex.sell("near", 1, "74000")) == (None, ["accepted near"])
    assert ex.buy("b", 1, "-1500", symbol=JUN_SEP) == ["rejected b symbol"]
    ex.configure("", OIL)
    assert implied(ex, JUN_SEP) == "0@None 1@-1500"


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ("spreads = true", "spreads need one tick size"),
        ('spread_margin = "1200.01"', "takes the place of twice margin"),
        ('spread_margin = "-1"', "spread_margin must not be negative"),
    ],
)
def test_invalid_settings_are_refused(toml, cause):
    with pytest.raises(InputError, match=cause):
        settings("TEL", f"[products.TEL]\n{toml}")


@pytest.mark.parametrize(
    ("part", "field", "value", "fault"),
    [
        ("level", "key", 0, "the spread's book crosses the books of its legs"),
        ("far", "stage", Stage.PRE_CLOSE, "the spread has orders while a leg does not trade"),
        ("trade", "is_busted", True, "the two legs of a spread match disagree"),
        ("quote", "bid_qty", 9, "an implied price has not been published"),
        ("market", "spreads", {}, "the spreads are not those of consecutive series"),
        ("spread", "low_limit", 0, "an order rests outside the limits"),
    ],
)
def test_the_invariants_notice_damage(ex, part, field, value, fault):
    cross(ex, 1, "-1500")
    ex.sell("near", 1, "74100")
    ex.buy("far", 1, "75500", symbol=SEP)
    ex.buy("spread", 1, "-1500", symbol=JUN_SEP)
    spread = ex.market.spreads[JUN_SEP]
    parts = {
        "level": spread.book.bids.levels[0],
        "far": spread.far,
        "trade": spread.far.tape.trades[0],
    }
    parts |= {"quote": spread.near.book.last_implied, "market": ex.market, "spread": spread}
    assert hasattr(parts[part], field)
    setattr(parts[part], field, value)
    assert any(line.endswith(fault) for line in invariants.violations(ex.market))
