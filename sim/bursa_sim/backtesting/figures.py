"""The figures that a result works out from a strategy's record. See backtests.md#the-result."""

from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import pairwise
from math import ceil, sqrt
from typing import Final

from bursa_protocol import Liquidity, Trade, money_from_units
from bursa_protocol.message import SECOND
from bursa_sim.backtesting.markouts import total_gain, total_value
from bursa_sim.backtesting.strategy_record import StrategyRecord

# The title of each part of the profit, by its key. A new part also needs a line in `pnl_split`.
PNL_PARTS: Final = {
    "spread": "Spread earned",
    "price_moves": "Price moves",
    "fees": "Fees",
    "funding": "Funding",
    "liquidation_fees": "Liquidation fees",
    "insurance": "Paid by the insurance fund",
}
# Most markets never have these parts, so a table leaves them out while they are zero.
RARE_PARTS: Final = ("funding", "liquidation_fees", "insurance")

_MINUTE: Final = 60 * SECOND
_MIN_SHARPE_MINUTES: Final = 5
_LARGE_VOLUME_SHARE: Final = 0.1


def pnl_split(record: StrategyRecord) -> dict[str, Decimal]:
    """Splits the profit into `PNL_PARTS`. Price moves are what the other parts leave."""
    parts = {
        "spread": total_gain(record.spreads),
        "fees": -record.fees,
        "funding": record.funding,
        "liquidation_fees": -record.liquidation_fees,
        "insurance": record.insurance,
    }
    parts["price_moves"] = record.profit[-1][1] - sum(parts.values())
    return {key: money_from_units(parts[key]) for key in PNL_PARTS}


def turnover(record: StrategyRecord) -> Decimal:
    return money_from_units(total_value(record.fills))


def traded_minutes(trades: list[Trade]) -> set[int]:
    """Returns the start of each minute in which there was a trade."""
    return {trade.time - trade.time % _MINUTE for trade in trades}


def sharpe_ratio(record: StrategyRecord, span: tuple[int, int], years: float) -> float | None:
    """Returns the Sharpe ratio of each minute's profit, for a run that stands for `years`."""
    start, end = span
    minutes = ceil((end - start) / _MINUTE)
    changes: Counter[int] = Counter()
    for (_, before), (time, after) in pairwise(record.profit):
        changes[min((time - start) // _MINUTE, minutes - 1)] += after - before
    total = changes.total()
    variation = sum(change**2 for change in changes.values()) - total**2 / minutes
    if minutes < _MIN_SHARPE_MINUTES or variation <= 0:
        return None
    return total / sqrt(variation * years)


def warnings(records: Mapping[str, StrategyRecord], trades: list[Trade]) -> list[str]:
    """Returns a sentence about each reason to doubt the strategies' results."""
    # The feed shows no trades in the legs when two spread orders fill each other.
    own = {
        name: {(fill.symbol, fill.trade): fill.qty for fill in record.fills}
        for name, record in records.items()
    }
    everyone = {(trade.symbol, trade.trade): trade.qty for trade in trades}
    for fills in own.values():
        everyone |= fills
    volumes, found = _volume_by_symbol(everyone), []
    if records and not everyone:
        found.append("Nothing traded in the whole market. It may have been closed during the run.")
    for name, record in records.items():
        if record.rejections:
            found.append(
                f"{name!r} had {record.rejections:,} of its requests rejected. "
                f"The first reason was: {record.first_rejection}."
            )
        shares = [
            f"{qty / volumes[symbol]:.0%} of the volume in {symbol}"
            for symbol, qty in _volume_by_symbol(own[name]).most_common()
            if qty > _LARGE_VOLUME_SHARE * volumes[symbol]
        ]
        if shares:
            found.append(
                f"{name!r} traded {', '.join(shares)}. A real market might react to it differently."
            )
        if record.unclosed_qty:
            found.append(
                f"The book cannot take {record.unclosed_qty:,} of the contracts that {name!r} ends "
                "with, so closing them would cost more than is shown."
            )
        found += _forced_closes(name, record)
    return found


def _forced_closes(name: str, record: StrategyRecord) -> Iterator[str]:
    if record.insurance:
        yield (
            f"{name!r} went bankrupt. It lost {money_from_units(record.insurance):,} more than its "
            "collateral, and the insurance fund paid that."
        )
    elif record.liquidations:
        yield f"{name!r} was liquidated, because its equity fell below its maintenance margin."
    if qty := sum(fill.qty for fill in record.fills if fill.liquidity is Liquidity.DELEVERAGING):
        yield f"{name!r} had {qty:,} contracts closed by auto-deleveraging."


def _volume_by_symbol(trades: Mapping[tuple[str, int], int]) -> Counter[str]:
    volumes: Counter[str] = Counter()
    for (symbol, _), qty in trades.items():
        volumes[symbol] += qty
    return volumes
