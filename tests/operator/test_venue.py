"""Tests how an operator sees trouble, and changes a running exchange. See venue.md."""

import asyncio

import pytest

from bursa_client import RejectedError
from bursa_client.admin import Admin, AdminError
from bursa_protocol import Cause, Suspended
from bursa_server.runtime.clock import choose_clock
from bursa_sim.agents.settings import Traders
from bursa_sim.agents.simulation import setup_actions
from bursa_sim.config_merge import merge_config
from tests.audit.tables import parse, pick
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.waiting import until


async def cross(buyer, seller, price, qty=1):
    await seller.sell(TEL, qty, price)
    await buyer.buy(TEL, qty, price)


async def test_a_runaway_program_is_named_in_the_status_but_not_in_the_metrics(venue):
    # The client library also sends two queries.
    async with venue.connect("alice", portfolio=False) as alice, venue.connect("bob") as bob:
        await cross(alice, bob, "40")
        await asyncio.gather(*(alice.buy(TEL, 1, "39", tif="ioc") for _ in range(1196)))
        with pytest.raises(RejectedError):
            await alice.buy(TEL, 1, "1")
    [item] = (await venue.view("status"))["attention"]
    assert (item["kind"], item["subject"], item["fix"]) == (
        "request_rate",
        "alice",
        ["disable", "alice"],
    )
    first = (await venue.command("admin", "activity")).out.splitlines()[1].split()
    assert first == ["alice", "127.0.0.1", "300", "1200", "1", "1", "1200.0"]
    reader, writer = await asyncio.open_connection(*venue.server.endpoints["admin"].split(":"))
    writer.write(b"GET /metrics HTTP/1.0\r\n\r\n")
    metrics = await reader.read()
    writer.close()
    assert b'bursa_attention{kind="request_rate"} 1.0' in metrics
    assert b"alice" not in metrics
    venue.elapse(5)
    assert (await venue.view("status"))["attention"] == []


async def test_an_exempt_user_is_not_reported_for_its_rate(open_venue):
    venue = await open_venue('[gateway]\nalert_exempt_users = ["alice"]')
    async with venue.connect("alice") as alice, venue.connect("bob") as bob:
        for trader in (alice, bob):
            await asyncio.gather(*(trader.buy(TEL, 1, "39", tif="ioc") for _ in range(1200)))
    assert [item["subject"] for item in (await venue.view("status"))["attention"]] == ["bob"]


async def test_doubtful_trades_are_listed_until_they_are_busted(venue):
    async def listed():
        review = (await venue.view("status"))["review"]
        return [(each["kind"], *each["fix"][1:]) for each in review if "trade" in each["kind"]]

    async with venue.connect() as alice, venue.connect("bob") as bob, venue.connect("dave") as dave:
        await cross(alice, bob, "35")
        await cross(bob, alice, "45")
        await cross(dave, bob, "40")
        await cross(dave, dave, "40")
        # The market really moves, which is clear once another pair trades there too.
        await cross(dave, alice, "44")
        await cross(dave, bob, "44.1")
    await venue.stop()
    await venue.start()
    await venue.send({"do": "bust", "trade": 2})
    assert await listed() == [("far_trade", "1"), ("self_trade", "4"), ("far_trade", "5")]
    shown = (await venue.command("admin", "status")).out
    assert (
        "Trade 1: alices bought 1 TEL08JUN at 35 from bobs, far from the market's price of 40."
        in shown
    )
    assert "Nothing needs attention" not in shown
    await venue.go_to("close")
    assert ("self_trade",) in await listed()


async def test_a_missing_password_or_collateral_is_pointed_out(venue):
    line = b'{"do": "user", "name": "eve", "accounts": ["bobs"]}'
    assert "cannot log in: eve" in (await venue.command("admin", "send", "-", stdin=line)).err
    await venue.send({"do": "reset_account", "account": "bobs", "collateral": "1"})
    assert [each["text"] for each in (await venue.view("status"))["review"]] == [
        "Accounts with no collateral figure, and so no margin check: daves, carols, alices.",
        "Users with no password, who cannot log in: eve.",
    ]


async def test_only_users_with_limits_have_their_set_up_questioned(venue):
    before = (await venue.view("status"))["review"]
    await venue.send(*setup_actions(Traders(), ["TEL"]), {"do": "account", "name": "unused"})
    assert (await venue.view("status"))["review"] == before
    await venue.send(
        {"do": "user", "name": "eve", "accounts": ["unused"], "max_requests_per_second": 0}
    )
    collateral, password = (await venue.view("status"))["review"]
    assert "check: unused, daves" in collateral["text"]
    assert password["text"].endswith("cannot log in: eve.")


