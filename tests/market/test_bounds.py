"""The limits on work, mostly set low. See rules.md#work-limits.

Other tests here check that an action's work does not grow quadratically.
"""

import sys

import pytest
from msgspec import structs

from bursa_protocol import Cause, NewOrder, Query, SelfTrade, Side, TimeInForce, Topic
from bursa_server.market import machine
from bursa_server.market.inputs.commands import AdvanceTime, Configure, Operate, SubmitRequests
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.state import Market
from bursa_server.reading import lines
from bursa_server.runtime.clock import parse_time
from tests.market.harness import JUN, SEP, Exchange, from_snapshot, settings, to_snapshot

LOW = "max_trades_at_once = 3\nmax_waiting_orders = 2\nmax_auction_orders = 2"


@pytest.fixture
def ex():
    return Exchange(toml=LOW)


def test_an_order_that_would_take_one_trade_too_many_is_cancelled(ex):
    ex.sell("s", 9, "40", display=1)
    assert ex.buy("b", 5, "40") == [
        *("accepted b", *["trade b s 1@40"] * 3),
        "cancelled b 2 too_many_trades",
    ]
    assert ex.buy("again", 3, type="market") == ["accepted again", *["trade again s 1@40"] * 3]


def test_an_order_that_has_taken_its_last_trade_and_reaches_nothing_more_rests(ex):
    ex.sell("s", 3, "40", display=1)
    ex.buy("b", 5, "40")
    assert ex.book() == [("b", 2)]


def test_a_users_triggered_orders_share_its_trades_and_cannot_use_up_anothers(ex):
    ex.sell("s", 20, "40", display=1)
    ex.buy("first", 2, "40", account="hog", stop="40")
    ex.buy("second", 2, "40", account="hog", stop="40")
    ex.buy("theirs", 3, "40", account="other", stop="40")
    assert ex.buy("b", 1, "40")[2:] == [
        *("triggered first", *["trade first s 1@40"] * 2),
        *("triggered second", "trade second s 1@40", "cancelled second 1 too_many_trades"),
        *("triggered theirs", *["trade theirs s 1@40"] * 3),
    ]


@pytest.mark.parametrize(("revision", "outcome"), [(2, "trade last s 1@40.1"), (3, None)])
def test_triggered_fill_or_kill_orders_stop_searching_at_the_limit(revision, outcome):
    ex = Exchange(toml="max_fok_search = 6")
    ex.revise(revision)
    for price in ("40", "40.1", "40.2", "40.3"):
        ex.sell("s", 1, price)
    ex.sell("s", 1, "40.1")
    for label in ("first", "second"):
        ex.buy(label, 9, "41", account="hog", stop="40", tif="fok")
    ex.buy("last", 1, "41", account="hog", stop="40", tif="fok")
    ex.buy("theirs", 1, "41", account="other", stop="40", tif="fok")
    assert ex.buy("b", 1, "40")[2:] == [
        *("triggered first", "cancelled first 9 unfilled"),
        *("triggered second", "cancelled second 9 unfilled"),
        *("triggered last", outcome or "cancelled last 1 unfilled"),
        *("triggered theirs", "trade theirs s 1@40.1"),
    ]
    assert ex.buy("new", 1, "41", account="hog", tif="fok")[1].startswith("trade new s")


@pytest.mark.parametrize("terms", [{"stp": SelfTrade.CANCEL_RESTING}, {}])
def test_the_default_bounds_stop_thousands_of_long_searches(terms):
    ex = Exchange(toml="max_trades_at_once = 150")
    ex.account("b")
    sells = [NewOrder(n, JUN, Side.SELL, 1, 400_000) for n in range(1, 1001)]
    killed = {"tif": TimeInForce.FOK, "stop_units": 400_000, **terms}
    stops = [NewOrder(n, JUN, Side.BUY, 200, 400_000, **killed) for n in range(1001, 3001)]
    spark = NewOrder(3001, JUN, Side.BUY, 1, 400_000)
    machine.apply(ex.market, SubmitRequests(ex.market.now, "b", [*sells, *stops, spark]))
    assert (ex.market.last_trade, ex.market.users["b"].open_orders) == (1, 999)
    assert 250_000 <= ex.market.outbox.orders_examined < 252_000


