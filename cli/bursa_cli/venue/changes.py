"""`bursa changes`, which previews the edits to exchange.toml, and can apply them."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bursa_cli.shared.arguments import Directory, Reason
from bursa_cli.shared.terminal import print_escaped, some_of

if TYPE_CHECKING:
    from bursa_server.config.tables import Config
    from bursa_server.engine.replica import Replica
    from bursa_server.market.state import Market


def changes(
    directory: Directory,
    apply: Annotated[
        bool,
        typer.Option(
            "--apply",
            help="Then apply the edits to the running server. In a terminal, it asks first.",
        ),
    ] = False,
    reason: Reason = "",
) -> None:
    """Show the effect of edits to exchange.toml, and optionally apply them.

    Without --apply, this command changes nothing, and the edits apply at the next start. The tables
    gateway, feed, admin and journal always need a restart.
    """
    from bursa_client.admin import Admin, read_endpoints
    from bursa_server.config import amounts, loader, process
    from bursa_server.export.history import CurrentMarket, has_journal

    config = loader.load(directory)
    if apply:
        # This fails at once if no server is running.
        read_endpoints(directory)
    for key, warning in amounts.find_warnings(config.settings):
        print_escaped(f"Warning: {key}: {warning}.")
    replica = CurrentMarket(directory).replica if has_journal(directory) else None
    if replica is None or not replica.market.started():
        print_escaped("This exchange has never started, so its first start applies the whole file.")
        return
    edits = _preview(directory, config, replica)
    at_restart = process.changes_since_last_start(directory, config)
    for change in at_restart:
        print_escaped(str(change) + " (needs a restart)" * apply)
    for line in edits:
        print_escaped(line)
    if apply and edits:
        if sys.stdin.isatty():
            typer.confirm("Apply this to the running exchange?", abort=True)
        Admin(directory, reason).apply_settings(loader.fingerprint_of(config))
        print("Applied to the running exchange.")
        if config.journal.jetstream is not None:
            print("The standbys have followed. Make the same edits in their exchange.toml too.")
    elif not edits and not at_restart:
        print("The next start changes nothing.")
    elif edits and config.journal.jetstream is not None:
        print(
            "The market's settings apply only with --apply, or once "
            "journal.jetstream.settings_version is raised."
        )


def _preview(directory: Path, config: "Config", replica: "Replica") -> list[str]:
    """Applies the settings to a private copy of the market, and describes what that did."""
    from msgspec import structs

    from bursa_server.config.changes import describe_effect, find_changes
    from bursa_server.config.directory import CONFIG_FILE
    from bursa_server.errors import InputError
    from bursa_server.market.inputs.commands import Configure
    from bursa_server.market.inputs.values import OperatorError

    market, lines = replica.market, []
    for change in find_changes(market.settings, config.settings, market.today()):
        lines.append(str(change))
        if effect := describe_effect(change, market):
            lines.append(f"    {effect}")
    before = set(_troubles(market))
    market.outbox.take()
    settings = structs.replace(config.settings, identity=market.settings.identity)
    try:
        replica.apply(Configure(market.now, settings))
    except OperatorError as error:
        raise InputError(f"{directory / CONFIG_FILE}: {error}") from None
    affected: dict[str, list[str]] = {}
    for what, name in _troubles(market):
        if (what, name) not in before:
            affected.setdefault(what, []).append(name)
    affected |= _stopped_orders(market)
    return lines + [f"{what}: {some_of(names)}." for what, names in affected.items()]


def _troubles(market: "Market") -> Iterator[tuple[str, str]]:
    """Yields a description and a name for everything that an edit could leave worse off."""
    from bursa_server.market.risk import margin

    for name, account in market.accounts.items():
        if market.liquidates and account.is_margined and margin.excess_equity(account) < 0:
            yield "Accounts that would be liquidated", name
        elif margin.shortfall(account):
            yield "Accounts that would be short of margin", name
    for name, user in market.users.items():
        if not user.spec.password_hash:
            yield "Users who would have no password, and so could not log in", name
    for symbol, series in market.series.items():
        prices = [
            o.price for own in series.book.select_user_orders(None) for o in own.orders.values()
        ]
        if count := sum(price is not None and not series.grid.holds(price) for price in prices):
            yield "Live orders that would be off the tick", f"{count:,} in {symbol}"


def _stopped_orders(market: "Market") -> dict[str, list[str]]:
    """Counts the orders that the market's pending output suspends or cancels."""
    from bursa_protocol import Cancelled, Suspended

    reports = [report for output in market.outbox.take() for report in output.read_reports()]
    found = {}
    for verb, kind in (("suspended", Suspended), ("cancelled", Cancelled)):
        counts = Counter(getattr(each, "user", "") for each in reports if isinstance(each, kind))
        if counts:
            what = f"Orders that would be {verb} at once"
            found[what] = [f"{count:,} of {user}" for user, count in counts.most_common()]
    return found
