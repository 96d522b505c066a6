"""The `trades` table, which has one row for each trade, with its buyer and its seller."""

import datetime as dt
from collections.abc import Iterator

from bursa_protocol import Filled
from bursa_server.export.history import JournalHistory
from bursa_server.settlement import trades
from bursa_server.settlement.cells import Row


def trades_in_range(
    history: JournalHistory, busts: trades.BustTimes
) -> Iterator[tuple[dt.date, Filled, Filled]]:
    """Yields the date, the buyer's fill and the seller's fill of each trade in the range.

    If `busts` has one leg of a spread match, the other is added before it is yielded.
    """
    for record in history.records_in_range(with_reports=True):
        fills = (report for report in record.reports if isinstance(report, Filled))
        for buy, sell in trades.pair_fills(fills):
            include_other_leg(busts, buy, sell)
            yield record.date, buy, sell


def include_other_leg(busts: trades.BustTimes, buy: Filled, sell: Filled) -> None:
    """Adds a trade to `busts` if it is one leg of a spread match whose other leg is there.

    The journal has only the trade that the operator named, although both legs were busted.
    """
    if spread := buy.spread or sell.spread:
        is_near_leg = spread.startswith(f"{buy.symbol}-")
        other = buy.trade + (1 if is_near_leg else -1)
        if other in busts:
            busts[buy.trade] = busts[other]


def rows(history: JournalHistory) -> Iterator[Row]:
    """Yields a row for each trade in the range, including busted trades."""
    busts = history.busts()
    for date, buy, sell in trades_in_range(history, busts):
        yield trades.row(date, buy, sell, busts, history.timezone)
