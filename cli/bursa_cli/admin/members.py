"""Operator actions on accounts and users."""

import sys
from typing import Annotated

import typer

from bursa_cli.admin.calls import Key, act, money, server
from bursa_cli.shared.terminal import say

Account = Annotated[str, typer.Argument(metavar="ACCOUNT", help="The account's name.")]
User = Annotated[str, typer.Argument(metavar="USER", help="The name that the user logs in with.")]
Amount = Annotated[str, typer.Argument(metavar="AMOUNT", help="With a decimal point, as 2500.50.")]

app = typer.Typer()


@app.command()
def account(
    context: typer.Context,
    name: Account,
    kind: Annotated[
        str | None,
        typer.Option(
            "--type", metavar="TYPE", help="client (if new), institution, house, staff or insider."
        ),
    ] = None,
    collateral: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT", help="The new total. An account with none has no margin check."
        ),
    ] = None,
    max_position: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most contracts in one product, live orders included."),
    ] = None,
    no_max_position: Annotated[
        bool, typer.Option("--no-max-position", help="Lift the position limit.")
    ] = False,
) -> None:
    """Add an account, or change what is given of one."""
    if no_max_position and max_position is not None:
        raise typer.BadParameter("give --max-position or --no-max-position, not both")
    most = False if no_max_position else max_position
    is_new = all(row["account"] != name for row in server(context).get("accounts"))
    done = f"{'Added' if is_new else 'Changed'} the account {name}."
    if is_new and collateral is None:
        done += " It has no margin check until it is given --collateral."
    act(context, done, "account", name=name, type=kind, collateral=collateral, max_position=most)


@app.command()
def deposit(context: typer.Context, account: Account, amount: Amount, key: Key = None) -> None:
    """Add to an account's collateral."""
    done = f"Deposited {amount} {money(context)} in {account}."
    act(context, done, "deposit", account=account, amount=amount, key=key)


@app.command()
def withdraw(context: typer.Context, account: Account, amount: Amount, key: Key = None) -> None:
    """Take out collateral that is not needed as margin, or for an open loss."""
    done = f"Withdrew {amount} {money(context)} from {account}."
    act(context, done, "withdraw", account=account, amount=amount, key=key)


@app.command()
def user(
    context: typer.Context,
    name: User,
    accounts: Annotated[
        list[str] | None,
        typer.Option(
            "--account", metavar="ACCOUNT", help="Repeat it for each. They replace the user's list."
        ),
    ] = None,
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Make another random password.")
    ] = False,
    ask_password: Annotated[
        bool, typer.Option("--ask-password", help="Take the password from a prompt or a pipe.")
    ] = False,
    drop_copy: Annotated[
        bool | None,
        typer.Option("--drop-copy/--no-drop-copy", help="Only receive the accounts' reports."),
    ] = None,
    cancel_on_disconnect: Annotated[
        bool | None,
        typer.Option(
            "--cancel-on-disconnect/--no-cancel-on-disconnect",
            help="Cancel the user's orders when its connection ends.",
        ),
    ] = None,
    max_open_orders: Annotated[int | None, typer.Option(metavar="N", help="0: no limit.")] = None,
    max_requests_per_second: Annotated[
        int | None, typer.Option(metavar="N", help="0: no limit.")
    ] = None,
) -> None:
    """Add a user, or change what is given of one.

    A new user gets a random password, which is shown once. Only its hash leaves this command.
    """
    from bursa_server.config import passwords

    if new_password and ask_password:
        raise typer.BadParameter("give --new-password or --ask-password, not both")
    is_new = all(row["user"] != name for row in server(context).get("users"))
    if is_new and not accounts:
        raise typer.BadParameter(f"there is no user {name!r}: to add one, give --account")
    password = None
    if ask_password:
        password = _ask_password()
    elif is_new or new_password:
        password = passwords.generate()
    act(
        context,
        f"{'Added' if is_new else 'Changed'} the user {name}.",
        "user",
        name=name,
        accounts=accounts or None,
        password_hash=None if password is None else passwords.hash_password(password),
        drop_copy=drop_copy,
        cancel_on_disconnect=cancel_on_disconnect,
        max_open_orders=max_open_orders,
        max_requests_per_second=max_requests_per_second,
    )
    if password and not ask_password:
        say(f"The password, shown only now: {password}")


def _ask_password() -> str:
    from bursa_server.reading import textfile

    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return textfile.read_text("-").strip()


@app.command()
def disable(context: typer.Context, user: User) -> None:
    """Lock a user out, and cancel its orders."""
    act(context, f"{user} is disabled, and its orders are cancelled.", "disable", user=user)


@app.command()
def enable(context: typer.Context, user: User) -> None:
    """Let a disabled user in again."""
    act(context, f"{user} is enabled.", "enable", user=user)


@app.command()
def cancel_all(
    context: typer.Context,
    user: Annotated[str | None, typer.Option(help="Only this user's.")] = None,
    account: Annotated[str | None, typer.Option(help="Only this account's.")] = None,
    symbol: Annotated[str | None, typer.Option(help="Only in this series.")] = None,
    everything: Annotated[
        bool, typer.Option("--everything", help="Every order in the market.")
    ] = False,
) -> None:
    """Cancel the orders that match every filter given."""
    filters = {"user": user, "account": account, "symbol": symbol}
    scope = ", ".join(f"{name} {value}" for name, value in filters.items() if value is not None)
    if bool(scope) == everything:
        raise typer.BadParameter("give --user, --account or --symbol, or else --everything")
    act(context, f"Cancelled every order of {scope or 'the market'}.", "cancel_all", **filters)
