"""The commands that change the calendar, move the clock and resume a paused server."""

from typing import Annotated

import typer

from bursa_cli.admin.calls import Date, admin_client, send_action
from bursa_cli.shared.terminal import print_escaped

app = typer.Typer()


@app.command()
def holiday(context: typer.Context, date: Date) -> None:
    """Close the market for a day."""
    send_action(context, f"The market is closed on {date}.", "holiday", date=date)


@app.command()
def cancel_holiday(context: typer.Context, date: Date) -> None:
    """Make a future holiday a trading day again.

    If the holiday had moved a series' last trading day earlier, that day moves back.
    """
    send_action(context, f"The market is open on {date}.", "cancel_holiday", date=date)


@app.command()
def clock(
    context: typer.Context,
    time: Annotated[
        str,
        typer.Argument(
            metavar="TIME",
            help="A date and time (2008-04-15T10:00), a time today (16:30) or a named time.",
        ),
    ],
) -> None:
    """Move a simulated clock forward.

    The server must be on a simulated clock, which `bursa serve` sets with --clock TIME or --speed.
    It runs every scheduled step on the way. Times are in the market's time zone. The named times
    are pre-open, open, pre-close, close, "end of day" and "next day".

    On the real clock, the market does not follow a large forward jump of the host's clock. If the
    host's time is right, `clock now` accepts it.
    """
    print_escaped(f"The time is {admin_client(context).move_clock(time).replace('T', ' ')}.")


@app.command()
def resume(context: typer.Context) -> None:
    """Resume a paused server.

    The server runs the scheduled steps that are due, and then accepts orders.
    """
    time = admin_client(context).resume()[:19].replace("T", " ")
    print_escaped(f"The server accepts orders. The time is {time}.")
