"""The commands that start and end a round of a contest. See class.md."""

from typing import Annotated

import typer

from bursa_cli.admin.calls import Key, get_currency, send_action
from bursa_cli.admin.roster import RosterOption, accounts_of_roster

app = typer.Typer()


@app.command("round")
def start_round(
    context: typer.Context,
    collateral: Annotated[
        str, typer.Option(metavar="AMOUNT", help="The money with which each account starts.")
    ],
    accounts: Annotated[
        list[str] | None, typer.Argument(metavar="ACCOUNT...", help="The accounts that compete.")
    ] = None,
    roster: RosterOption = None,
    key: Key = None,
) -> None:
    """Start a round of a contest, with equal money and no positions.

    Each account is reset, which cannot be undone. The history is kept, and `bursa export DIR
    ranking` gives the result of any round.
    """
    names = list(dict.fromkeys([*(accounts or ()), *accounts_of_roster(context, roster)]))
    if not names:
        raise typer.BadParameter("name the accounts that compete, or give --roster")
    money = f"{collateral} {get_currency(context)}"
    confirmation = f"Started a round. Accounts: {len(names):,}, each with {money}."
    send_action(context, confirmation, "round", accounts=names, collateral=collateral, key=key)


@app.command()
def end_round(context: typer.Context) -> None:
    """End the current round, so that later trading does not change its ranking."""
    send_action(context, "The round has ended.", "end_round")
