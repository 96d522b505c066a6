"""Says what an import holds, and how that differs from what the exchange has on record."""

import datetime as dt
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Final

from bursa_protocol.labels import currency_label
from bursa_server.imports.model import ImportedInputs, ImportOptions
from bursa_server.market.products.underlying import EXACT, spot_day

_CHANGES_SHOWN: Final = 10


def describe(
    inputs: ImportedInputs, options: ImportOptions, on_record: Callable[[str], Any]
) -> Iterator[str]:
    """`on_record` gives the admin interface's view of a root's inputs."""
    today, money = options.today, currency_label(options.currency)
    for root, closes in inputs.closes.items():
        old = {day: _plain(Decimal(price)) for day, price in on_record(root)["closes"].items()}
        new = {str(date): _plain(price) for date, price in sorted(closes.items())}
        yield from _compare(f"{root} closes", old, new, today)
    for root, days in inputs.trades.items():
        old = {
            day: _spot(spot["trades"], spot["shares"], Decimal(spot["turnover"]), money)
            for day, spot in on_record(root)["spot"].items()
        }
        new = {str(date): _totals(trades, money) for date, trades in sorted(days.items())}
        yield from _compare(f"{root} spot trades", old, new, today)
    yield from inputs.notes


def _compare(title: str, old: dict[str, str], new: dict[str, str], today: dt.date) -> Iterator[str]:
    days = list(new)
    changed = [day for day in days if day in old and old[day] != new[day]]
    fresh = len(new.keys() - old.keys())
    yield (
        f"{title}: {_count(len(days), 'day')} ({fresh:,} new, {len(changed):,} changed, "
        f"{len(days) - fresh - len(changed):,} already on record)"
    )
    shown = sorted({days[0], days[-1], *changed[:_CHANGES_SHOWN]})
    for day in days:
        if day in shown:
            yield f"  {day}  {new[day]}" + (f"  (was {old[day]})" if day in changed else "")
        elif day == days[1]:
            yield "  ..."
    if ahead := sum(day > str(today) for day in days):
        yield f"Later than the exchange's date, {today}: {_count(ahead, 'day')}."


def _totals(trades: list[tuple[Decimal, int]], money: str) -> str:
    day = spot_day(tuple(trades))
    return _spot(day.trades, day.shares, day.turnover, money)


def _spot(trades: int, shares: int, turnover: Decimal, money: str) -> str:
    return f"{_count(trades, 'trade')}, {_count(shares, 'share')}, {_plain(turnover)} {money}"


def _plain(number: Decimal) -> str:
    return f"{EXACT.normalize(number):f}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
