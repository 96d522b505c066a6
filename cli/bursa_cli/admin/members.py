"""The commands that change accounts and users."""

import sys
from typing import Annotated

import typer

from bursa_cli.admin.calls import Key, admin_client, get_currency, send_action
from bursa_cli.admin.roster import RosterOption, accounts_of_roster
from bursa_cli.shared.terminal import print_escaped

Account = Annotated[str, typer.Argument(metavar="ACCOUNT", help="The account's name.")]
User = Annotated[str, typer.Argument(metavar="USER", help="The name that the user logs in with.")]
Amount = Annotated[
    str, typer.Argument(metavar="AMOUNT", help="An amount of money, such as 2500 or 2500.50.")
]

app = typer.Typer()


@app.command()
def account(
    context: typer.Context,
    name: Account,
    kind: Annotated[
        str | None,
        typer.Option(
            "--type",
            metavar="TYPE",
            help="client, institution, house, staff or insider. Default for a new account: client.",
        ),
    ] = None,
    collateral: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT",
            help="The total collateral, which replaces the current figure. An account that was "
            "never given collateral has no margin check.",
        ),
    ] = None,
    max_position: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The position limit in each product, in contracts. Live orders count towards it.",
        ),
    ] = None,
    no_max_position: Annotated[
        bool, typer.Option("--no-max-position", help="Remove the position limit.")
    ] = False,
    fee_tier: Annotated[
        str | None,
        typer.Option(
            metavar="TIER",
            help="The row of each product's `fees` table that the account pays. In a product "
            "without that row, it pays the row `default`.",
        ),
    ] = None,
    close_only: Annotated[
        bool | None,
        typer.Option(
            "--close-only/--no-close-only",
            help="Accept only orders that close a position, and cancel those that could open one.",
        ),
    ] = None,
) -> None:
    """Add an account, or change an existing one.

    Only the options that you give are changed.
    """
    if no_max_position and max_position is not None:
        raise typer.BadParameter("give --max-position or --no-max-position, not both")
    limit = False if no_max_position else max_position
    is_new = all(row["account"] != name for row in admin_client(context).get("accounts"))
    if is_new and close_only is not None:
        raise typer.BadParameter(f"there is no account {name!r}")
    confirmation = f"{'Added' if is_new else 'Changed'} the account {name}."
    if is_new and collateral is None:
        confirmation += " It has no margin check until it is given --collateral."
    if fee_tier not in (None, "default") and fee_tier not in _fee_tiers(context):
        confirmation += f" No product has the fee tier {fee_tier}, so it pays the default fees."
    send_action(
        context,
        confirmation,
        "account",
        name=name,
        type=kind,
        collateral=collateral,
        max_position=limit,
        fee_tier=fee_tier,
        close_only=close_only,
    )


def _fee_tiers(context: typer.Context) -> set[str]:
    products = admin_client(context).get("products")
    return {tier for product in products for tier in product.get("fees") or ()}


@app.command()
def deposit(context: typer.Context, account: Account, amount: Amount, key: Key = None) -> None:
    """Add to an account's collateral.

    Repeating the command deposits the amount again, unless you give the same --key.
    """
    confirmation = f"Deposited {amount} {get_currency(context)} in {account}."
    send_action(context, confirmation, "deposit", account=account, amount=amount, key=key)


@app.command()
def withdraw(context: typer.Context, account: Account, amount: Amount, key: Key = None) -> None:
    """Withdraw collateral from an account.

    The account must keep enough to cover its initial margin and any unrealized loss. Repeating the
    command withdraws the amount again, unless you give the same --key.
    """
    confirmation = f"Withdrew {amount} {get_currency(context)} from {account}."
    send_action(context, confirmation, "withdraw", account=account, amount=amount, key=key)


