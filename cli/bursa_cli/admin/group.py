"""`bursa admin`. Each action has the name that a script gives it."""

import typer

from bursa_cli.admin import files, members, series, views
from bursa_cli.shared.arguments import Directory

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
for module in (views, series, members, files):
    app.add_typer(module.app)


@app.callback()
def _admin(context: typer.Context, directory: Directory) -> None:
    """Operate the running server of a directory.

    Start with `bursa admin DIR status`. An action returns once it is durable.
    `bursa admin DIR COMMAND --help` explains each command.
    """
    context.obj = directory
