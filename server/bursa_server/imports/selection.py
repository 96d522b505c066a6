"""Keeps the rows of one symbol on the regular market, and says what it leaves out."""

from collections import Counter
from collections.abc import Iterable
from typing import Final

from bursa_server.imports.columns import listed, names_product, plain
from bursa_server.imports.model import Cell, ImportOptions, LineError

# The Bucharest exchange's name for it. Block trades (DEALS) and the like set no price.
_REGULAR: Final = "REGS"
_OTHER_MARKETS: Final = ("DEAL", "ODD", "POF", "XDS", "BI", "SO")

Columns = dict[str, list[Cell]]


def select(columns: Columns, options: ImportOptions, notes: list[str]) -> Columns:
    for role in ("symbol", "market"):
        for cell in columns.get(role, ()):
            if not cell.text:
                raise LineError(cell.line, f"the {role} is missing")
    if symbols := columns.get("symbol"):
        own = choose_symbol(symbols, options)
        columns = keep(columns, (cell.text.upper() == own for cell in symbols))
        if own != options.root:
            notes.append(f"The rows of {own} are read as {options.root}'s.")
        if left_out := len(symbols) - len(columns["symbol"]):
            notes.append(f"Rows of other symbols, not read: {left_out:,}.")
    if markets := columns.get("market"):
        counts = Counter(cell.text.upper() for cell in markets)
        regular = _choose_market(markets[0].line, list(counts), options.market)
        columns = keep(columns, (cell.text.upper() == regular for cell in markets))
        del counts[regular]
        _refuse_misspelt(markets, regular)
        if counts:
            others = ", ".join(
                f"{count:,} of {name[:40]}" for name, count in counts.most_common(10)
            )
            notes.append(f"Only the market {regular} counts. Rows not read: {others}.")
    for cell in columns.get("period", ()):
        if cell.text.upper() not in ("D", "0"):
            raise LineError(cell.line, f"the period is {cell}: download daily figures")
    return columns


def keep(columns: Columns, wanted: Iterable[bool]) -> Columns:
    kept = [at for at, is_wanted in enumerate(wanted) if is_wanted]
    return {role: [cells[at] for at in kept] for role, cells in columns.items()}


def choose_symbol(symbols: list[Cell], options: ImportOptions) -> str:
    """In capitals."""
    names = list(dict.fromkeys(cell.text.upper() for cell in symbols))
    wanted = (options.symbol or options.root or "").upper()
    if wanted in names:
        return wanted
    alike = [] if options.symbol else [name for name in names if names_product(name, wanted)]
    if len(alike) == 1:
        return alike[0]
    first = symbols[0] if symbols else Cell(1, "")
    problem = f"the symbol is {first}, and no row is for {wanted or 'a --root'}"
    raise LineError(first.line, f"{problem}: pick one of {listed(alike or names)} with --symbol")


def _refuse_misspelt(markets: list[Cell], regular: str) -> None:
    """Such a row would pass for another market's, and be left out."""
    for cell in markets:
        letters = plain(cell.text).replace(" ", "").upper()
        if regular == _REGULAR != cell.text.upper() and regular in letters:
            raise LineError(cell.line, f"the market {cell} is nearly {regular}: correct it")


def _choose_market(line: int, names: list[str], chosen: str | None) -> str:
    wanted = (chosen or _REGULAR).upper()
    if wanted in names:
        return wanted
    # One name throughout, such as the exchange's, tells no rows apart.
    if chosen is None and len(names) == 1 and not names[0].startswith(_OTHER_MARKETS):
        return names[0]
    problem = f"no row is of the market {wanted}"
    raise LineError(line, f"{problem}: to count one of {listed(names)}, give it as --market")
