"""How the `bursa admin` commands reach the server."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bursa_cli.shared.terminal import say

if TYPE_CHECKING:
    from bursa_client.admin import Admin

Symbol = Annotated[str, typer.Argument(metavar="SYMBOL", help="A series, as TEL08JUN.")]
Key = Annotated[
    str | None,
    typer.Option(help="Any label. The action is applied once, however often it is sent with it."),
]


def server(context: typer.Context) -> "Admin":
    from bursa_client.admin import Admin

    return Admin(context.obj)


def status_of(context: typer.Context) -> dict[str, Any]:
    """With what a server of an older release leaves unsaid."""
    from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE

    found: dict[str, Any] = server(context).get("status")
    usual = {"timezone": DEFAULT_TIMEZONE, "currency": DEFAULT_CURRENCY, "date": found["time"][:10]}
    return found | {key: value for key, value in usual.items() if key not in found}


def money(context: typer.Context) -> str:
    """The word after an amount."""
    from bursa_protocol.labels import currency_label

    return currency_label(status_of(context)["currency"])


def act(context: typer.Context, confirmation: str, do: str, **fields: object) -> bool:
    """Sends one action, without the fields that were not given. True if it was applied."""
    from bursa_server.reading.money import ambiguity

    for name in ("amount", "collateral"):
        if readings := ambiguity(str(fields.get(name))):
            raise typer.BadParameter(readings)
    given = {name: value for name, value in fields.items() if value is not None}
    applied = bool(server(context).send({"do": do, **given})["applied"])
    say(confirmation if applied else "Nothing changed: this was already applied under that key.")
    return applied
