"""Gives a new sandbox its simulated history, for `bursa serve --history-days`."""

import asyncio
from contextlib import closing
from decimal import Decimal
from pathlib import Path

from bursa_bridge.history.writer import HistoryWriter
from bursa_cli.shared.history import HISTORY_FILE
from bursa_cli.shared.strategies import traders_of
from bursa_client import subscribe
from bursa_client.admin import Admin, read_endpoints
from bursa_protocol import Definition
from bursa_protocol.message import SECOND
from bursa_sim.simulated_history import simulated_trades


async def write_past_days(directory: Path, days: int, started: int, seed: int) -> None:
    """Writes the REST bridge's history for the days before the time `started`.

    Each perpetual future ends at its reference price, or else at its product's admission price.
    """
    async with subscribe(read_endpoints(directory)["feed"], transport="tcp") as feed:
        books = [book for book in feed.books.values() if book.definition.is_perpetual]
    products = await asyncio.to_thread(Admin(directory).get, "products")
    admission = {product["root"]: product["admission_price"] for product in products}
    prices = {
        book.definition: book.limits.reference or admission[book.definition.root] for book in books
    }
    # No candle may hold both invented trades and real ones, unless it is longer than a minute.
    end = started - started % (60 * SECOND)
    await asyncio.to_thread(_write, directory, prices, end, days, seed)


def _write(
    directory: Path, prices: dict[Definition, Decimal | str | None], end: int, days: int, seed: int
) -> None:
    volatility = float(traders_of(directory).volatility)
    with closing(HistoryWriter(directory / "rest" / HISTORY_FILE)) as writer:
        for series, price in prices.items():
            if price:
                units = series.grid.nearest(series.scale.exact_units(Decimal(price)))
                writer.add([series, *simulated_trades(series, units, end, days, volatility, seed)])
