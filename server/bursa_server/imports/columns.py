"""Decides from a table's header what each column holds.

What a column holds is called its role: the date, the close, a price, a quantity and so on.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Final

from bursa_server.imports.model import Cell, ImportOptions, LineError
from bursa_server.reading.quoting import shortened

# The roles that `--column` can assign.
ROLES: Final = ("date", "close", "price", "quantity", "symbol", "market")

_VOLUME_NAMES: Final = "volume, vol, volum, volumul, wolumen"
# The known names for each role, as `normalise_name` returns them. A role's strings are in order of
# preference: a later one is used only if no name in an earlier one is present.
_NAMES_BY_ROLE: Final = {
    "date": (
        "date, data, trade date, trading date, data tranzactiei, data tranzactie, data sedintei",
        "day, zi, ziua, date time, datetime, timestamp, data ora, data si ora, observation date, "
        "datum",
    ),
    "close": (
        "close, closing, close price, closing price, inchidere, pret inchidere, "
        "pret de inchidere, pretul de inchidere, valoare inchidere, curs inchidere, zamkniecie, "
        "close last, close close price adjusted for splits",
    ),
    "price": (
        "price, pret, pretul, trade price, pret tranzactie",
        "last, last price, ultimul pret, ultimul, rate, curs, zuletzt",
    ),
    "quantity": (
        "quantity, qty, cantitate, cantitatea",
        "shares, actiuni, numar actiuni, nr actiuni, size",
        _VOLUME_NAMES,
    ),
    "value": ("value, valoare",),
    # Only a table of daily figures has these columns.
    "range": (
        "open, deschidere, pret deschidere, otwarcie, high, maxim, max, pret maxim, hoch, low, "
        "minim, min, pret minim, avg, pret mediu, trades, tranzactii, nr tranzactii",
    ),
    "time": ("time, ora, trade time, ora tranzactiei",),
    "period": ("per",),
    "symbol": ("symbol, simbol, ticker, root",),
    "market": ("market, piata, tip piata, market type",),
}
# A column with such a name is not a price, even if it is the only one beside the dates.
_NOT_A_PRICE: Final = re.compile(
    r"%|\b(change|var|variatie|return|dividends?|turnover|splits?|pch)\b"
)


def normalise_name(name: str) -> str:
    """Returns a column name in lower case, without diacritics, punctuation, brackets or "lei"."""
    # Windows-1250 cannot encode the Romanian t with a comma, and saves a question mark instead.
    name = unicodedata.normalize("NFKD", name.casefold().replace("?", "t"))
    name = re.sub(r"[\u0300-\u036f]|\([^()]*\)|\[[^][]*]", "", name)
    return " ".join(word for word in re.findall(r"[^\W_]+", name) if word not in ("lei", "ron"))


def quote_names(names: Iterable[str]) -> str:
    """Formats a list of names for an error message."""
    return shortened(", ".join(repr(name) for name in names if name))


def is_volume(name: str) -> bool:
    """Returns whether a column is called "volume", which may be that of a day or of one trade."""
    return normalise_name(name) in _VOLUME_NAMES.split(", ")


def names_product(symbol: str, root: str | None) -> bool:
    """Returns whether a file's symbol refers to the product `root`.

    Data vendors add the exchange to a symbol, as in TEL.RO and BVB:TEL.
    """
    return re.sub(r"^\w+:|\.[A-Z]{1,2}$", "", symbol.upper()) == root


def choose_symbol(symbols: list[Cell], options: ImportOptions) -> str:
    """Returns, in capitals, the symbol whose data is to be imported.

    Raises LineError if no symbol matches the options, or if several match equally well.
    """
    names = list(dict.fromkeys(cell.text.upper() for cell in symbols))
    wanted = (options.symbol or options.root or "").upper()
    if wanted in names:
        return wanted
    similar = [] if options.symbol else [name for name in names if names_product(name, wanted)]
    if len(similar) == 1:
        return similar[0]
    first = symbols[0] if symbols else Cell(1, "")
    problem = f"the symbol is {first}, and no row is for {wanted or 'a --root'}"
    raise LineError(
        first.line, f"{problem}: pick one of {quote_names(similar or names)} with --symbol"
    )


def locate(line: int, header: list[str], options: ImportOptions, guess: bool) -> dict[str, int]:
    """Returns the index of each column to be read, by role, or {} if the row is not a header.

    With `guess`, a header is accepted even if it has no date column, or no known name for its
    closes. Raises LineError if two columns could have the same role.
    """
    found = _find_candidates(header, options.columns)
    if any(role not in found for role in options.columns):
        return {}
    chosen = options.columns.keys()
    # An open, high or low indicates daily figures, whose volume is not the quantity of one trade.
    is_daily = "close" in chosen or ("quantity" not in chosen and {"close", "range"} & found.keys())
    if {"price", "quantity"} <= found.keys() and not is_daily:
        wanted = {"price": found["price"], "quantity": found["quantity"]}
        wanted |= {"time": found["time"][:1]} if "time" in found else {}
    elif close := _close_candidates(line, header, found, options, guess):
        wanted = {"close": close}
    else:
        return {}
    wanted |= {
        role: found[role] for role in ("date", "symbol", "market", "period") if role in found
    }
    for role, candidates in wanted.items():
        if len(candidates) > 1:
            names = " and ".join(repr(header[index]) for index in candidates[:2])
            example = f"{role}={candidates[0] + 1}"
            fix = f"pick one with --column {role}=NAME, or by number, as in {example}"
            raise LineError(line, f"the columns {names} could both be the {role}: {fix}")
    return {role: index for role, [index] in wanted.items()}


def _find_candidates(header: list[str], chosen: dict[str, str]) -> dict[str, list[int]]:
    """Returns the columns that could have each role. The operator's choices take precedence."""
    names = [normalise_name(name) for name in header]
    given: dict[str, list[int]] = {}
    for role, name in chosen.items():
        exact = [index for index, title in enumerate(header) if title.casefold() == name.casefold()]
        similar = [
            index for index, title in enumerate(names) if title and title == normalise_name(name)
        ]
        # A column number must not make a row of numbers count as a header.
        has_words = any(re.match(r"[^\W\d]", title) for title in names)
        numbered = [index for index in range(len(header)) if str(index + 1) == name and has_words]
        given[role] = exact or similar or numbered
    taken = {index for indexes in given.values() for index in indexes}
    found: dict[str, list[int]] = {}
    for role, tiers in _NAMES_BY_ROLE.items():
        for tier in reversed(tiers):
            known = tier.split(", ")
            if indexes := [
                index for index, name in enumerate(names) if name in known and index not in taken
            ]:
                found[role] = indexes
    return {role: indexes for role, indexes in (found | given).items() if indexes}


