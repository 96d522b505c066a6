"""Works out which actions bring an exchange's users and accounts into line with a roster."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import Any, Final

from bursa_server.config import passwords
from bursa_server.imports.files import locating_errors
from bursa_server.imports.model import LineError
from bursa_server.imports.roster import RosterEntry
from bursa_server.market.accounts.account import RESET_ACCOUNT
from bursa_server.reading import textfile

Row = dict[str, Any]

_KEPT_PASSWORD: Final = "these users keep their passwords (--new-passwords replaces them)"
_KEPT_COLLATERAL: Final = "these accounts keep their present collateral"
_NO_COLLATERAL: Final = "these accounts have no collateral figure, and so no margin check"


class RosterPlan:
    """Only adds to what exists, so that a roster can be loaded again after trading has begun.

    `users` and `accounts` are the admin API's views, and `collateral` is for the accounts that the
    roster gives none.
    """

    def __init__(
        self, users: list[Row], accounts: list[Row], collateral: str | None, new_passwords: bool
    ) -> None:
        # Each user's password, which is empty if it stays as it is.
        self.passwords: dict[str, str] = {}
        # What the operator should know, each with the names that it applies to.
        self.notes: dict[str, list[str]] = defaultdict(list)
        self._users = {row["user"]: row for row in users}
        self._accounts = {row["account"]: row for row in accounts}
        self._in_use = {name for row in users for name in row["accounts"]}
        self._default_collateral = collateral
        self._new_passwords = new_passwords
        self._spellings = {name.lower(): name for name in self._users}
        self._accounts_of: dict[str, list[str]] = {}
        self._collateral: dict[str, Decimal | None] = {}

    def add(self, entries: list[RosterEntry], file: str) -> None:
        """Adds a file's rows. Raises InputError if one contradicts another, or the exchange."""
        with locating_errors(textfile.name_of(file)):
            for entry in entries:
                self._add(entry)

    def _add(self, entry: RosterEntry) -> None:
        line, user, password, account, collateral = entry
        spelling = self._spellings.setdefault(user.lower(), user)
        if spelling != user and user not in self._users:
            raise LineError(
                line, f"{user!r} and {spelling!r} differ only in case, which a login ignores"
            )
        owned = self._accounts_of.setdefault(user, [*self._users.get(user, {}).get("accounts", ())])
        account = account or (owned[0] if user in self._users and owned else user)
        if account == RESET_ACCOUNT:
            raise LineError(line, f"the account {account!r} is the exchange's own")
        if not entry.account and account not in owned and account in self._in_use:
            raise LineError(
                line,
                f"the account {account!r} is another user's: to share it, name it in the file",
            )
        if account not in owned:
            owned.append(account)
        if password and self.passwords.get(user, "") not in ("", password):
            raise LineError(line, f"an earlier row gives {user!r} another password")
        self.passwords[user] = password or self.passwords.get(user, "")
        earlier = self._collateral.setdefault(account, collateral)
        if collateral is not None:
            if earlier not in (None, collateral):
                raise LineError(line, f"an earlier row gives {account!r} a collateral of {earlier}")
            self._collateral[account] = collateral

    def actions(self) -> list[Row]:
        """Generates the missing passwords, and returns the actions."""
        accounts = [action for name in self._collateral for action in self._account_actions(name)]
        costs = {}
        for name, password in self.passwords.items():
            if password:
                costs[name] = passwords.COST
            elif self._has_password(name) and not self._new_passwords:
                self.notes[_KEPT_PASSWORD].append(name)
            else:
                self.passwords[name] = passwords.generate()
                costs[name] = passwords.RANDOM_PASSWORD_COST
        secrets = [self.passwords[name] for name in costs]
        with ThreadPoolExecutor(4) as pool:
            hashed = pool.map(passwords.hash_password, secrets, costs.values())
        hashes = dict(zip(costs, hashed, strict=True))
        return accounts + [
            {"do": "user", "name": name, "accounts": owned, "password_hash": hashes.get(name)}
            for name, owned in self._accounts_of.items()
            if name in hashes or owned != self._users[name]["accounts"]
        ]

    def _has_password(self, name: str) -> bool:
        # An older server's view does not say, and a password must not be replaced by mistake.
        return name in self._users and bool(self._users[name].get("has_password", True))

    def _account_actions(self, name: str) -> list[Row]:
        given = self._collateral[name]
        wanted = self._default_collateral if given is None else f"{given:f}"
        present = self._accounts.get(name, {}).get("collateral")
        if present is not None:
            if given not in (None, Decimal(present)):
                self.notes[_KEPT_COLLATERAL].append(name)
            return []
        if wanted is None:
            self.notes[_NO_COLLATERAL].append(name)
            if name in self._accounts:
                return []
        return [{"do": "account", "name": name, "collateral": wanted}]
