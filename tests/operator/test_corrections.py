"""An operator notices a mistake, and corrects it with `bursa admin`."""

import hashlib
import shlex
from decimal import Decimal

from bursa_server.admin.actions import _digest
from bursa_server.market.inputs.actions import SetFinalPrice

JUN = "TEL08JUN"


async def trade(admin, qty, price):
    async with admin.exchange.connect("demo1") as one, admin.exchange.connect("demo2") as two:
        await two.sell(JUN, qty, price)
        await one.buy(JUN, qty, price)


def run_suggested(admin, word):
    [line] = [line for line in admin("status").splitlines() if word in line]
    return admin(*shlex.split(line)[3:])


async def test_a_bust_a_limit_and_yesterdays_price(own_admin):
    admin = own_admin
    admin("reference", JUN, "40")
    admin("limits", "TEL", "--percent", "10")
    for price in ("40", "39", "44"):
        await trade(admin, 1, price)
    assert admin("bust", "3") == "Trade 3 is busted.\n"
    admin("account", "demo1", "--max-position", "7")
    row = admin.row("accounts", "demo1")
    assert (row["open_profit"], row["max_position"]) == ("-100.00", 7)
    assert admin.row("positions", "demo2")["open_profit"] == "100.00"
    admin("account", "demo1", "--no-max-position")
    assert admin.row("accounts", "demo1")["max_position"] is None
    admin("clock", "2008-04-15T09:00")
    assert "will settle at 41 at the close of 2008-04-15" in admin("settlement-price", JUN, "41")
    assert "Pending" in admin("status")
    run_suggested(admin, "clear-price")
    assert "Pending" not in admin("status")
    assert "with force" in admin.refused("settlement-price", JUN, "4.1", "--date", "2008-04-14")
    assert admin("settlement-price", JUN, "41", "--date", "2008-04-14") == (
        "The settlement price of TEL08JUN for 2008-04-14 is 41.\n"
    )
    admin("list", "TEL08DEC", "--first-day", "2008-04-17")
    assert "TEL08DEC will be listed on 2008-04-17" in admin("status")


async def test_a_held_price_is_forced_and_then_corrected(own_admin):
    admin = own_admin
    admin("reference", JUN, "40")
    await trade(admin, 1, "40")
    admin("last-trading-day", JUN, "2008-04-15")
    admin("holiday", "2008-04-16")
    admin("cancel-holiday", "2008-04-16")
    admin("clock", "2008-04-15T13:00")
    admin("spot-trades", "TEL", "500@155")
    assert "on hold: 155 differs by more than half" in admin("status")
    assert run_suggested(admin, "--force") == "The final price of TEL08JUN is 155.\n"
    assert admin("final-price", JUN, "41") == "The final price of TEL08JUN is 41.\n"
    admin("forget", "2008-04-15", "--root", "TEL")
    assert admin.exchange.view("inputs/TEL")["spot"] == {}
    assert admin.json("settlements", "--date", "2008-04-15")[0]["price"] == "41"


def test_a_digest_from_before_the_force_field_still_matches_its_action():
    was = b'{"do": "final_price", "price": "41", "symbol": "TEL08JUN"}'
    assert _digest(SetFinalPrice(JUN, Decimal(41))) == hashlib.sha256(was).hexdigest()[:16]
