"""The `bursa script` command."""

from pathlib import Path
from typing import Annotated

import typer


def script(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A JSON Lines file, or - for standard input.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(metavar="TOML", help="Take products and rules from this exchange.toml."),
    ] = None,
) -> None:
    """Run a scenario through the market, offline, and print its events."""
    import json

    from bursa_server.config import loader
    from bursa_server.reading import streaming, textfile
    from bursa_server.script.runner import FORMAT, run

    loaded = loader.parse("") if config is None else loader.load_file(config)
    source = streaming.read_lines(file, FORMAT)
    for event in run(source, textfile.name_of(file), loaded.settings):
        print(json.dumps(event))
