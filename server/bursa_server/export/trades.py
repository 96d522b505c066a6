"""The `trades` table, which has one row for each trade, with its buyer and its seller."""

import datetime as dt
from collections.abc import Iterator

from bursa_protocol import Filled
from bursa_server.export.history import JournalHistory
from bursa_server.settlement import trades
from bursa_server.settlement.cells import Row


def trades_in_range(history: JournalHistory) -> Iterator[tuple[dt.date, Filled, Filled]]:
    """Yields the date, the buyer's fill and the seller's fill of each trade in the range."""
    for record in history.records_in_range(with_reports=True):
        fills = (report for report in record.reports if type(report) is Filled)
        for buy, sell in trades.pair_fills(fills):
            yield record.date, buy, sell


def rows(history: JournalHistory) -> Iterator[Row]:
    """Returns a row for each trade in the range, including busted trades."""
    busts = history.busts()
    return (trades.row(*trade, busts, history.timezone) for trade in trades_in_range(history))