async def test_tables_fit_the_terminal_and_lose_nothing(venue, monkeypatch):
    names = [f"student{number:02}@example.edu" for number in range(60)] + ["x" * 64]
    await venue.send(
        *({"do": "account", "name": name, "collateral": "1234567.89"} for name in names),
        {"do": "user", "name": "judge", "accounts": names[:60]},
    )
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, (await venue.command("admin", "users")).out.splitlines())) < 120
    assert (await venue.command("admin", "accounts")).out.count(names[0]) == 1
    for view in ("series", "users", "accounts"):
        command = ("admin", venue.directory, view)
        shown = (await asyncio.to_thread(run_cli, *command, is_terminal=True)).out
        assert max(map(len, shown.splitlines())) <= 80
        assert view == "series" or all(name in shown for name in names[:60])
    assert shown.count("1234567.89") == 4 * len(names)


async def test_an_edit_applies_at_once_and_the_next_start_agrees(venue):
    await venue.send({"do": "account", "name": "alices", "collateral": "1500"})
    reports, path = [], venue.directory / "exchange.toml"
    async with venue.connect(on_report=reports.append) as alice, venue.connect("bob") as bob:
        await cross(alice, bob, "40")
        await alice.buy(TEL, 1, "39.9")
        edit = '[products.TEL]\nticks = [{ tick = "0.5" }]\nmargin = "2000"'
        venue.settings = merge_config(path.read_text(), edit)
        path.write_text(venue.settings)
        preview = (await venue.command("changes")).out
        assert "Accounts that would be short of margin: alices." in preview
        assert "Orders that would be suspended at once: 1 of alice." in preview
        with pytest.raises(AdminError, match="edited since the preview"):
            await asyncio.to_thread(Admin(venue.directory).apply_settings, "stale")
        assert (await venue.view("status"))["short_accounts"] == 0

        assert (await venue.command("changes", "--apply", "--reason", "Notice 4")).out.startswith(
            preview
        )
        await until(lambda: [r.cause for r in reports if isinstance(r, Suspended)] == [Cause.TICK])
        with pytest.raises(RejectedError, match=r"multiple of 0\.5"):
            await bob.buy(TEL, 1, "39.9")
    await venue.crash()
    await venue.start()
    assert (await venue.view("status"))["short_accounts"] == 1
    assert (await venue.command("changes")).out == "The next start changes nothing.\n"
    rows = parse((await venue.command("export", "actions")).out)
    assert pick(rows[-2:], "action root reason") == ["configure TEL Notice 4"] * 2

    path.write_text(merge_config(venue.settings, 'market.currency = "EUR"'))
    with pytest.raises(AdminError, match="cannot change to EUR"):
        await asyncio.to_thread(Admin(venue.directory).apply_settings, "")


async def test_a_reason_is_recorded_with_any_action(venue):
    lines = b'{"do": "enable", "user": "bob", "reason": "=own"}\n{"do": "enable", "user": "dave"}'
    await venue.command("admin", "halt", TEL, "--reason", "News & rumours")
    await venue.command("admin", "--reason=Shared", "send", "-", stdin=lines)
    assert "one line" in (await venue.command("admin", "halt", TEL, "--reason", "a\nb")).failure
    rows = parse((await venue.command("export", "actions")).out)
    assert pick(rows[-3:], "reason") == ["News & rumours", "'=own", "Shared"]


async def test_an_export_refuses_a_name_that_never_existed(venue):
    await venue.go_to("2008-04-15T11:00")
    await venue.send(
        {"do": "account", "name": "later"}, {"do": "limits", "symbol": "TEL", "lift": True}
    )
    await venue.go_to("close")
    await venue.send({"do": "adjust", "root": "TEL", "ratio": "0.5"})
    for option, typo, name in (
        ("account", "latr", "later"),
        ("user", "alise", "alice"),
        ("symbol", "TEL08JU", TEL),
    ):
        refused = await venue.command("export", "trades", f"--{option}", typo)
        assert (f"did you mean {name!r}" in refused.failure, refused.out) == (True, "")
        known = await venue.command("export", "trades", f"--{option}", name, "--date", "2008-04-14")
        assert (known.code, parse(known.out)) == (0, [])


def test_a_traders_filter_refuses_a_misspelt_symbol(shared_exchange):
    for what in ("fills", "funding"):
        command = ("trade", shared_exchange.directory, what)
        assert "not listed" in run_cli(*command, "TEL08JNU").failure
        assert run_cli(*command, "USD08SEP").out == f"No {what} today.\n"


async def test_allowing_simulated_traders_allows_no_faults(open_venue):
    venue = await open_venue("admin.simulated_traders = true")
    assert "only possible on a sandbox" in (await venue.command("admin", "fault", "clear")).failure


async def test_only_a_clock_that_was_given_is_warned_about(venue, caplog):
    for given, is_warned in ((None, False), ("2008-04-14T10:00", True)):
        await venue.stop()
        venue.clock = choose_clock(given, 0, "2008-04-14T10:00")
        await venue.start()
        assert ("the clock given" in caplog.text) == is_warned
