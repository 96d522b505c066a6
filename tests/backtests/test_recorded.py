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
