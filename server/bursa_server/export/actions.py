"""The `actions` table: each operator action that was applied, and each edit of exchange.toml."""

import re
from collections.abc import Iterator
from typing import Any, Final

from msgspec import Raw, structs

from bursa_server.config import changes
from bursa_server.export.history import JournalHistory
from bursa_server.market.inputs.actions import Action, Import, RecordSpotTrades, SetAccount, SetUser
from bursa_server.market.inputs.commands import Configure, Operate
from bursa_server.market.products.underlying import summarize_spot_trades
from bursa_server.settlement.cells import Row, TrustedText, time_cell

_SUBJECTS: Final = ("symbol", "root", "account", "user")
COLUMNS: Final = ("date", "time", "action", *_SUBJECTS, "details", "key", "reason")

_SUBJECT_OF_TABLE: Final = {"products": "root", "accounts": "account", "users": "user"}
# The admin interface prefixes each idempotency key with a digest of its action.
_DIGEST: Final = re.compile(r"\A[0-9a-f]{16}(?=.)")


def rows(history: JournalHistory) -> Iterator[Row]:
    """Yields a row for each operator action and each edited setting in the range."""
    settings = history.settings
    for record in history.all_records():
        for command in record.commands:
            found: list[tuple[str, dict[str, Any]]] = []
            key, reason = "", getattr(command, "reason", "")
            if isinstance(command, Configure):
                today = history.replica.market.calendar.date_of(command.time)
                edits = changes.find_changes(settings, command.settings, today)
                found = [("configure", _describe_edit(change)) for change in edits]
                settings = command.settings
            elif isinstance(command, Operate):
                found, key = list(_describe_action(command.action)), _DIGEST.sub("", command.key)
            for action, fields in found if history.days.includes(record.date) else ():
                subjects = [fields.pop(name, None) for name in _SUBJECTS]
                details = changes.to_json(fields or None)
                time = time_cell(command.time, history.timezone)
                yield (record.date, time, TrustedText(action), *subjects, details, key, reason)


def _describe_edit(change: changes.SettingChange) -> dict[str, Any]:
    """Returns the fields that describe one edited setting."""
    fields: dict[str, Any] = {"setting": change.name}
    fields |= {name: Raw(text) for name, text in [("was", change.was), ("now", change.now)] if text}
    if subject := _SUBJECT_OF_TABLE.get(change.key[0]):
        fields[subject] = change.key[1]
    return fields


def _describe_action(action: Action) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yields the name and fields of an action's row. An import has a row for each of its inputs."""
    tag = str(action.__struct_config__.tag)
    if isinstance(action, Import):
        for item in action.inputs:
            for kind, fields in _describe_action(item):
                yield tag, {"do": kind} | fields
        return
    fields = changes.without_hash(structs.asdict(action))
    if isinstance(action, SetAccount | SetUser):
        fields[tag] = fields.pop("name")
    elif isinstance(action, RecordSpotTrades):
        fields |= structs.asdict(summarize_spot_trades(action.trades))
    yield tag, fields
