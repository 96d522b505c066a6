"""`bursa admin DIR roster`, which adds users and accounts from a file. See files.md#rosters."""

import sys
from typing import Annotated

import typer

from bursa_cli.admin.calls import admin_client, check_amount, get_status
from bursa_cli.admin.files import Decimals, Sheet, parse_column_options
from bursa_cli.shared.terminal import print_note, some_of

RosterOption = Annotated[
    str | None,
    typer.Option(
        "--roster",
        metavar="FILE",
        help="Also take the accounts of the users in this roster, or file of logins.",
    ),
]

app = typer.Typer()


@app.command()
def roster(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A CSV or .xlsx file, or - for standard input.")
    ],
    collateral: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT", help="The collateral of accounts for which the file has none."
        ),
    ] = None,
    new_passwords: Annotated[
        bool,
        typer.Option("--new-passwords", help="Also generate passwords for users who have one."),
    ] = False,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help='Say what a column holds, as in user="Student ID". ROLE is user, password, '
            "account or collateral. Can be repeated.",
        ),
    ] = None,
    decimal: Decimals = None,
    sheet: Sheet = None,
) -> None:
    """Add users and accounts from a file, and print their logins as CSV.

    The file needs the column user, and may have password, account and collateral. A user without a
    password gets a random one, which is shown only once. An account is named after its user unless
    the file names it.

    If any row is bad, nothing changes. Running the command again adds only what is missing: it
    changes no account's money, and no password unless the file gives one.
    """
    from bursa_server.imports.roster import ROLES, read_roster
    from bursa_server.imports.roster_plan import RosterPlan
    from bursa_server.settlement.cells import PLAIN

    check_amount(collateral)
    admin, picked = admin_client(context), parse_column_options(columns or [], ROLES)
    entries = read_roster(file, get_status(context)["currency"], picked, decimal, sheet)
    plan = RosterPlan(admin.get("users"), admin.get("accounts"), collateral, new_passwords)
    plan.add(entries, file)
    admin.send(*plan.actions())
    lines = [PLAIN.line(login) for login in plan.passwords.items()]
    sys.stdout.buffer.write("".join([PLAIN.header(("user", "password")), *lines]).encode())
    sys.stdout.flush()
    marked = [
        name
        for name, line in zip(plan.passwords, lines, strict=True)
        if "\"'" in line or ";'" in line
    ]
    notes = plan.notes | {
        "an apostrophe was added to these logins, so that no spreadsheet runs them": marked
    }
    for text, names in notes.items():
        if names:
            print_note(f"{text}: {some_of(names)}")


def accounts_of_roster(context: typer.Context, file: str | None) -> list[str]:
    """Returns the accounts that a roster names. The default is each user's first account."""
    from bursa_server.errors import InputError
    from bursa_server.imports.roster import read_roster

    if file is None:
        return []
    owned = {row["user"]: row["accounts"] for row in admin_client(context).get("users")}
    names: list[str] = []
    for entry in read_roster(file, currency=None):
        if entry.user not in owned:
            raise InputError(
                f"{file}:{entry.line}: there is no user {entry.user!r}: load the roster first"
            )
        names += [entry.account] if entry.account else owned[entry.user][:1]
    return list(dict.fromkeys(names))
