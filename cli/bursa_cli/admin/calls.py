"""The arguments and the server calls that the `bursa admin` commands share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from bursa_cli.shared.terminal import print_escaped

if TYPE_CHECKING:
    from bursa_client.admin import Admin

Symbol = Annotated[str, typer.Argument(metavar="SYMBOL", help="A series, such as TEL08JUN.")]
Root = Annotated[str, typer.Argument(metavar="ROOT", help="A product's root symbol, such as TEL.")]
Date = Annotated[str, typer.Argument(metavar="DATE", help="A date, such as 2008-06-19.")]
Key = Annotated[
    str | None,
    typer.Option(
        help="An idempotency key: any label that you choose. If the command is repeated with the "
        "same key, the action is applied only once."
    ),
]


def admin_client(context: typer.Context) -> "Admin":
    """Returns a client for the server that runs in the directory DIR."""
    from bursa_client.admin import Admin

    return Admin(context.obj, context.meta["reason"])


def get_status(context: typer.Context) -> dict[str, Any]:
    """Returns the server's status, with defaults for the keys that an older release lacks."""
    from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE

    status: dict[str, Any] = admin_client(context).get("status")
    defaults = {
        "timezone": DEFAULT_TIMEZONE,
        "currency": DEFAULT_CURRENCY,
        "date": status["time"][:10],
    }
    return status | {key: value for key, value in defaults.items() if key not in status}


def get_currency(context: typer.Context) -> str:
    """Returns the word that follows an amount of money, such as "lei" or "USD"."""
    from bursa_protocol.labels import currency_label

    return currency_label(get_status(context)["currency"])


def check_amount(amount: object) -> None:
    """Refuses an amount of money that can be read in two ways."""
    from bursa_server.reading.money import ambiguity

    if problem := ambiguity(str(amount)):
        raise typer.BadParameter(problem)


def send_action(context: typer.Context, confirmation: str, do: str, **fields: object) -> None:
    """Sends one action, without the fields that are None, and prints `confirmation`.

    If the action's key was already used, the server skips the action and a notice is printed
    instead.
    """
    for name in ("amount", "collateral"):
        check_amount(fields.get(name))
    given = {name: value for name, value in fields.items() if value is not None}
    applied = admin_client(context).send({"do": do, **given})["applied"]
    print_escaped(
        confirmation if applied else "Nothing changed: this was already applied under that key."
    )
