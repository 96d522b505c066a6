"""How a strategy trades with recorded price levels. See recorded.md#the-queue-model."""

import asyncio
import random
from decimal import Decimal

import pytest

from bursa_sim import Traders, backtest
from tests.support.recordings import run_orders, tardis

BOOK = ["0 bid 100 10 !", "0 bid 99 10 !", "0 ask 101 10 !"]
JOIN = "1 buy 8 100"


def play(tmp_path, rows, *orders, **options):
    return run_orders(tardis(tmp_path, [*BOOK, *rows, "9 ask 200 1"]), *orders, **options)


@pytest.mark.parametrize(
    ("model", "fills"),
    [
        ("cautious", ["1@100"]),
        ("proportional", ["3@100"]),
        (lambda ahead, behind, cancelled: 99, ["5@100"]),
    ],
)
def test_the_model_says_how_much_of_a_cancellation_was_ahead(tmp_path, model, fills):
    rows = ["2 bid 100 20", "3 bid 100 16", "4 sell 100 11", "4 bid 100 5"]
    assert play(tmp_path, rows, JOIN, queue_model=model).fills == fills


def test_no_more_is_ahead_than_the_level_has(tmp_path):
    rows = ["2 bid 100 3", "3 bid 100 30", "4 sell 100 5"]
    assert play(tmp_path, rows, JOIN).fills == ["2@100"]


def test_small_cancellations_add_up_in_proportion(tmp_path):
    rows = ["2 bid 100 40", *(f"3.{n:02} bid 100 {39 - n}" for n in range(20)), "5 sell 100 7"]
    assert play(tmp_path, rows, JOIN, queue_model="proportional").fills == ["2@100"]


@pytest.mark.parametrize("model", ["cautious", "proportional"])
@pytest.mark.parametrize("behind", [0, 10])
@pytest.mark.parametrize("update_time", ["2.95", "3", "3.05"])
def test_a_trade_and_its_update_advance_the_queue_once(tmp_path, model, behind, update_time):
    rows = [f"2 bid 100 {10 + behind}", "3 sell 100 4", f"{update_time} bid 100 {6 + behind}"]
    rows += ["4 bid 100 30", "5 sell 100 7"]
    assert play(tmp_path, rows, JOIN, queue_model=model).fills == ["1@100"]


def test_updates_that_lag_behind_several_trades_are_not_cancellations(tmp_path):
    rows = ["2 bid 100 20", "3 sell 100 2", "3.01 sell 100 4", "3.02 bid 100 18", "3.03 bid 100 14"]
    outcome = play(tmp_path, [*rows, "5 sell 100 5"], JOIN, queue_model="proportional")
    assert outcome.fills == ["1@100"]


def test_a_late_trade_does_not_advance_an_order_that_came_after_it(tmp_path):
    rows = ["0.95 bid 100 6", "1.05 sell 100 4", "5 sell 100 7"]
    assert play(tmp_path, rows, JOIN).fills == ["1@100"]


def test_a_trade_at_a_worse_price_fills_the_order(tmp_path):
    outcome = play(tmp_path, ["3 sell 99 2"], JOIN)
    # No update confirms that the level has gone, so it returns.
    assert (outcome.fills, outcome.bids) == (["2@100"], ["16@100", "10@99"])


def test_the_other_side_fills_an_order_that_it_reaches(tmp_path):
    outcome = play(tmp_path, ["3 ask 100 5", "3 bid 100 0"], JOIN)
    assert (outcome.fills, outcome.bids) == (["5@100"], ["3@100", "10@99"])


def test_a_stop_order_enters_after_the_whole_sweep(tmp_path):
    rows = ["1 bid 98 5", "3 sell 100 10", "3 sell 99 10", "3 bid 100 0", "3 bid 99 0"]
    assert play(tmp_path, rows, "1 sell 1 market stop=100").fills == ["1@98"]


def test_what_a_strategy_takes_stays_taken_until_trades_use_it_up(tmp_path):
    assert play(tmp_path, ["2 ask 101 12"], "1 buy 3 101").asks[0] == "9@101"
    rows = ["2 ask 101 12", "3 buy 101 10", "3 ask 101 2"]
    assert play(tmp_path, rows, "1 buy 3 101").asks[0] == "2@101"