@pytest.mark.parametrize(
    ("revision", "cancelled"), [(2, [f"cancelled {SEP} 1 too_many_trades"]), (3, [])]
)
def test_each_series_step_gives_a_user_its_trades_again(revision, cancelled):
    ex = Exchange("2008-04-14T09:45", toml="max_trades_at_once = 3")
    ex.revise(revision)
    ex.do("reference", symbol=SEP, price="40")
    for symbol in (JUN, SEP):
        ex.sell("s", 9, "40", display=1, symbol=symbol)
        ex.buy("opens", 1, "40", account="other", symbol=symbol)
        ex.buy(symbol, 2, "40", stop="40", symbol=symbol)
    ex.at("10:00")
    assert ex.only("cancelled") == cancelled


@pytest.mark.parametrize(
    ("iceberg_account", "qty", "fills"),
    [("s", 12, True), ("s", 13, False), ("client", 3, True), ("client", 4, False)],
)
def test_a_fok_order_predicts_its_trades_exactly(ex, iceberg_account, qty, fills):
    """A client's iceberg refills ahead of the house's order. The house's refills behind it."""
    ex.account("s", type="house")
    ex.sell("hidden", 9, "40", account=iceberg_account, display=1)
    ex.sell("plain", 10, "40")
    effects = ex.buy("b", qty, "40", tif="fok")
    assert (effects[1] != f"cancelled b {qty} unfilled") == fills
    assert not ex.only("cancelled") or len(effects) == 2


def test_a_user_has_one_limit_on_waiting_orders_across_all_series(ex):
    ex.do("reference", symbol=SEP, price="40")
    ex.buy("one", 1, "39", stop="41")
    ex.buy("two", 1, "39", touch="38", symbol=SEP)
    ex.market = from_snapshot(to_snapshot(ex.market))
    assert ex.buy("three", 1, "39", stop="41") == ["rejected three open_orders"]
    assert ex.reports[0].text == "user b has its limit of 2 orders that wait for a trigger"
    assert ex.buy("plain", 1, "39") == ["accepted plain"]
    ex.trade(1, "41", buyer="other")
    assert ex.buy("three", 1, "39", stop="42") == ["accepted three"]


def test_in_a_call_a_user_with_many_orders_cannot_reach_the_other_side(ex):
    ex.sell("s", 9, "40")
    ex.buy("aside", 1, "39")
    ex.suspend("aside")
    ex.amend("aside", price="40")
    ex.at("16:20")
    assert ex.buy("crosses", 1, "40") == ["accepted crosses"]
    assert ex.amend("crosses", price="40.1") == ["amended crosses 1@40.1 left 1"]
    assert ex.buy("no", 1, "40") == ["rejected no open_orders"]
    assert ex.buy("short", 1, "39.9") == ["accepted short"]
    assert ex.amend("short", price="40") == ["rejected short open_orders"]
    assert ex.resume("aside") == ["rejected aside open_orders"]
    ex.do("user", name="b", max_open_orders=0)
    assert ex.resume("aside") == ["resumed aside"]


def test_revision_1_had_no_bounds_on_work(ex):
    ex.apply(Configure(ex.market.now, structs.replace(settings("TEL", LOW), revision=1)))
    ex.sell("s", 9, "40", display=1)
    for label in "xyz":
        assert ex.buy(label, 1, "39", stop="41") == [f"accepted {label}"]
    assert len(ex.buy("b", 9, "40")) == 10


def test_the_default_bounds_stop_a_cascade_of_half_a_million_trades():
    ex = Exchange()
    ex.account("b")
    sells = [NewOrder(n, JUN, Side.SELL, 200, 400_000, display=1) for n in range(1, 2501)]
    stops = [
        NewOrder(n, JUN, Side.BUY, 200, 400_000, stop_units=400_000) for n in range(2501, 5001)
    ]
    spark = NewOrder(5001, JUN, Side.BUY, 1, 400_000)
    machine.apply(ex.market, SubmitRequests(ex.market.now, "b", [*sells, *stops, spark]))
    assert ex.market.last_trade == 10_000
    assert ex.market.users["b"].open_orders == 2500


def orders_examined(ex, do, **fields):
    before = ex.market.outbox.orders_examined
    machine.apply(ex.market, Operate(ex.market.now, lines.to_action({"do": do, **fields})))
    return ex.market.outbox.orders_examined - before


