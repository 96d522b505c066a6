"""What an import does to the series. A copy of the market is asked, so no rule is repeated here."""

from collections.abc import Callable, Iterator
from typing import Final

from bursa_protocol import price_from_units
from bursa_protocol.enums import Method
from bursa_server.engine.replica import Replica
from bursa_server.market.inputs.commands import Operate, Tick
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import ResultSuperseded
from bursa_server.market.products.records import SettlementResult
from bursa_server.market.state import Market

_REFERENCES_SHOWN: Final = 20


def effects(copy: Replica, command: Operate, matters: Callable[[Market], list[str]]) -> list[str]:
    """It uses the copy up. `matters` are what needs a person; those that are new are told too."""
    market = copy.market
    copy.apply(Tick(command.time))
    market.outbox.take()
    last = {symbol: (each.settlement, each.reference) for symbol, each in market.series.items()}
    known = set(matters(market))
    copy.apply(command)
    [out] = market.outbox.take()
    earlier = {
        each.result.symbol: each.result for each in out.postings if type(each) is ResultSuperseded
    }
    results = [each.result for each in out.events if isinstance(each, Settled)]
    lines = [_settled(each, earlier.get(each.symbol), last.get(each.symbol)) for each in results]
    moved = list(_references(market, last))
    lines += moved[:_REFERENCES_SHOWN]
    if len(moved) > _REFERENCES_SHOWN:
        lines.append(f"{len(moved) - _REFERENCES_SHOWN:,} more series get a new reference price.")
    if not results:
        lines.append("No series is settled or corrected.")
    return lines + [each for each in matters(market) if each not in known]


def _settled(
    result: SettlementResult,
    earlier: SettlementResult | None,
    last: tuple[int | None, int | None] | None,
) -> str:
    is_final = result.method is Method.FINAL
    kind = "final price" if is_final else f"price of {result.date}"
    if earlier is not None and (earlier.method is Method.FINAL) == is_final:
        change = f"its {kind} is corrected from {earlier.price} to {result.price}"
        return f"{result.symbol}: {change} ({result.basis})."
    settlement, reference = last or (None, None)
    before = "It had no price."
    if price := settlement or reference:
        name = "last settlement" if settlement else "reference"
        before = f"Its {name} price was {price_from_units(price)}."
    return f"{result.symbol} settles at {result.price}, its {kind} ({result.basis}). {before}"


def _references(market: Market, last: dict[str, tuple[int | None, int | None]]) -> Iterator[str]:
    for symbol, series in market.series.items():
        _, old = last.get(symbol, (None, None))
        if series.reference is not None and series.reference != old:
            was = "" if old is None else f" (was {price_from_units(old)})"
            yield f"{symbol} gets the reference price {price_from_units(series.reference)}{was}."
