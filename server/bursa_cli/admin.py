"""`bursa admin`."""

from typing import Annotated

import typer

from bursa_cli.common import Directory

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@app.callback()
def _admin(context: typer.Context, directory: Directory) -> None:
    """Operate the running server of a directory."""
    context.obj = directory


@app.command()
def send(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="JSON Lines, or - for standard input.")
    ],
) -> None:
    """Apply a file of operator lines, and return once they are durable."""
    from bursa_client.admin import Admin, AdminError
    from bursa_server import textfile

    try:
        counts = Admin(context.obj).send_text(textfile.read_text(file))
    except AdminError as error:
        if not error.line:
            raise
        before = f"lines applied before it: {error.applied}"
        raise AdminError(f"{textfile.name_of(file)}:{error.line}: {error} ({before})") from None
    print(f"Applied {counts['applied']}; skipped {counts['skipped']} whose key was already used.")
