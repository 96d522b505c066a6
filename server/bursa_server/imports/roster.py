"""Reads a roster, which is a table of users and their accounts. See files.md#rosters."""

import difflib
import re
from decimal import Decimal
from functools import partial
from typing import Final, NamedTuple

from bursa_server.config import passwords
from bursa_server.errors import InputError
from bursa_server.imports.files import MAX_BYTES, extract_text, locating_errors
from bursa_server.imports.model import Cell, LineError
from bursa_server.imports.numbers import read_amounts
from bursa_server.imports.table import TOTAL, ColumnTable, NoHeaderError, read_columns
from bursa_server.market.inputs.actions import MAX_CONTESTANTS
from bursa_server.market.inputs.values import AccountName, UserName, check_money
from bursa_server.reading import textfile
from bursa_server.reading.schema import convert

MAX_ROWS: Final = MAX_CONTESTANTS
# The headings of each role, with only their letters. An earlier one is preferred to a later one.
ROLES: Final = {
    "user": ("user", "username", "userid", "users", "login", "email", "emailaddress"),
    "password": ("password", "passwords"),
    "account": ("account", "accountname", "accounts"),
    "collateral": ("collateral",),
}
# What a spreadsheet makes of a long number or of a formula that fails.
_SPOILED: Final = re.compile(r"\d[.,]\d+E\+\d+|#(N/A|[A-Z/0]+[!?])")
# Excel's usual code page. It is only a guess, so no name may depend on it.
_CODE_PAGE: Final = "cp1252"


class RosterEntry(NamedTuple):
    """One row of a roster. A value that the row does not give is empty or None."""

    line: int
    user: str
    password: str
    account: str
    collateral: Decimal | None


def read_roster(
    file: str,
    currency: str | None,
    picked: dict[str, str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[RosterEntry]:
    """Returns the rows of a CSV or Excel file. Raises InputError, which names the first bad line.

    Without a `currency`, only the names are read. `picked` has the operator's choice of columns.
    """
    name = textfile.name_of(file)
    read = partial(
        read_columns,
        locate=partial(_locate, picked or {}),
        advice="Name the users' column user, or give --column user=NAME",
    )

    def has_table(text: str) -> bool:
        try:
            read(text)
        except InputError as error:
            return not isinstance(error, NoHeaderError)
        return True

    data = textfile.read_bytes(file, MAX_BYTES)
    text, _ = extract_text(data, name, sheet, has_table, _CODE_PAGE)
    with locating_errors(name):
        entries = _entries(read(text), currency, decimal)
        for entry in entries:
            if not entry.account.isascii() and entry.account.encode(_CODE_PAGE, "replace") in data:
                raise LineError(
                    entry.line, "the account has accents, so save the file as CSV UTF-8"
                )
    return entries


def _letters(heading: str) -> str:
    """Returns a heading without its case, punctuation and any unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", heading.casefold())


def _locate(picked: dict[str, str], line: int, cells: list[str]) -> dict[str, int]:
    """Returns the index of each role's column, or nothing if no column holds the users."""
    headings = [_letters(cell[:100]) for cell in cells]
    chosen = {_letters(name) for name in picked.values()}
    indexes = {}
    for role, known in ROLES.items():
        names = (
            [_letters(picked[role])] if role in picked else [n for n in known if n not in chosen]
        )
        if found := next((name for name in names if name and name in headings), None):
            indexes[role] = headings.index(found)
    if "user" not in indexes:
        return {}
    unread = {headings[i]: cell for i, cell in enumerate(cells) if i not in indexes.values()}
    for role in ROLES:
        if role in indexes:
            if headings[indexes[role]] in unread:
                raise LineError(line, f"two columns are named {cells[indexes[role]][:40]!r}")
        elif role in picked:
            raise LineError(line, f"--column {role}: there is no column {picked[role][:40]!r}")
        elif close := difflib.get_close_matches(role, unread, n=1, cutoff=0.85):
            # Ignoring a misspelt column would silently leave out passwords or margin checks.
            raise LineError(
                line, f"if the column {unread[close[0]][:40]!r} holds the {role}, name it {role}"
            )
    return indexes


def _entries(table: ColumnTable, currency: str | None, decimal: str | None) -> list[RosterEntry]:
    users = table.columns["user"]
    if not users:
        raise InputError("there is no user below the header")
    if len(users) > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows: split the file")
    blank = [Cell(cell.line, "") for cell in users]
    given = [cell for cell in table.columns.get("collateral", ()) if cell.text and currency]
    values = read_amounts(given, "collateral", currency or "", decimal)
    amounts = {cell.line: value for cell, value in zip(given, values, strict=True)}
    secrets, accounts = (table.columns.get(role, blank) for role in ("password", "account"))
    entries = [
        RosterEntry(user.line, user.text, password.text, account.text, amounts.get(user.line))
        for user, password, account in zip(users, secrets, accounts, strict=True)
    ]
    for entry in entries:
        try:
            _check(entry)
        except (InputError, ValueError) as error:
            raise LineError(entry.line, str(error)) from None
    return entries


def _check(entry: RosterEntry) -> None:
    if not entry.user:
        raise InputError("the user is missing")
    if TOTAL.fullmatch(entry.user.removesuffix(":")):
        raise InputError("this is a row of totals: remove it")
    if not any(map(str.isalnum, entry.user)):
        raise InputError(
            f"{entry.user[:80]!r} has no letter or digit, so it is not taken for a user"
        )
    for role in ("user", "password", "account"):
        if _SPOILED.fullmatch(getattr(entry, role)):
            raise InputError(f"a spreadsheet has spoiled the {role}: format its column as text")
    convert(entry.user, UserName, repr(entry.user[:80]))
    if entry.account:
        convert(entry.account, AccountName, repr(entry.account[:80]))
    if entry.password:
        passwords.check(entry.password)
    check_money("collateral", entry.collateral)
