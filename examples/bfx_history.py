"""Runs BET-FI futures from their first day to the end of 2009, on a CSV file of index closes.

    python examples/bfx_history.py closes.csv [--rate 6.48] [--daily]

Nobody trades, so each series is marked at its theoretical price until it expires at that day's
close. The file has the columns `date` and `close`, and must start before 2007-09-28.
"""

import argparse
import codecs
import csv
import datetime as dt
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

FIRST_DAY = dt.date(2007, 9, 28)
LAST_DAY = dt.date(2009, 12, 31)
MONTHS = {3: "MAR", 6: "JUN", 9: "SEP", 12: "DEC"}


def read_closes(path: Path) -> dict[dt.date, Decimal]:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    start, delimiter, columns = find_header(lines)
    closes: dict[dt.date, Decimal] = {}
    for number, line in enumerate(lines[start:], start + 1):
        cells = split(line, delimiter)
        try:
            if any(cells):
                if len(cells) < len(columns) or any(cells[len(columns) :]):
                    raise ValueError(f"expected {len(columns)} columns")
                row = dict(zip(columns, cells, strict=False))
                date, close = to_date(row["date"]), to_number(row["close"])
                if closes.setdefault(date, close) != close:
                    raise ValueError(f"{date} has two different closes")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return dict(sorted(closes.items()))


def split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().lower() for cell in cells]


def find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:20], 1):
        for delimiter in ",;\t|":
            columns = split(line, delimiter)
            if columns.count("date") == columns.count("close") == 1:
                return number, delimiter, columns
    raise ValueError("no header with the columns date and close, in UTF-8 or UTF-16")


def to_date(text: str) -> dt.date:
    day = re.sub(r"[ t]00:00(:00)?$", "", text)
    if found := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)", day):
        return dt.date(*map(int, found.groups()))
    if found := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", day):
        return dt.date(*map(int, reversed(found.groups())))
    raise ValueError(f"write the date {text!r} as 2007-09-28 or 28.09.2007")


def to_number(text: str) -> Decimal:
    """Parses a close with at most two decimals, so that 84.304 or 84,304 is never guessed at."""
    if found := re.fullmatch(r"([1-9]\d*)(?:[.,](\d\d?))?", text):
        return Decimal(f"{found[1]}.{found[2] or 0}")
    if found := re.fullmatch(r"([1-9]\d{0,2})([.,\s])(\d{3})(?!\2)[.,](\d\d?)", text):
        return Decimal(f"{found[1]}{found[3]}.{found[4]}")
    raise ValueError(f"write the close {text!r} as 84304.29, with at most two decimals")


def expiries() -> Iterator[tuple[str, dt.date]]:
    for year in (2007, 2008, 2009):
        for month, name in MONTHS.items():
            days = (dt.date(year, month, day) for day in range(15, 22))
            third_friday = next(day for day in days if day.weekday() == 4)
            if third_friday > FIRST_DAY:
                yield f"BFX{year % 100:02}{name}", third_friday


def scenario(closes: dict[dt.date, Decimal], rate: str) -> Iterator[dict[str, Any]]:
    if not closes or not min(closes) < FIRST_DAY <= max(closes):
        raise ValueError(f"the closes must start before {FIRST_DAY} and go on past it")
    end = min(max(closes), LAST_DAY)
    finals = {day: symbol for symbol, day in expiries() if day <= end}
    for day, symbol in finals.items():
        if day not in closes:
            raise ValueError(f"no close for {day}, which is the final price of {symbol}")
    yield {"at": f"{FIRST_DAY}T00:00", "do": "rate", "percent": rate}
    for day, close in closes.items():
        if day <= end:
            # Enter the index just before the futures close, so that the day's mark uses it.
            at = {"at": f"{day}T16:29"} if day >= FIRST_DAY else {}
            yield {**at, "do": "underlying", "root": "BFX", "price": close, "date": day}
        if day in finals:
            yield {"do": "final_price", "symbol": finals[day], "price": close}
    yield {"at": f"{end}T23:00", "do": "wait"}


def run(script: list[dict[str, Any]]) -> list[dict[str, Any]]:
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    bursa = shutil.which("bursa", path=path) or sys.exit("bursa is not installed")
    text = "".join(json.dumps(line, default=str) + "\n" for line in script)
    done = subprocess.run([bursa, "script", "-"], input=text, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.returncode)
    events = map(json.loads, done.stdout.splitlines())
    return [event for event in events if event.get("symbol", "").startswith("BFX")]


def show(events: list[dict[str, Any]], daily: bool) -> None:
    prices = [event for event in events if event["event"] == "settlement"]
    for price in prices if daily else []:
        print(f"{price['date']}  {price['symbol']}  {price['price']:>9}  {price['method']}")
    print("series    listed      expiry      marks  first mark  last mark  settled     final price")
    for listed in (event for event in events if event["event"] == "listed"):
        own = [price for price in prices if price["symbol"] == listed["symbol"]]
        marks = [price["price"] for price in own if price["method"] != "final"]
        final = [f"{p['date']}  {p['price']:>11}" for p in own if p["method"] == "final"]
        first, last = (marks[0], marks[-1]) if marks else ("-", "-")
        dates = f"{listed['symbol']}  {listed['date']}  {listed['expiry']}"
        print(f"{dates}  {len(marks):5}  {first:>10}  {last:>9}  {final[0] if final else '-'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("closes", type=Path, help="a CSV file with the columns date and close")
    parser.add_argument(
        "--rate",
        default="6.48",
        help="interest in percent per year (default: 6.48, as in September 2007)",
    )
    parser.add_argument("--daily", action="store_true", help="print every settlement price too")
    options = parser.parse_args()
    try:
        script = list(scenario(read_closes(options.closes), options.rate))
    except OSError as error:
        sys.exit(f"{options.closes}: {error.strerror}")
    except (ValueError, csv.Error) as error:
        sys.exit(f"{options.closes}: {error}")
    show(run(script), options.daily)


if __name__ == "__main__":
    main()
