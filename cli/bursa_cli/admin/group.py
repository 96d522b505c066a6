"""The `bursa admin` command group. Each action has the same name here as in a script."""

import typer

from bursa_cli.admin import faults, files, index_stream, members, series, views
from bursa_cli.shared.arguments import Directory

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
for module in (views, series, members, files, index_stream, faults):
    app.add_typer(module.app)


@app.callback()
def _admin(context: typer.Context, directory: Directory) -> None:
    """Operate the server that is running in an exchange's directory.

    Start with `bursa admin DIR status`, which lists any problems and the commands that fix them. A
    command that changes something returns once the change is durable. `bursa admin DIR COMMAND
    --help` explains each command.
    """
    context.obj = directory
