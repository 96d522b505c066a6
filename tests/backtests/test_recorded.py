"""How a strategy trades with recorded orders. See recorded.md#fills-and-queue-position."""

import asyncio
import json
import random
from decimal import Decimal

import pytest

from bursa_client import BursaClientError
from bursa_sim import backtest
from tests.support import dbn
from tests.support.processes import run_bursa
from tests.support.recordings import run_orders
from tests.support.repository import ROOT

SYMBOL = "AAPL12SEP"
LOBSTER_PRICE_SCALE = 10_000
KINDS = {"new": 1, "reduce": 2, "delete": 3, "execute": 4, "hidden": 5}


def lobster(tmp_path, rows):
    """Writes a LOBSTER file.

    Each row gives the seconds after 09:30, the kind, the order id, a signed size and a price.
    """
    lines = []
    for row in rows:
        second, kind, order, size, price = row.split()
        cells = (KINDS[kind], order, abs(int(size)), int(Decimal(price) * LOBSTER_PRICE_SCALE))
        side = 1 if int(size) > 0 else -1
        lines.append(",".join(map(str, (34_200 + int(second), *cells, side))))
    path = tmp_path / "AAPL_2012-06-21_message.csv"
    path.write_text("\n".join(lines))
    return path


def trade_against(tmp_path, rows, side=None, qty=0, price=None, **options):
    """Sends one order after 1.5 seconds, and returns its fills and the final bids and asks."""
    books = []

    async def strategy(trader, feed):
        book = feed.books[SYMBOL]
        try:
            await asyncio.sleep(1.5)
            if side:
                trader.order(SYMBOL, side, qty, price)
            await asyncio.Event().wait()
        finally:
            books.extend([f"{o.qty}@{o.price}" for o in book.orders(s)] for s in ("buy", "sell"))

    result = backtest({"me": strategy}, recorded=lobster(tmp_path, rows), **options)
    return [f"{fill.qty}@{fill.price}" for fill in result.fills().itertuples()], *books


def test_a_strategy_queues_behind_earlier_recorded_orders_and_ahead_of_later_ones(tmp_path):
    rows = ["0 new 1 10 100", "2 new 2 10 100", "3 execute 1 10 100"]
    assert trade_against(tmp_path, rows, "buy", 3, 100) == ([], ["3@100", "10@100"], [])
    rows.append("4 execute 2 4 100")
    assert trade_against(tmp_path, rows, "buy", 3, 100) == (["3@100"], ["6@100"], [])


def test_quantity_that_a_strategy_takes_stays_taken_through_later_rows(tmp_path):
    rows = ["0 new 1 -10 100", "0 new 2 -10 100", "2 reduce 1 -2 100"]
    assert trade_against(tmp_path, rows, "buy", 3, 100) == (["3@100"], [], ["5@100", "10@100"])
    # The execution is for more than is left, and the excess does not reduce the next order.
    rows.append("3 execute 1 -8 100")
    assert trade_against(tmp_path, rows, "buy", 3, 100) == (["3@100"], [], ["10@100"])


def test_a_later_row_about_an_order_that_a_strategy_filled_does_nothing(tmp_path):
    rows = ["0 new 1 -2 100", "0 new 2 -5 101", "2 reduce 1 -1 100", "3 delete 1 -1 100"]
    assert trade_against(tmp_path, rows, "buy", 2, 100) == (["2@100"], [], ["5@101"])


def test_a_recorded_order_that_crosses_a_strategys_order_trades_at_the_strategys_price(tmp_path):
    rows = ["0 new 1 5 99", "2 new 2 -5 100"]
    assert trade_against(tmp_path, rows, "buy", 3, 101) == (["3@101"], ["5@99"], ["2@100"])


@pytest.mark.parametrize(
    ("row", "fills"),
    [
        ("2 hidden 0 2 100", ["2@100"]),
        ("2 execute 77 2 100", []),
        ("2 execute 77 2 99.99", ["2@100"]),
    ],
)
def test_a_trade_with_an_order_that_was_never_shown(tmp_path, row, fills):
    assert trade_against(tmp_path, ["0 new 1 5 99", row], "buy", 3, 100)[0] == fills


def test_a_later_start_has_the_book_that_the_earlier_rows_left(tmp_path):
    rows = [
        "0 new 1 5 99",
        "1 new 2 4 99",
        "2 reduce 1 2 99",
        "3 new 3 -1 100",
        "20 delete 3 -1 100",
    ]
    span = {"start": "2012-06-21T09:30:10", "end": "2012-06-21T09:30:15"}
    assert trade_against(tmp_path, rows, **span) == ([], ["3@99", "4@99"], ["1@100"])


