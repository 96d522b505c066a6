"""Writes the feed to one CSV file for each kind of message, until Ctrl-C.

    python recorder.py recording

    trades = pandas.read_csv("recording/Trade.csv", converters={"price": Decimal})
    trades["time"] = pandas.to_datetime(trades["time"], utc=True)

A row in Snapshot.csv marks a snapshot. The rows with the next `row` numbers rebuild the books.
"""

import argparse
import asyncio
import csv
from contextlib import ExitStack, suppress
from decimal import Decimal
from pathlib import Path

from bursa_client import Snapshot, subscribe
from bursa_protocol import Update


class Recorder:
    def __init__(self, folder: Path, files: ExitStack) -> None:
        self.folder = folder
        self.files = files
        self.writers: dict[str, csv.DictWriter[str]] = {}
        self.rows = 0

    def record(self, update: Update | Snapshot) -> None:
        # A message about a product with fine prices has another class, but of the same name.
        kind = type(update).__name__
        # A field such as price_units has a matching Decimal property, such as price.
        names = [name.removesuffix("_units") for name in type(update).__match_args__]
        if kind not in self.writers:
            path = self.folder / f"{kind}.csv"
            file = self.files.enter_context(path.open("x", newline="", buffering=1))
            self.writers[kind] = csv.DictWriter(file, ["row", *names])
            self.writers[kind].writeheader()
        # `row` runs across all the files, so sorting by it gives back the feed's order.
        self.rows += 1
        cells = {name: to_cell(getattr(update, name)) for name in names}
        self.writers[kind].writerow({"row": self.rows} | cells)


def to_cell(value: object) -> object:
    """Writes a price such as 0.00000001 in full, and not as 1E-8."""
    return f"{value:f}" if isinstance(value, Decimal) else value


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--feed", default="127.0.0.1:7102")
    options = parser.parse_args()
    if any(options.folder.glob("*.csv")):
        parser.error(f"{options.folder} holds a recording already")
    options.folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:
        async with subscribe(
            options.feed, on_update=Recorder(options.folder, files).record
        ) as feed:
            print(f"Recording {len(feed.books)} series to {options.folder}", flush=True)
            try:
                await feed.wait_for(lambda: False)
            finally:
                # Whatever was published before the interruption is recorded too.
                with suppress(ConnectionError):
                    await feed.sync()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
