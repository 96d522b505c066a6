"""Tells from a header what each column holds."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Final

from bursa_server.imports.model import ImportOptions, LineError
from bursa_server.reading.quoting import shortened

# What `--column` can name.
ROLES: Final = ("date", "close", "price", "quantity", "symbol", "market")

_VOLUME: Final = "volume, vol, volum, volumul, wolumen"
# In lower case and without diacritics. A name on a later line counts if no earlier one is there.
_NAMES: Final = {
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
        _VOLUME,
    ),
    "value": ("value, valoare",),
    # What only a table of days has.
    "range": (
        "open, deschidere, pret deschidere, otwarcie, high, maxim, max, pret maxim, hoch, low, "
        "minim, min, pret minim, avg, pret mediu, trades, tranzactii, nr tranzactii",
    ),
    "time": ("time, ora, trade time, ora tranzactiei",),
    "period": ("per",),
    "symbol": ("symbol, simbol, ticker, root",),
    "market": ("market, piata, tip piata, market type",),
}
# A lone column of these is no price.
_NO_PRICE: Final = re.compile(r"%|\b(change|var|variatie|return|dividends?|turnover|splits?|pch)\b")


def plain(name: str) -> str:
    # Windows-1250 has no t with a comma, and saves a question mark for it.
    name = unicodedata.normalize("NFKD", name.casefold().replace("?", "t"))
    name = re.sub(r"[\u0300-\u036f]|\([^()]*\)|\[[^][]*]", "", name)
    return " ".join(word for word in re.findall(r"[^\W_]+", name) if word not in ("lei", "ron"))


def listed(names: Iterable[str]) -> str:
    return shortened(", ".join(repr(name) for name in names if name))


def is_volume(name: str) -> bool:
    """A day has one, as well as a trade."""
    return plain(name) in _VOLUME.split(", ")


def names_product(symbol: str, root: str | None) -> bool:
    """Data vendors add the exchange, as in TEL.RO and BVB:TEL."""
    return re.sub(r"^\w+:|\.[A-Z]{1,2}$", "", symbol.upper()) == root


def places(line: int, header: list[str], options: ImportOptions, guess: bool) -> dict[str, int]:
    """Where each column to be read is. Empty if this is no header.

    With `guess` it also takes one that has no date, or no name for its closes.
    """
    found = _find(header, options.columns)
    if any(role not in found for role in options.columns):
        return {}
    chosen = options.columns.keys()
    # A day's range marks a table of days, whose volume is not the quantity of one trade.
    is_daily = "close" in chosen or ("quantity" not in chosen and {"close", "range"} & found.keys())
    if {"price", "quantity"} <= found.keys() and not is_daily:
        wanted = {"price": found["price"], "quantity": found["quantity"]}
        wanted |= {"time": found["time"][:1]} if "time" in found else {}
    elif close := _close(line, header, found, options, guess):
        wanted = {"close": close}
    else:
        return {}
    wanted |= {r: found[r] for r in ("date", "symbol", "market", "period") if r in found}
    for role, rivals in wanted.items():
        if len(rivals) > 1:
            names = " and ".join(repr(header[at]) for at in rivals[:2])
            remedy = (
                f"pick one with --column {role}=NAME, or by its number, as {role}={rivals[0] + 1}"
            )
            raise LineError(line, f"the columns {names} could both be the {role}: {remedy}")
    return {role: at for role, [at] in wanted.items()}


def _find(header: list[str], chosen: dict[str, str]) -> dict[str, list[int]]:
    names = [plain(name) for name in header]
    given: dict[str, list[int]] = {}
    for role, name in chosen.items():
        exact = [at for at, each in enumerate(header) if each.casefold() == name.casefold()]
        alike = [at for at, each in enumerate(names) if each and each == plain(name)]
        # A row of figures is no header, whatever its length.
        has_words = any(re.match(r"[^\W\d]", each) for each in names)
        numbered = [at for at in range(len(header)) if str(at + 1) == name and has_words]
        given[role] = exact or alike or numbered
    taken = {at for each in given.values() for at in each}
    found: dict[str, list[int]] = {}
    for role, tiers in _NAMES.items():
        for tier in reversed(tiers):
            known = tier.split(", ")
            if some := [at for at, name in enumerate(names) if name in known and at not in taken]:
                found[role] = some
    return {role: some for role, some in (found | given).items() if some}


def _close(
    line: int, header: list[str], found: dict[str, list[int]], options: ImportOptions, guess: bool
) -> list[int]:
    named = found.get("price") if "price" in options.columns else None
    named = named or found.get("close") or found.get("price")
    if "date" not in found:
        is_clear = "close" in found or "range" in found
        return named if named and guess and is_clear else []
    if named:
        return named
    if "value" in found and not {"quantity", "range"} & found.keys():
        return found["value"]
    known = {at for some in found.values() for at in some}
    rest = [at for at, name in enumerate(header) if name and at not in known]
    wanted = options.symbol or ""
    if own := [
        at
        for at in rest
        if header[at].upper() == wanted.upper() or names_product(header[at], options.root)
    ]:
        return own if guess else []
    if not guess or len(rest) != 1 or {"quantity", "range", "value"} & found.keys():
        return []
    name = header[rest[0]]
    if options.root and any(names_product(name, root) for root in options.finals):
        problem = f"the column {name!r} is another product's than {options.root}"
        raise LineError(line, f"{problem}: if it is meant, give --column close={name}")
    is_figure = name[0].isdigit() and not any(map(str.isalpha, name))
    return [] if is_figure or _NO_PRICE.search(name.lower().replace("_", " ")) else rest