@pytest.mark.parametrize("seed", range(5))
def test_the_book_matches_the_recording_even_if_executions_jump_the_queue(tmp_path, seed):
    rng, rows, live = random.Random(seed), [], {}
    for n in range(1, 400):
        if len(live) < 8:
            side = rng.choice((1, -1))
            live[n] = [side * rng.randint(1, 9), 100 - side]
            rows.append(f"{n // 10} new {n} {live[n][0]} {live[n][1]}")
            continue
        order = rng.choice(list(live))
        left, price = live[order]
        part = rng.randint(1, abs(left)) * (1 if left > 0 else -1)
        rows.append(f"{n // 10} {rng.choice(('reduce', 'execute'))} {order} {part} {price}")
        live[order][0] -= part
        if part == left:
            del live[order]
    _, bids, asks = trade_against(tmp_path, rows)
    assert sorted(bids + asks) == sorted(f"{abs(left)}@{price}" for left, price in live.values())


def test_the_e_mini_keeps_chicagos_time_and_its_own_terms(tmp_path):
    seen = []

    async def strategy(trader, feed):
        [book] = feed.books.values()
        seen.append((book.symbol, book.definition.multiplier, book.best_ask.qty))
        await trader.buy(book.symbol, 1, "4801")

    path = dbn.write(tmp_path / "es.dbn.zst", dbn.SESSION)
    result = backtest({"me": strategy}, recorded=path)

    assert seen == [("ES24MAR", 50, 7)]
    assert str(result.fills().index[0]) == "2023-12-25 17:00:00.001000-06:00"
    done = run_bursa("backtest", ROOT / "examples/strategy.py", "--recorded", path, cwd=tmp_path)
    assert done.stdout.startswith("2023-12-25 17:00 to 2023-12-25 17:00 (America/Chicago)")
    assert (
        "from 2023-12-25T17:00:00-06:00 to 2023-12-25T17:00:06" in run_bursa("replay", path).stdout
    )


@pytest.mark.parametrize("config", ["", 'market.self_trade_prevention = "cancel_incoming"'])
def test_recorded_trades_move_the_price_at_which_a_position_is_valued(tmp_path, config):
    async def strategy(trader, feed):
        await trader.buy(SYMBOL, 3, "100")

    path = lobster(tmp_path, ["0 new 1 -3 100", "1 new 2 -5 102", "2 execute 2 -1 102"])
    assert backtest({"me": strategy}, recorded=path, config=config).pnl == {"me": 6}


@pytest.mark.parametrize(
    ("name", "config", "low", "high", "profit"),
    [
        ("6EH4", "", "1.10005", "1.1002", "37.50"),
        ("ZNH4", "", "110.015625", "110.0625", "93.75"),
        ("PEPE", "products.PEPE.multiplier = 1000000", "0.00000011", "0.00000014", "0.06"),
        # Here only the multiplier makes the product's prices fine.
        ("BTC", 'products.BTC.multiplier = "0.00001"', "90000", "91000", "0.02"),
    ],
)
def test_a_recording_with_fine_prices_is_played_exactly(tmp_path, name, config, low, high, profit):
    async def strategy(trader, feed):
        await trader.buy(*feed.books, 2, low)

    rows = [f"A A 1 {low} 2", f"A A 2 {high} 5 at=1", f"M A 2 {high} 4"]
    rows += [f"T B 3 {high} 1 at=2", f"F A 2 {high} 1", f"C A 2 {high} 1"]
    path = dbn.write(tmp_path / "f.dbn", rows, symbols=[name])
    result = backtest({"me": strategy}, recorded=path, config=config)

    assert result.trades().price.tolist() == [Decimal(low), Decimal(high)]
    assert result.pnl == {"me": Decimal(profit)}


def test_a_replay_reproduces_executions_at_eight_decimals(tmp_path):
    rows = [row.replace(" 480", " 0.000000") for row in dbn.SESSION]
    rows = [row.replace("0.25 ", "02 ").replace("0.0000000 ", "0.00000001 ") for row in rows]
    path = dbn.write(tmp_path / "f.dbn", rows, symbols=["PEPE"])
    fine = json.loads(run_bursa("replay", path, "--json").stdout)

    assert (fine["rejected"], fine["executions"], fine["reproduced"]) == (0, 4, 3)
    assert (fine["feed_book_matches"], fine["resting_orders"]) == (True, 2)


def test_recorded_orders_survive_the_day_change(tmp_path):
    rows = ["A B 1 4800 2 at=0", "A A 2 4801 1 at=100000", "C B 1 4800 1 at=100001"]
    path, seen = dbn.write(tmp_path / "es.dbn", rows), []

    async def strategy(trader, feed):
        await asyncio.sleep(100_001.5)
        seen.append(feed.books["ES24MAR"].best_bid.qty)

    backtest({"me": strategy}, recorded=path)
    assert seen == [1]
    assert "equals the server's, with 2 orders" in run_bursa("replay", path).stdout


def test_an_unknown_future_needs_its_multiplier(tmp_path):
    path = dbn.write(tmp_path / "corn.dbn", dbn.SESSION, symbols=("ZCH4",))
    with pytest.raises(ValueError, match=r"products\.ZC: the key 'multiplier' is missing"):
        backtest({}, recorded=path)
    assert backtest({}, recorded=path, config="[products.ZC]\nmultiplier = 50").requests > 5


def test_times_that_cannot_be_trusted_are_refused(tmp_path):
    with pytest.raises(BursaClientError, match="is before an earlier row's"):
        backtest({}, recorded=lobster(tmp_path, ["50 new 1 5 99", "2 new 2 5 99"]))


