"""Describes an import to the operator: what the file contains, and how it affects the series."""

import datetime as dt
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, Final

from bursa_protocol.enums import Method
from bursa_protocol.labels import currency_label
from bursa_server.engine.replica import Replica
from bursa_server.imports.model import ImportedInputs, ImportOptions
from bursa_server.market.inputs.commands import AdvanceTime, Operate
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import ResultSuperseded
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.products.underlying import EXACT, summarize_spot_trades
from bursa_server.market.state import Market

_CHANGES_SHOWN: Final = 10
_REFERENCES_SHOWN: Final = 20

# A series' settlement price and reference price before an import.
_OldPrices = tuple[Decimal | None, Decimal | None]


def describe_inputs(
    inputs: ImportedInputs, options: ImportOptions, recorded_inputs: Callable[[str], Any]
) -> Iterator[str]:
    """Yields lines that summarise the inputs, and compare them with what the exchange has recorded.

    `recorded_inputs` takes a root, and returns the admin interface's `inputs/ROOT` view.
    """
    today, currency = options.today, currency_label(options.currency)
    for root, closes in inputs.closes.items():
        old = {
            day: _format_number(Decimal(price))
            for day, price in recorded_inputs(root)["closes"].items()
        }
        new = {str(date): _format_number(price) for date, price in sorted(closes.items())}
        yield from _compare(f"{root} closes", old, new, today)
    for root, days in inputs.trades.items():
        old = {
            day: _format_spot_day(
                spot["trades"], spot["shares"], Decimal(spot["turnover"]), currency
            )
            for day, spot in recorded_inputs(root)["spot"].items()
        }
        new = {str(date): _format_trades(trades, currency) for date, trades in sorted(days.items())}
        yield from _compare(f"{root} spot trades", old, new, today)
    yield from inputs.notes


def _compare(title: str, old: dict[str, str], new: dict[str, str], today: dt.date) -> Iterator[str]:
    days = list(new)
    changed = [day for day in days if day in old and old[day] != new[day]]
    added = len(new.keys() - old.keys())
    yield (
        f"{title}: {_count(len(days), 'day')} ({added:,} new, {len(changed):,} changed, "
        f"{len(days) - added - len(changed):,} already on record)"
    )
    shown = sorted({days[0], days[-1], *changed[:_CHANGES_SHOWN]})
    for day in days:
        if day in shown:
            yield f"  {day}  {new[day]}" + (f"  (was {old[day]})" if day in changed else "")
        elif day == days[1]:
            yield "  ..."
    if future_days := sum(day > str(today) for day in days):
        yield f"Later than the exchange's date, {today}: {_count(future_days, 'day')}."


def _format_trades(trades: list[tuple[Decimal, int]], currency: str) -> str:
    day = summarize_spot_trades(tuple(trades))
    return _format_spot_day(day.trades, day.shares, day.turnover, currency)


def _format_spot_day(trades: int, shares: int, turnover: Decimal, currency: str) -> str:
    counts = f"{_count(trades, 'trade')}, {_count(shares, 'share')}"
    return f"{counts}, {_format_number(turnover)} {currency}"


def _format_number(number: Decimal) -> str:
    return f"{EXACT.normalize(number):f}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_effects(
    replica: Replica, command: Operate, find_problems: Callable[[Market], list[str]]
) -> list[str]:
    """Returns lines that say which series an import settles, corrects or gives a reference price.

    The import is applied to `replica`, a disposable copy of the market, so that no rule is repeated
    here. `find_problems` lists what needs the operator's attention. Any problem that the import
    causes is reported too.
    """
    market = replica.market
    replica.apply(AdvanceTime(command.time))
    market.outbox.take()
    old_prices = {
        symbol: (series.optional_price(series.settlement), series.optional_price(series.reference))
        for symbol, series in market.series.items()
    }
    old_problems = set(find_problems(market))
    replica.apply(command)
    [out] = market.outbox.take()
    superseded = {
        posting.result.symbol: posting.result
        for posting in out.postings
        if type(posting) is ResultSuperseded
    }
    results = [event.result for event in out.events if isinstance(event, Settled)]
    lines = [
        _describe_settlement(result, superseded.get(result.symbol), old_prices.get(result.symbol))
        for result in results
    ]
    moved = list(_describe_references(market, old_prices))
    lines += moved[:_REFERENCES_SHOWN]
    if len(moved) > _REFERENCES_SHOWN:
        lines.append(f"{len(moved) - _REFERENCES_SHOWN:,} more series get a new reference price.")
    if not results:
        lines.append("No series is settled or corrected.")
    return lines + [problem for problem in find_problems(market) if problem not in old_problems]


def _describe_settlement(
    result: SettlementResult,
    superseded: SettlementResult | None,
    old_prices: _OldPrices | None,
) -> str:
    is_final = result.method is Method.FINAL
    kind = "final price" if is_final else f"price of {result.date}"
    if superseded is not None and (superseded.method is Method.FINAL) == is_final:
        change = f"its {kind} is corrected from {superseded.price:f} to {result.price:f}"
        return f"{result.symbol}: {change} ({result.basis})."
    settlement, reference = old_prices or (None, None)
    before = "It had no price."
    if price := settlement or reference:
        name = "last settlement" if settlement else "reference"
        before = f"Its {name} price was {price:f}."
    return f"{result.symbol} settles at {result.price:f}, its {kind} ({result.basis}). {before}"


def _describe_references(market: Market, old_prices: dict[str, _OldPrices]) -> Iterator[str]:
    for symbol, series in market.series.items():
        _, old = old_prices.get(symbol, (None, None))
        new = series.optional_price(series.reference)
        if new is not None and new != old:
            was = "" if old is None else f" (was {old:f})"
            yield f"{symbol} gets the reference price {new:f}{was}."