def test_a_snapshot_replaces_the_book_and_keeps_the_queue(tmp_path):
    outcome = play(tmp_path, ["3 bid 100 10 !", "3 ask 102 1 !", "4 sell 100 11"], JOIN)
    assert (outcome.fills, outcome.asks) == (["1@100"], ["1@102", "1@200"])


def test_a_level_that_a_later_one_crosses_is_removed(tmp_path):
    outcome = play(tmp_path, ["2 ask 100 4"])
    assert (outcome.bids, outcome.asks[0]) == (["10@99"], "4@100")


def test_a_trade_without_a_side_takes_it_from_the_book(tmp_path):
    assert play(tmp_path, ["2 unknown 100 11"], JOIN).fills == ["1@100"]


def test_a_strategy_cannot_trade_before_an_auction(tmp_path):
    rows = ["1 sell 100 1", "2 ask 99 3", "8 unknown 100 3", "8 ask 99 0", "8 bid 100 6"]
    outcome = play(tmp_path, rows, "5 sell 1 100", "8.5 sell 2 100")
    assert (outcome.fills, outcome.bids) == (["2@100"], ["4@100", "10@99"])


def test_fractional_sizes_make_a_small_contract(tmp_path):
    rows = ["0 bid 50000.1 1.5 !", "0 ask 50000.3 0.025 !", "0 ask 9000000000 1 !"]
    outcome = run_orders(
        tardis(tmp_path, [*rows, "2 ask 50100.3 1", "2 ask 50000.3 0", "2 bid 50100.1 1"]),
        "1 buy 20 50000.3",
    )
    assert (outcome.fills, outcome.asks) == (["20@50000.3"], ["1000@50100.3"])
    assert outcome.result.pnl == {"me": Decimal("2.00")}
    assert "One contract is 0.001 of a size" in str(outcome.result)


def test_huge_sizes_make_a_large_contract(tmp_path):
    rows = ["0 bid 0.00000011 5e11", "0 ask 0.00000012 123456789012"]
    assert run_orders(tardis(tmp_path, rows)).asks == ["123457@1.2E-7"]


def test_an_unknown_queue_model_is_refused():
    with pytest.raises(ValueError, match="must be cautious or proportional, not 'fifo'"):
        backtest({}, queue_model="fifo")


@pytest.mark.parametrize("seed", range(4))
def test_the_book_returns_to_the_recorded_one_whatever_a_strategy_did(tmp_path, seed):
    rng, rows, second = random.Random(seed), [], Decimal(0)
    for _ in range(500):
        second += rng.choice((0, 0, Decimal("0.01"), Decimal("0.08")))
        side = rng.choice(("bid", "ask", "bid", "ask", "buy", "sell", "unknown"))
        price = 100 + rng.randint(-1, 4) * (-1 if side in ("bid", "sell") else 1)
        rows.append(f"{second} {side} {price} {rng.choice((0, rng.randint(1, 20)))}")
    rows += ["30 bid 1 1 !", "32 bid 99 7 !", "32 ask 101 8 !"]
    books = []

    async def strategy(trader, feed):
        [book] = feed.books.values()
        while asyncio.get_running_loop().time() < 20:
            terms = rng.choice(({}, {}, {"display": 1}, {"stop": rng.randint(98, 102)}))
            trader.order(book.symbol, rng.choice(("buy", "sell")), 5, rng.randint(97, 103), **terms)
            await asyncio.sleep(0.2)
        await trader.cancel_all()
        await asyncio.sleep(12.5)
        books.extend([f"{o.qty}@{o.price}" for o in book.orders(s)] for s in ("buy", "sell"))

    model = ("cautious", "proportional")[seed % 2]
    result = backtest({"me": strategy}, recorded=tardis(tmp_path, rows), queue_model=model)
    assert books == [["7@99"], ["8@101"]]
    assert result.fill_count["me"] > 20


def test_a_recorded_book_has_no_simulated_traders(tmp_path):
    with pytest.raises(ValueError, match="replaces the market and its traders"):
        play(tmp_path, [], traders=Traders())