def _close_candidates(
    line: int, header: list[str], found: dict[str, list[int]], options: ImportOptions, guess: bool
) -> list[int]:
    """Returns the columns that could hold the closing price."""
    named = found.get("price") if "price" in options.columns else None
    named = named or found.get("close") or found.get("price")
    if "date" not in found:
        is_clear = "close" in found or "range" in found
        return named if named and guess and is_clear else []
    if named:
        return named
    if "value" in found and not {"quantity", "range"} & found.keys():
        return found["value"]
    known = {index for indexes in found.values() for index in indexes}
    unknown = [index for index, name in enumerate(header) if name and index not in known]
    wanted = options.symbol or ""
    if matching := [
        index
        for index in unknown
        if header[index].upper() == wanted.upper() or names_product(header[index], options.root)
    ]:
        return matching if guess else []
    if not guess or len(unknown) != 1 or {"quantity", "range", "value"} & found.keys():
        return []
    name = header[unknown[0]]
    if options.root and any(names_product(name, root) for root in options.final_sources):
        problem = f"the column {name!r} is named after a product other than {options.root}"
        raise LineError(line, f"{problem}: to use it anyway, give --column close={name}")
    is_number = name[0].isdigit() and not any(map(str.isalpha, name))
    return [] if is_number or _NOT_A_PRICE.search(name.lower().replace("_", " ")) else unknown
