"""Runs the strategy of `quoting.py` in hftbacktest. It is plain Python, as it is in Bursa."""

import io
from contextlib import chdir, redirect_stdout
from itertools import count
from typing import Any

from hftbacktest import BUY, GTX, LIMIT, SELL, BacktestAsset, HashMapMarketDepthBacktest
from hftbacktest.data.utils import tardis

from bursa_loadtest.bench.backtests.level_data import TICK, LevelFiles


def run(files: LevelFiles, every_ns: int, latency_ns: int, max_position: int) -> int:
    """Converts the files, plays them, and returns the strategy's number of fills."""
    # The converter prints its progress, and takes a file's kind from any part of its path.
    with redirect_stdout(io.StringIO()), chdir(files.book.parent):
        events = tardis.convert([files.trades.name, files.book.name], buffer_size=2 * files.rows)
    asset = (
        BacktestAsset()
        .data(events)
        .linear_asset(1.0)
        .constant_order_latency(latency_ns, latency_ns)
        .risk_adverse_queue_model()
        .no_partial_fill_exchange()
        .tick_size(TICK)
        .lot_size(1.0)
    )
    backtest = HashMapMarketDepthBacktest([asset])
    _quote(backtest, every_ns, max_position)
    fills: int = backtest.state_values(0).num_trades
    backtest.close()
    return fills


def _quote(backtest: Any, every_ns: int, max_position: int) -> None:
    ids, depth = count(1), backtest.depth(0)
    submit = {BUY: backtest.submit_buy_order, SELL: backtest.submit_sell_order}
    while backtest.elapse(every_ns) == 0:
        backtest.clear_inactive_orders(0)
        position, wanted = backtest.position(0), {}
        if position < max_position:
            wanted[BUY] = depth.best_bid
        if position > -max_position:
            wanted[SELL] = depth.best_ask
        orders = backtest.orders(0).values()
        while (order := orders.next()) is not None:
            if wanted.get(order.side) == order.price:
                del wanted[order.side]
            else:
                backtest.cancel(0, order.order_id, False)
        for side, price in wanted.items():
            submit[side](0, next(ids), price, 1.0, GTX, LIMIT, False)
