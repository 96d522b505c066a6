"""Tests in a real browser that the page sends what the user meant, and says what is true."""

import csv
import io
import json
import os
import signal
from decimal import Decimal

from playwright.async_api import expect

from bursa_sim import Sandbox
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.processes import start_web
from tests.viewer.browser import MARKS, ROWS, fits_a_phone, log_in, open_tab, says, shows

pytestmark = MARKS

BTC = "BTCPERP"
FATE = "#entries b"
# What is typed, with what it is read as near a price of 4,700, or the choices that are offered.
PRICES = {
    "4,700.25": "4700.25", "4.700,25": "4700.25", "4 700,25": "4700.25", "4\u202f700.25": "4700.25",
    "4'700.25": "4700.25", "4700,5": "4700.50", "4,700": "4700.00", "4.700": "4700.00",
    " +4700. ": "4700.00", "\uff14\uff17\uff10\uff10": "4700.00", "1,04,700.25": "104700.25",
    "105,000": ["105000", "105"], "4700.3": ["4700.25", "4700.50"],
    "47,00.25": [], "4.700.25": [], "1e3": [], "-4700": [], "": [], "4700 5": [],
}  # fmt: skip
QUANTITIES = {"12": 12, "1 000": 1000, "2.0": 2, "1,500": ["1500"], "1,5": [], "0": [], "3001": []}
READ_ALL = """async ([prices, quantities]) => {
    const { readPrice, readQuantity } = await import("./numbers.js");
    const series = { mark: "4700", decimals: 2, ticks: [[null, "0.25"]] };
    const all = (texts, read) => texts.map(read).map((each) => each.value ?? each.choices);
    return [
        all(prices, (text) => readPrice(text, "price", series)),
        all(quantities, (text) => readQuantity(text, 3000)),
    ];
}"""


def exported(sandbox, table, *options):
    return list(
        csv.DictReader(run_cli("export", sandbox.directory, table, *options).out.splitlines())
    )


def accepted(sandbox, user="demo1"):
    return [
        row for row in exported(sandbox, "orders", "--user", user) if row["event"] == "accepted"
    ]


async def test_the_ticket_sends_what_the_user_meant(page):
    with Sandbox(
        market="perpetuals", users=2, config='users.demo1.accounts = ["demo1", "demo2"]'
    ) as sandbox:
        sandbox.send({"do": "index", "root": "BTC", "price": "100000"})
        sandbox.counterparty_order(BTC, "sell", 50, "100100")
        sandbox.counterparty_order(BTC, "buy", 50, "99900")
        async with start_web(sandbox.directory, "--trading") as (web, url):
            await page.goto(f"{url}#{BTC}")
            read = await page.evaluate(READ_ALL, [list(PRICES), list(QUANTITIES)])
            assert dict(zip(PRICES, read[0], strict=True)) == PRICES
            assert dict(zip(QUANTITIES, read[1], strict=True)) == QUANTITIES
            await log_in(page, "demo1", sandbox.passwords["demo1"])
            await page.get_by_label("Account").select_option("demo2")
            await page.get_by_label("Type").select_option("Stop")
            await page.click("[data-price='99900.0']")
            await shows(
                page,
                "[name=sell]",
                f"Sell 1 {BTC} at market if the price falls to 99900.0, account demo2",
            )

            await page.fill("#stop", "105,000")
            await page.fill("#qty", "1,5")
            await says(page, "#qty-problem", "a whole number from 1 to")
            await expect(page.locator("[name=buy]")).to_be_disabled()
            await page.fill("#qty", "1,000")
            await page.locator("#qty-problem").get_by_text("1000").click()
            await page.hover("#qty")
            await page.mouse.wheel(0, 100)
            await shows(
                page,
                "#costs tr:nth-child(n+2)",
                "Fee as taker 52.50 52.50",
                "Added margin 5\u202f000.00 5\u202f000.00",
            )
            await page.click("[name=sell]")
            await says(page, "#dialog .doubt", "already at or past the trigger")
            await page.keyboard.press("Enter")

            # The chosen account outlasts a new connection, and a held key sends one order.
            sandbox.inject_fault("disconnect", user="demo1")
            await page.reload()
            await page.get_by_label("Type").select_option("Stop")
            await page.fill("#stop", "105,000")
            await expect(page.locator("[name=buy]")).to_be_enabled()
            await page.focus("[name=buy]")
            for _ in range(3):
                await page.keyboard.down("Enter")
            await page.keyboard.up("Enter")
            terms = f"Buy 1 {BTC} at market if the price rises to 105000.0, account demo2"
            await shows(page, "#entries li", f"{terms} Waiting for its trigger.")
            await says(page, "#balances", "Margin used 5.00")

            await page.get_by_label("Type").select_option("Limit")
            await page.fill("#price", "10000")
            await page.click("[name=sell]")
            await says(page, "#dialog .doubt", "90.0% below the market price")
            await page.keyboard.press("Escape")
            await page.fill("#price", "100000")
            await page.fill("#qty", "999999")
            await page.click("[name=buy]")
            await says(page, FATE, "The available margin covers a quantity of about 1\u202f999.")
            await page.fill("#qty", "2")
            await page.get_by_label("Time in force").select_option("ioc")
            await page.click("[name=buy]")
            await says(page, FATE, "Cancelled 2: it could not trade at once.")

            # The page notices a stalled connection only after the order's deadline.
            await page.evaluate("window.extraMs = 0")
            os.kill(web.pid, signal.SIGSTOP)
            await page.click("[name=buy]")
            await says(page, FATE, "Unknown")
            os.kill(web.pid, signal.SIGCONT)
            await says(page, FATE, "Not executed: it never reached the exchange.")
        sent = [(row["account"], row["qty"], row["stop"]) for row in accepted(sandbox)]
        assert sent == [("demo2", "1", "105000"), ("demo2", "2", "")]


