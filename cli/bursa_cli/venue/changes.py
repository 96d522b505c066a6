"""`bursa changes`."""

from bursa_cli.shared.arguments import Directory
from bursa_cli.shared.terminal import say


def changes(directory: Directory) -> None:
    """Show what the next start would take from exchange.toml. The server may be running."""
    from msgspec import structs

    from bursa_server.config import amounts, loader, process
    from bursa_server.config.changes import between, effect
    from bursa_server.config.directory import CONFIG_FILE
    from bursa_server.errors import InputError
    from bursa_server.export.history import CurrentMarket, has_journal
    from bursa_server.market.inputs.commands import Configure
    from bursa_server.market.inputs.values import OperatorError

    config = loader.load(directory)
    for key, doubt in amounts.doubts(config.settings):
        say(f"Warning: {key}: {doubt}.")
    replica = CurrentMarket(directory).replica if has_journal(directory) else None
    if replica is None or not replica.market.started():
        say("This exchange has never started, so its first start takes the whole file.")
        return
    market = replica.market
    found = [(change, "") for change in process.changes(directory, config)]
    edits = list(between(market.settings, config.settings, market.today()))
    found += [(change, effect(change, market)) for change in edits]
    settings = structs.replace(config.settings, identity=market.settings.identity)
    try:
        replica.apply(Configure(market.now, settings))
    except OperatorError as error:
        raise InputError(f"{directory / CONFIG_FILE}: {error}") from None
    for change, consequence in found:
        say(f"{change.name}: {change.was or 'none'} -> {change.now or 'none'}")
        if consequence:
            say(f"    {consequence}")
    if not found:
        say("The next start changes nothing.")
    elif edits and config.journal.jetstream is not None:
        say("The market's settings apply only once journal.jetstream.settings_version is raised.")