def test_a_stop_order_enters_after_the_whole_sweep(tmp_path):
    rows = [f"0 new {n} 5 {101 - n}" for n in (1, 2, 3, 4)]
    rows += ["5 execute 1 5 100", "5 hidden 0 1 99.5", "5 execute 2 5 99", "5 execute 3 5 98"]
    assert run_orders(lobster(tmp_path, rows), "1 sell 1 market stop=100").fills == ["1@97"]


def test_a_stop_order_enters_after_a_sweep_that_takes_an_icebergs_reserve(tmp_path):
    rows = [f"A B {n} {4801 - n} 1" for n in (1, 2, 3)]
    rows += ["T A 9 4800 3 at=5", "F B 1 4800 3", "T A 9 4799 2", "F B 2 4799 2"]
    path = dbn.write(tmp_path / "f", rows)
    assert run_orders(path, "1 sell 1 market stop=4800").fills == ["1@4798"]


# The second auction is at 17:00 in Chicago, when the trading day changes too.
@pytest.mark.parametrize("auction", [1000, 86_400])
def test_a_strategy_cannot_trade_between_the_last_trade_and_an_auction(tmp_path, auction):
    rows = ["A B 1 4800 5", "A A 2 4801 5", "T B 9 4801 1 at=10", "F A 2 4801 1", "C A 2 4801 1"]
    rows += [f"A B 3 4810 6 at={auction - 100}", "A A 4 4811 3", f"T N 0 4810 4 at={auction}"]
    rows += ["F N 2 4810 4", "F N 3 4810 4", "C A 2 4801 4", "C B 3 4810 4"]
    rows += [f"T A 9 4810 1 at={auction + 2}", "F B 3 4810 1"]
    orders = [f"{at} buy 1 4801 tif=open" for at in (5, 50, auction - 50, auction - 0.5)]
    outcome = run_orders(dbn.write(tmp_path / "f", rows), *orders, f"{auction + 1} buy 1 4811")
    assert outcome.fills == ["1@4801", "1@4811"]
    assert (outcome.bids, outcome.asks) == (["1@4810", "1@4801", "5@4800"], ["2@4811"])


def test_a_run_that_starts_before_the_opening_auction_waits_for_it(tmp_path):
    path = dbn.write(tmp_path / "f", dbn.SESSION)
    outcome = run_orders(path, "1 sell 1 4800", start="2023-12-25T16:59:20")
    assert outcome[:3] == ([], *run_orders(path)[1:3])


@pytest.mark.parametrize(
    ("order", "fills"),
    [("buy 3 100.02", ["2@100.02"]), ("sell 3 100", ["2@100"]), ("buy 3 100.01", [])],
)
def test_a_hidden_trade_without_a_side_fills_an_order_that_it_goes_through(tmp_path, order, fills):
    rows = ["A B 1 99 5", "A A 2 101 5", "T N 0 100.01 2 at=2"]
    path = dbn.write(tmp_path / "f", rows, symbols=["AAPL"], dataset="XNAS.ITCH")
    assert run_orders(path, f"1 {order}").fills == fills


def test_a_stale_bid_goes_when_an_offer_crosses_it(tmp_path):
    rows = [
        "A B 1 4810 5",
        "A B 2 4800 5 at=1",
        "A A 3 4801 5",
        "A A 4 4802 5",
        "C B 1 4810 5 at=9",
    ]
    outcome = run_orders(dbn.write(tmp_path / "f", rows), "2 sell 1 market")
    assert outcome[:3] == (["1@4800"], ["4@4800"], ["5@4801", "5@4802"])


def test_a_snapshot_alone_is_a_book_and_cancels_alone_are_not(tmp_path):
    assert run_orders(dbn.write(tmp_path / "f", dbn.SESSION[:2])).asks == ["3@4801"]
    with pytest.raises(BursaClientError, match="the file contains no orders"):
        backtest({}, recorded=dbn.write(tmp_path / "f", ["C B 1 4800 1"]))


def test_a_recording_that_spans_an_expiry_has_one_series(tmp_path):
    rows = [f"A B 1 4800 2 at={-11 * 86_400}", f"A A 2 4801 1 at={-9 * 86_400}"]
    outcome = run_orders(dbn.write(tmp_path / "f", rows), "1 sell 1 4800")
    assert outcome.result.fills().symbol.tolist() == ["ES24MAR"]


def test_a_gap_in_the_data_is_a_warning(tmp_path):
    path = dbn.write(tmp_path / "f", ["A B 1 4800 2", "A B 2 4800 2 flags=4", "N N 0 0 0 flags=4"])
    assert backtest({}, recorded=path).warnings == [
        f"{path}: record 2: Databento marks a gap in the data here, so the book may be wrong "
        "afterwards."
    ]


def test_lobster_orders_do_not_outlast_their_day(tmp_path):
    first = lobster(tmp_path, ["0 new 1 5 99"])
    second = tmp_path / "AAPL_2012-06-22_message.csv"
    second.write_text("34200,1,2,4,980000,1")
    assert run_orders([second, first]).bids == ["4@98"]
