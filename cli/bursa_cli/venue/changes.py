"""`bursa changes`, which previews the effect of edits to exchange.toml."""

from bursa_cli.shared.arguments import Directory
from bursa_cli.shared.terminal import print_escaped


def changes(directory: Directory) -> None:
    """Show which edits to exchange.toml the next start would apply.

    This command changes nothing, and the server may be running.
    """
    from msgspec import structs

    from bursa_server.config import amounts, loader, process
    from bursa_server.config.changes import describe_effect, find_changes
    from bursa_server.config.directory import CONFIG_FILE
    from bursa_server.errors import InputError
    from bursa_server.export.history import CurrentMarket, has_journal
    from bursa_server.market.inputs.commands import Configure
    from bursa_server.market.inputs.values import OperatorError

    config = loader.load(directory)
    for key, warning in amounts.find_warnings(config.settings):
        print_escaped(f"Warning: {key}: {warning}.")
    replica = CurrentMarket(directory).replica if has_journal(directory) else None
    if replica is None or not replica.market.started():
        print_escaped("This exchange has never started, so its first start applies the whole file.")
        return
    market = replica.market
    found = [(change, "") for change in process.changes_since_last_start(directory, config)]
    edits = list(find_changes(market.settings, config.settings, market.today()))
    found += [(change, describe_effect(change, market)) for change in edits]
    settings = structs.replace(config.settings, identity=market.settings.identity)
    # Applying the settings to this private copy of the market shows whether it would refuse them.
    try:
        replica.apply(Configure(market.now, settings))
    except OperatorError as error:
        raise InputError(f"{directory / CONFIG_FILE}: {error}") from None
    for change, consequence in found:
        print_escaped(f"{change.name}: {change.was or 'none'} -> {change.now or 'none'}")
        if consequence:
            print_escaped(f"    {consequence}")
    if not found:
        print_escaped("The next start changes nothing.")
    elif edits and config.journal.jetstream is not None:
        print_escaped(
            "The market's settings apply only once journal.jetstream.settings_version is raised."
        )
