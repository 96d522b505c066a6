"""The `bursa admin` command group. Each action has the same name here as in a script."""

from typing import Any

import typer
from typer.core import TyperGroup

from bursa_cli.admin import (
    contests,
    faults,
    files,
    members,
    prices,
    roster,
    schedule,
    series,
    views,
)
from bursa_cli.shared.arguments import Directory, Reason


class _AdminGroup(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Moves `--reason` to the front, so that it can be written after any command."""
        own: list[str] = []
        rest: list[str] = []
        remaining = iter(args)
        for arg in remaining:
            if arg == "--":
                rest += [arg, *remaining]
            elif arg == "--reason":
                own += [arg, next(remaining, None) or ctx.fail("Option '--reason' needs a value.")]
            else:
                (own if arg.startswith("--reason=") else rest).append(arg)
        return super().parse_args(ctx, own + rest)


app = typer.Typer(cls=_AdminGroup, no_args_is_help=True, rich_markup_mode=None)
for module in (views, series, prices, schedule, members, roster, contests, files, faults):
    app.add_typer(module.app)


@app.callback()
def _admin(context: typer.Context, directory: Directory, reason: Reason = "") -> None:
    """Operate the server that is running in an exchange's directory.

    Start with `bursa admin DIR status`, which lists any problems and the commands that fix them. A
    command that changes something returns once the change is durable. `bursa admin DIR COMMAND
    --help` explains each command. --reason may also follow the command.
    """
    context.obj, context.meta["reason"] = directory, reason
