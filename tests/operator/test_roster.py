"""Tests `bursa admin DIR roster`. See files.md#rosters."""

import io
from decimal import Decimal

import openpyxl
import pytest

from bursa_client import connect
from bursa_server.errors import InputError
from bursa_server.imports.roster import read_roster
from tests.audit.tables import parse

ROSTER = """user,password,account,collateral
alexandra@example.edu,,,10000
20270001,her own password,team,500.50
=bob,,team,
"""


async def load(venue, text, *options):
    return await venue.command("admin", "roster", "-", *options, stdin=text.encode())


async def state(venue):
    return await venue.view("accounts"), venue.server.exchange.engine.market.users.copy()


async def test_the_printed_logins_work_and_a_second_run_takes_nothing_away(venue):
    first = await load(venue, ROSTER)
    logins = parse(first.out)
    assert [row["user"] for row in logins] == ["alexandra@example.edu", "20270001", "'=bob"]
    assert (
        "apostrophe was added to these logins, so that no spreadsheet runs them: =bob" in first.err
    )
    await venue.send({"do": "deposit", "account": "team", "amount": "100"})

    second = await load(venue, ROSTER + "late,,,\n")
    assert [bool(row["password"]) for row in parse(second.out)] == [False, True, False, True]
    assert "keep their present collateral: team" in second.err
    assert "no margin check: late" in second.err
    money = {row["account"]: row["collateral"] for row in await venue.view("accounts")}
    assert (money["alexandra@example.edu"], money["team"]) == ("10000.00", "600.50")
    for row, account in zip(logins, ("alexandra@example.edu", "team", "team"), strict=True):
        async with connect(venue.gateway, row["user"].lstrip("'"), row["password"]) as session:
            assert [each.account for each in await session.balances()] == [account]

    renewed = parse((await load(venue, "user\n=bob", "--new-passwords")).out)
    assert renewed[0]["password"] not in ("", logins[2]["password"])


async def test_a_bad_row_changes_nothing(venue):
    before = await state(venue)
    for row, problem in {
        "ana maria,,,": "without spaces",
        ",secret,,": "the user is missing",
        "2.02701E+11,,,": "spoiled the user",
        "---,,,": "no letter or digit",
        "Total,,,10500": "row of totals",
        "new,parolă,,": "1 to 128 ASCII",
        "new,,,-5": "collateral '-5'",
        "new,,,1.2345": "collateral: ",
        "ALICE,,,": "differ only in case",
        "alices,,,": "is another user's",
        "new,,exchange-reset,": "the exchange's own",
        "new,,team,7": "a collateral of 500.5",
        "20270001,other,,": "another password",
    }.items():
        done = await load(venue, f"{ROSTER}{row}\n")
        assert ("standard input:5: " in done.failure, problem in done.err, done.out) == (
            True,
            True,
            "",
        ), done.err
    assert "not a number" in (await load(venue, ROSTER + "new", "--collateral", "lots")).failure
    assert await state(venue) == before


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Class")
    for row in (["Spring term"], [], ["Username", "Collateral"], [20270001, 1500.5]):
        sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        "Name;User name;Collateral (EUR)\r\nZoë;20270001;1.500,50 €\r\n;;\r\n".encode("cp1252"),
        'Email\tUser\tCollateral\nz@example.edu\t="20270001"\t1,500.50\n'.encode("utf-16"),
        workbook(),
    ],
    ids=["excel csv", "unicode text", "workbook"],
)
def test_a_file_as_a_spreadsheet_saves_it(tmp_path, data):
    (tmp_path / "roster").write_bytes(data)
    [entry] = read_roster(str(tmp_path / "roster"), "EUR")
    assert entry[1:] == ("20270001", "", "", Decimal("1500.5"))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("user,colateral\nana,5", "name it collateral"),
        ("user,User\nana,bob", "two columns"),
        ("Student ID\n17", "--column user=NAME"),
        ("user;collateral\nana;10.000", "ambiguous"),
        ("user,account\nana,Zoë", "CSV UTF-8"),
        ("user\n", "no user below"),
        ("user\n" + "a\n" * 2001, "limit of 2,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_file_is_refused(tmp_path, text, problem):
    (tmp_path / "roster").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match=problem):
        read_roster(str(tmp_path / "roster"), "EUR")
