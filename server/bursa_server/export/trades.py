"""Every trade, with both its sides."""

import datetime as dt
from collections.abc import Iterator

from bursa_protocol import Filled
from bursa_server.export.history import JournalHistory
from bursa_server.settlement import trades
from bursa_server.settlement.cells import Row


def of_history(history: JournalHistory) -> Iterator[tuple[dt.date, Filled, Filled]]:
    for passage in history.within(with_reports=True):
        for buy, sell in trades.pairs(each for each in passage.reports if type(each) is Filled):
            yield passage.date, buy, sell


def rows(history: JournalHistory) -> Iterator[Row]:
    busts = history.busts()
    return (trades.row(*trade, busts, history.timezone) for trade in of_history(history))