@app.command()
def reset_account(
    context: typer.Context,
    account: Account,
    collateral: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT", help="The money to start with. Default: its present collateral."
        ),
    ] = None,
    key: Key = None,
) -> None:
    """Let an account start again, with no orders, positions, profit or loss.

    The exchange's own account `exchange-reset` takes over what it held. This cannot be undone.
    """
    fields = {"account": account, "collateral": collateral, "key": key}
    send_action(context, f"Reset the account {account}.", "reset_account", **fields)


@app.command()
def user(
    context: typer.Context,
    name: User,
    accounts: Annotated[
        list[str] | None,
        typer.Option(
            "--account",
            metavar="ACCOUNT",
            help="An account that the user may trade. Repeat it for several. The accounts given "
            "replace the user's current ones.",
        ),
    ] = None,
    roster: RosterOption = None,
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Generate a new random password.")
    ] = False,
    ask_password: Annotated[
        bool, typer.Option("--ask-password", help="Read the password from a prompt or a pipe.")
    ] = False,
    drop_copy: Annotated[
        bool | None,
        typer.Option(
            "--drop-copy/--no-drop-copy",
            help="A drop-copy user receives every report of its accounts, but cannot trade.",
        ),
    ] = None,
    cancel_on_disconnect: Annotated[
        bool | None,
        typer.Option(
            "--cancel-on-disconnect/--no-cancel-on-disconnect",
            help="Cancel the user's orders when its connection ends.",
        ),
    ] = None,
    max_open_orders: Annotated[
        int | None, typer.Option(metavar="N", help="The limit on open orders, or 0 for no limit.")
    ] = None,
    max_requests_per_second: Annotated[
        int | None, typer.Option(metavar="N", help="The request rate limit, or 0 for no limit.")
    ] = None,
) -> None:
    """Add a user, or change an existing one.

    Only the options that you give are changed. A new user needs --account, and gets a random
    password that is shown only once. The server receives only the password's hash.
    """
    from bursa_server.config import passwords

    if new_password and ask_password:
        raise typer.BadParameter("give --new-password or --ask-password, not both")
    accounts = [*(accounts or ()), *accounts_of_roster(context, roster)]
    is_new = all(row["user"] != name for row in admin_client(context).get("users"))
    if is_new and not accounts:
        raise typer.BadParameter(f"there is no user {name!r}: to add one, give --account")
    password = None
    if ask_password:
        password = _ask_password()
    elif is_new or new_password:
        password = passwords.generate()
    send_action(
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
        print_escaped(f"The password, shown only now: {password}")


def _ask_password() -> str:
    from bursa_server.reading import textfile

    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return textfile.read_text("-").strip()


@app.command()
def disable(context: typer.Context, user: User) -> None:
    """Lock a user out, and cancel its orders.

    The user is disconnected, and cannot log in until you run `enable`.
    """
    send_action(context, f"{user} is disabled, and its orders are cancelled.", "disable", user=user)


@app.command()
def enable(context: typer.Context, user: User) -> None:
    """Allow a disabled user to log in again."""
    send_action(context, f"{user} is enabled.", "enable", user=user)


@app.command()
def cancel_all(
    context: typer.Context,
    user: Annotated[str | None, typer.Option(help="Only this user's orders.")] = None,
    account: Annotated[str | None, typer.Option(help="Only this account's orders.")] = None,
    symbol: Annotated[str | None, typer.Option(help="Only orders in this series.")] = None,
    everything: Annotated[
        bool, typer.Option("--everything", help="Cancel every order in the market.")
    ] = False,
) -> None:
    """Cancel orders by user, account or series.

    An order is cancelled if it matches every filter that you give.
    """
    filters = {"user": user, "account": account, "symbol": symbol}
    scope = ", ".join(f"{name} {value}" for name, value in filters.items() if value is not None)
    if bool(scope) == everything:
        raise typer.BadParameter(
            "give either filters (--user, --account, --symbol) or --everything"
        )
    send_action(
        context, f"Cancelled every order of {scope or 'the market'}.", "cancel_all", **filters
    )