async def test_a_guest_and_its_orders_survive_a_crash_of_each_process(sandbox, page, tmp_path):
    guests = tmp_path / "guests.json"
    guests.write_text(json.dumps({"demo3": sandbox.passwords["demo3"]}))
    sandbox.counterparty_order(TEL, "sell", 9, "40")
    async with start_web(sandbox.directory, "--guests", guests) as (_, url):
        await page.goto(f"{url}#{TEL}")
        await page.get_by_text("Trade as a guest").click()
        await page.click("[name=buy]")
        await page.get_by_label("Add a take-profit").click()
        await page.get_by_label("Take-profit", exact=True).fill("42")
        await page.get_by_label("Stop-loss", exact=True).fill("39")
        await page.click("#confirm")
        await shows(page, "#tabs [value=live]", "Orders (2)")

        # The exchange dies before it has read this order.
        os.kill(sandbox.pid, signal.SIGSTOP)
        await page.click("[name=buy]")
        await says(page, FATE, "No answer yet")
        sandbox.kill()
        await page.reload()
        await says(page, FATE, "Unknown: no answer has come")
        await shows(page, "#tab-content", "Not known until the exchange answers.")
    sandbox.start()
    async with start_web(sandbox.directory, "--guests", guests):
        await says(page, FATE, "Not executed: it never reached the exchange.")
        await says(page, ROWS, "Long 1")
        sandbox.inject_fault("lose_answer", user="demo3")
        await page.click("[name=buy]")
        await says(page, FATE, "Filled 1 at 40.000.")

        second = await page.context.new_page()
        await second.goto(page.url)
        await expect(second.locator("[name=buy]")).to_be_enabled()
        await second.close()
        await page.get_by_text("Trade here").click()
        await open_tab(page, "Orders")
        await page.locator(ROWS).first.get_by_text("Amend").click()
        await page.get_by_label("New quantity").fill("2")
        await page.get_by_label("New trigger").fill("39,5")
        await page.click("#confirm")
        await says(
            page,
            ROWS,
            "Sell 2 0 Market If the price falls to 39.500, good till cancelled, reduce only",
        )
        await fits_a_phone(page)

        await page.click("#log-out")
        await page.click("#confirm")
        await page.get_by_text("Trade as a guest").click()
        await shows(page, "#tab-content, #profit span", "No orders.", "0.00")
        await open_tab(page, "Fills")
        await shows(page, "#tab-content", "Nothing in the last 10 trading days.")
        await expect(page.locator("#activity")).to_be_hidden()


async def download(page, tab):
    await open_tab(page, tab)
    async with page.expect_download() as started:
        await page.get_by_text("Download CSV").click()
    text = (await (await started.value).path()).read_text("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


async def test_a_large_position_is_closed_and_the_figures_equal_the_export(page):
    config = 'market.fees = ["0.35", "0.35", "0.35", "0.35"]\naccounts.demo1.collateral = "500000"'
    with Sandbox(users=2, config=config) as sandbox:
        sandbox.send({"do": "reference", "symbol": TEL, "price": "40"})
        async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
            for number in range(170):
                sandbox.go_to(f"{11 + number // 60}:{number % 60:02}")
                await seller.sell(TEL, 3, Decimal("39.8") + Decimal(number % 5) / 10)
                await buyer.buy(TEL, 3, "41", label='=1+"2"')
        sandbox.go_to("2008-04-15T11:00")
        for _ in range(3):
            sandbox.counterparty_order(TEL, "buy", 200, "40.3")
        async with start_web(sandbox.directory, "--trading") as (_, url):
            await page.goto(f"{url}#{TEL}")
            await page.get_by_role("button", name="1m", exact=True).click()
            await expect(
                page.get_by_label("A chart of 150 bars from 2008-04-14 11:20")
            ).to_be_visible()
            for _ in range(6):
                await page.locator("#plot").press("ArrowLeft")
            await expect(
                page.get_by_label("A chart of 170 bars from 2008-04-14 11:00")
            ).to_be_visible()

            await log_in(page, "demo1", sandbox.passwords["demo1"])
            await says(page, ROWS, "Long 510 40.000 40.000 0.00 0.00 178.50")
            await page.get_by_label(f"Close {TEL}").click()
            await says(page, "#dialog", "That takes 3 orders of up to 200 contracts.")
            await page.click("#confirm")
            await says(page, ROWS, "Closed \N{EN DASH} 40.300 0.00 +15\u202f300.00 357.00")
            sandbox.go_to("17:00")

            statements, theirs = (
                await download(page, "Statements"),
                exported(sandbox, "statements", "--account", "demo1"),
            )
            names = ("date", "collateral", "variation", "fees", "funding", "balance", "requirement")
            assert [[row[name] for name in names] for row in statements] == [
                [row[name] for name in names] for row in theirs
            ]
            balance = f"{Decimal(theirs[1]['balance']):,}".replace(",", "\u202f")
            await says(page, "#balances", f"Balance {balance} Equity {balance}")
            await says(page, ROWS, balance)

            fills, trades = (
                await download(page, "Fills"),
                exported(sandbox, "trades", "--account", "demo1"),
            )
            assert [(f["trade"], f["qty"], f["price"], f["fee"]) for f in fills] == [
                (
                    t["trade"],
                    t["qty"],
                    t["price"],
                    t["buy_fee" if t["buyer"] == "demo1" else "sell_fee"],
                )
                for t in trades
            ]
            assert (len(fills), fills[0]["label"]) == (173, '\'=1+"2"')
            await page.get_by_text("Show earlier").click()
            await expect(page.locator(ROWS)).to_have_count(100)
            await fits_a_phone(page)
