"""After a bust, everything is as if the trade had not happened."""

import pytest

from bursa_protocol import DaySummary, NewOrder, OpenInterest, Side, TradeBusted, reports
from bursa_server.market import machine
from bursa_server.market.inputs.commands import SubmitRequests
from tests.market.harness import JUN, Exchange

FEES = 'fees = ["0.5", "0.5", "0.5", "0.5"]'


def figures(summary):
    return f"{summary.volume} {summary.open} {summary.high} {summary.low} {summary.last}"


def test_a_bust_moves_no_money_and_the_sixth_last_trade_comes_back():
    ex = Exchange(toml=FEES)
    ex.trade(4, "41")
    for _ in range(4):
        ex.trade(1, "40")
    ex.trade(100, "35", "c", "d")
    ex.configure(toml=FEES.replace("0.5", "9"))
    ex.restart()
    assert ex.do("bust", trade=6) == [
        *("busted bought 100@35 fee 50.00", "busted sold 100@35 fee 50.00"),
        *("holds c TEL08JUN 0 cost 0.00", "holds d TEL08JUN 0 cost 0.00"),
    ]
    assert [type(update) for update in ex.updates] == [TradeBusted, DaySummary, OpenInterest]
    assert (ex.updates[0].trade, ex.updates[2].contracts) == (6, 8)
    assert figures(ex.updates[1]) == figures(ex.latest(DaySummary)) == "8 41 41 40 40"
    assert ex.at("17:00") == [
        *("variation b TEL08JUN 0.00", "variation s TEL08JUN 0.00"),
        "settled TEL08JUN 2008-04-14 40.5 trades",
    ]
    assert ex.only("statement c") == ["statement c 0.00 fees 0.00 balance 0.00"]


def test_owners_and_drop_copies_get_the_bust_and_other_users_get_the_position():
    ex = Exchange(toml=FEES)
    ex.account("b")
    ex.do("user", name="mate", accounts=["b"])
    ex.do("user", name="copy", accounts=["b"], drop_copy=True)
    ex.sell("s", 2, "40")
    ex.buy("b", 2, "40", label="mine")
    ex.restart()
    ex.do("bust", trade=1)
    busts = [
        (user, r.trade, r.side, r.label) for user, r in ex.deliveries if type(r) is reports.Busted
    ]
    assert busts == [("b", 1, Side.BUY, "mine"), ("copy", 1, Side.BUY, "mine"), ("s", 1, 2, "")]
    refunds = {user: r.fee for user, r in ex.deliveries if type(r) is reports.PositionChanged}
    assert refunds == {"b": -1, "mate": -1, "copy": -1, "s": -1}


def test_no_order_comes_back_and_the_only_trade_gives_no_price():
    ex = Exchange()
    ex.buy("stop", 1, "39", "c", stop="42")
    ex.sell("s", 5, "42")
    ex.buy("b", 2, "42")
    ex.do("bust", trade=1)
    assert figures(ex.published(DaySummary)[0]) == "0 40 40 40 40"
    assert (ex.book(), ex.latest(DaySummary)) == ([("stop", 1), ("s", 3)], None)
    assert "settled TEL08JUN 2008-04-14 40 previous" in ex.at("17:00")


def test_busting_a_closing_trade_opens_the_position_and_its_margin_again():
    ex = Exchange()
    ex.trade(2, "40")
    ex.trade(2, "41", buyer="s", seller="b")
    ex.do("bust", trade=2)
    assert ex.latest(OpenInterest).contracts == 2
    assert ex.market.accounts["b"].flat_margin == 120_000


def test_invalid_busts_are_refused():
    ex = Exchange()
    ex.trade(1, "40")
    ex.trade(1, "40")
    ex.do("halt", symbol=JUN)
    ex.do("bust", trade=1)
    ex.restart()
    assert ex.refused("bust", trade=1) == "trade 1 is already busted"
    assert ex.refused("bust", trade=3) == "there is no trade 3: there have been 2"
    ex.at("16:30")
    assert ex.refused("bust", trade=2) == "trade 2 cannot be busted: TEL08JUN has closed"
    ex.at("2008-04-15T11:00")
    assert "last 10,000 trades of today" in ex.refused("bust", trade=2)


@pytest.mark.parametrize("trades", [10_100, 10_600])
def test_the_last_ten_thousand_can_be_busted_and_older_ones_still_count(trades):
    ex = Exchange(toml="max_trades_at_once = 20000")
    ex.trade(1, "45")
    ex.trade(1, "35")
    hidden = [
        NewOrder(9 + n, JUN, Side.SELL, 100, 400_000, display=1) for n in range(trades // 100)
    ]
    machine.apply(ex.market, SubmitRequests(ex.market.now, "s", hidden))
    takers = [NewOrder(each.id, JUN, Side.BUY, 100, 400_000) for each in hidden]
    machine.apply(ex.market, SubmitRequests(ex.market.now, "b", takers))
    ex.restart()
    assert len(ex.market.series[JUN].tape.trades) < 10_500
    assert "is too old to bust" in ex.refused("bust", trade=trades + 2 - 10_000)
    ex.do("bust", trade=trades + 3 - 10_000)
    assert figures(ex.published(DaySummary)[0]) == f"{trades + 1} 45 45 35 40"
