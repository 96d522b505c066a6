"""A day's settlement prices and positions, in two files that change together.

A series has one result a day. But a closure can bring its last trading day forward to one that the
market has forgotten. The final price then marks only the rest of the way, and stands beside that
day's price instead of replacing it.
"""

from typing import Final, NamedTuple

from bursa_protocol.enums import Method
from bursa_server.market.products.records import SettlementResult
from bursa_server.settlement.cells import PLAIN
from bursa_server.settlement.drafts import Drafts
from bursa_server.settlement.report_files import ReportFiles

_PRICES: Final = ("date", "symbol", "price", "method", "volume", "open_interest", "basis")
_POSITIONS: Final = (
    "date",
    "account",
    "symbol",
    "position",
    "bought",
    "sold",
    "price",
    "variation",
)
_REPLACED: Final = ("symbol",)


class Key(NamedTuple):
    symbol: str
    is_final: bool


class Lines(NamedTuple):
    price: str
    positions: list[str]


# None takes a result out.
Changes = dict[Key, Lines | None]


def key_of(result: SettlementResult) -> Key:
    return Key(result.symbol, result.method is Method.FINAL)


def write(shelf: ReportFiles, stem: str, changes: Changes) -> None:
    """`stem` is the files' folder and date."""
    day = _read(shelf, stem)
    for key, lines in changes.items():
        if lines is None:
            day.pop(key, None)
        else:
            day[key] = lines
    _write(shelf, stem, day)


def note_replaced(shelf: ReportFiles, stem: str, changes: Changes) -> None:
    """For files that must wait: the daily prices that `move` is to take out of their target."""
    if symbols := [key.symbol for key, lines in changes.items() if lines is None]:
        name = f"{stem}-replaced.csv"
        earlier = [line.text for line in shelf.read(name, _REPLACED)]
        shelf.write(name, _REPLACED, earlier + [PLAIN.line((each,)) for each in symbols])


def move(shelf: ReportFiles, source: str, target: str) -> None:
    day = _read(shelf, target)
    for line in shelf.read(f"{source}-replaced.csv", _REPLACED):
        day.pop(Key(line.cells[0], False), None)
    _write(shelf, target, day | _read(shelf, source))


def draft(drafts: Drafts, result: SettlementResult) -> Lines:
    date, symbol, price = result.date, result.symbol, result.price
    facts = (result.method, result.volume, result.open_interest, result.basis)
    lines = Lines(PLAIN.line((date, symbol, price, *facts)), [])
    rows = (
        (date, m.account, symbol, m.net, m.bought, m.sold, price, m.variation) for m in result.marks
    )
    drafts.add(rows, lines.positions)
    return lines


def _read(shelf: ReportFiles, stem: str) -> dict[Key, Lines]:
    day: dict[Key, Lines] = {}
    daily_prices: dict[str, str] = {}
    for text, (_, symbol, price, method, *_) in shelf.read(f"{stem}-settlement.csv", _PRICES):
        key = Key(symbol, method == str(Method.FINAL))
        day[key] = Lines(text, [])
        if not key.is_final:
            daily_prices[symbol] = price
    seen: set[tuple[str, str]] = set()
    for text, (_, account, symbol, *_, price, _) in shelf.read(f"{stem}-positions.csv", _POSITIONS):
        is_daily = daily_prices.get(symbol) == price and (symbol, account) not in seen
        seen.add((symbol, account))
        # Someone may have taken the other file away.
        key = Key(symbol, not is_daily and Key(symbol, True) in day)
        day.setdefault(key, Lines("", [])).positions.append(text)
    return day


def _write(shelf: ReportFiles, stem: str, day: dict[Key, Lines]) -> None:
    results = [day[key] for key in sorted(day)]
    # A crash between the two must not leave positions that belong to no price.
    shelf.write(f"{stem}-settlement.csv", _PRICES, [each.price for each in results])
    positions = [line for each in results for line in each.positions]
    shelf.write(f"{stem}-positions.csv", _POSITIONS, positions)
