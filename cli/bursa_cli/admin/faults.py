"""`bursa admin DIR fault`, which makes a sandbox fail on demand."""

from typing import Annotated

import typer

from bursa_cli.admin.calls import admin_client

app = typer.Typer()


@app.command()
def fault(
    context: typer.Context,
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="reject, delay, lose_answer, disconnect, skip_sequence, drop_reports, "
            "drop_feed or clear.",
        ),
    ],
    user: Annotated[
        str | None, typer.Argument(metavar="[USER]", help="The user whom the fault affects.")
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of requests, sequence numbers, reports or datagrams. [default: 1]",
        ),
    ] = None,
    seconds: Annotated[
        str | None, typer.Option(metavar="S", help="How long `delay` holds each request.")
    ] = None,
    reason: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The reason that `reject` gives. [default: fault]"),
    ] = None,
) -> None:
    """Make a sandbox fail on demand, to test a client's recovery code."""
    fields = {"user": user, "count": count, "seconds": seconds, "reason": reason}
    given = {name: value for name, value in fields.items() if value is not None}
    admin_client(context).call("POST", "sandbox/faults", {"do": kind, **given})
    print("Cleared all faults." if kind == "clear" else "Injected the fault.")