def test_disabling_a_user_goes_through_its_orders_once_and_cancels_them_by_account():
    ex = Exchange()
    names = [f"a{n}" for n in range(30)]
    for name in names:
        ex.do("account", name=name)
    ex.do("user", name="b", accounts=names)
    for name in reversed(names * 2):
        ex.buy(name, 1, "39", account=name, user="b")
    assert orders_examined(ex, "disable", user="b") == 60
    cancelled = ex.market.outbox.take()[0].read_reports()
    assert [each.account for each in cancelled] == [name for name in names for _ in range(2)]
    assert {each.cause for each in cancelled} == {Cause.OPERATOR}


@pytest.mark.parametrize(("revision", "refreshed"), [(1, {JUN, SEP}), (2, set())])
def test_a_close_is_no_work_for_other_products(revision, refreshed):
    """A visit to another product would change its reference or its timer."""
    ex = Exchange(products="TEL EBS", reference=None)
    ex.apply(Configure(ex.market.now, structs.replace(settings("TEL EBS"), revision=revision)))
    for series in ex.market.series_of("TEL"):
        series.reference = 400_000
    timer = ex.market.next_step - 1
    ex.market.timers.set(StepKind.TRANSITION, JUN, timer)
    orders_examined(ex, "underlying", root="EBS", price="155", date="2008-04-11")
    updates = ex.market.outbox.take()[0].read_updates()
    assert {update.symbol for update in updates} == {"EBS08JUN", "EBS08SEP", *refreshed}
    assert ex.market.next_step == timer


def wide_market(products, accounts):
    """Returns a market at 16:20 in which each account holds one of the products."""
    toml = "".join(
        f'[products.P{n}X]\nmultiplier = "1"\nticks = [{{ tick = "1" }}]\ndecimals = 0\n'
        'final = "operator"\nspreads = true\nmargin = "1"\n'
        for n in range(products)
    )
    market = Market()
    machine.apply(market, Configure(parse_time("2008-04-14T11:00"), settings("", toml)))
    names = [f"a{n}" for n in range(accounts)]
    symbols = [f"P{n // 2 % products}X08JUN" for n in range(accounts)]
    for line in [
        *({"do": "reference", "symbol": symbol, "price": "9"} for symbol in market.series),
        *({"do": "account", "name": name, "collateral": "100"} for name in names),
        {"do": "user", "name": "all", "accounts": names},
        {"do": "user", "name": "one", "accounts": names[:1]},
    ]:
        machine.apply(market, Operate(market.now, lines.to_action(line)))
    orders = [
        NewOrder(n + 1, symbols[n], Side(1 + n % 2), 1, 90_000, names[n]) for n in range(accounts)
    ]
    machine.apply(market, SubmitRequests(market.now, "all", orders))
    assert market.last_trade == accounts // 2
    return market


def lines_run(market, *commands):
    """Returns how many lines of Python the commands take, which measures work without a clock."""
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        for command in commands:
            machine.apply(market, command)
    finally:
        sys.settrace(previous)
    if count < len(commands) * 20:
        pytest.skip("compiled code cannot be traced")
    return count


def test_a_day_costs_the_sum_of_its_accounts_and_products_and_not_their_product():
    day = AdvanceTime(parse_time("2008-04-15T11:00"))
    sizes = [(1, 2), (20, 2), (1, 400), (20, 400)]
    base, products, accounts, both = (lines_run(wide_market(*size), day) for size in sizes)
    assert both < 1.05 * (products + accounts - base)
    assert products < 20 * base


@pytest.mark.parametrize(
    "line",
    [
        {"do": "reference", "symbol": "P0X08JUN", "price": "10"},
        {"do": "halt", "symbol": "P0X08JUN"},
        {"do": "limits", "symbol": "P0X", "percent": "5"},
        {"do": "last_trading_day", "symbol": "P0X08JUN", "date": "2008-06-19"},
        {"do": "underlying", "root": "P0X", "price": "9"},
    ],
)
def test_an_action_on_one_product_costs_the_same_however_many_there_are(line):
    action = Operate(0, lines.to_action(line))
    few, many = (lines_run(wide_market(products, 2), action) for products in (2, 50))
    assert many < 1.1 * few


def test_a_users_query_does_not_visit_the_positions_of_others():
    query = SubmitRequests(0, "one", [Query(1, "", Topic.PORTFOLIO)])
    few, many = (lines_run(wide_market(1, accounts), query) for accounts in (2, 400))
    assert many < 1.1 * few
