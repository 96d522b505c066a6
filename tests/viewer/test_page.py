"""Tests the page in a real browser, against a real `bursa web` process."""

import json

from playwright.async_api import expect

from bursa_server.config.passwords import hash_password
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.fine_products import DOGE, FINE_PRODUCTS, REFERENCES, SHIB
from tests.support.perpetuals import PERP, PERPETUAL, index
from tests.support.processes import start_bursa, start_web
from tests.support.traffic import cross
from tests.viewer.browser import MARKS, ROWS, fits_a_phone, log_in, open_tab, says, shows

pytestmark = MARKS


async def test_a_trading_day(sandbox, page):
    async with start_web(sandbox.directory) as (_, url), sandbox.connect("demo3") as trader:
        await page.goto(url)
        await shows(page, "#state, #date, #time", "Live", "Mon 14 Apr 2008", "11:00:00")
        await expect(page.locator("#rows [data-symbol]")).to_have_count(12)

        await cross(sandbox, 3, "40.1")
        await shows(page, f"[data-symbol={TEL}] .last", "40.100")
        await page.click(f"[data-symbol={TEL}] .last")
        await shows(
            page, "#headline", f"{TEL} Continuous 40.100 +0.100 (+0.25%) Transelectrica shares"
        )
        await shows(
            page, "#limits span", "Lower limit 34.000", "Reference 40.000", "Upper limit 46.000"
        )

        sandbox.go_to("11:20")
        await cross(sandbox, 4, "39.9")
        for qty, price in [(5, "39.8"), (2, "39.8"), (1, "39.5")]:
            await trader.buy(TEL, qty, price)
        await trader.sell(TEL, 50, "40.3", display=6)
        await shows(page, "#depth .level", "40.300 6 1", "2 7 39.800", "1 1 39.500")
        await shows(page, "#spread", "Spread 0.500")
        await shows(page, "#tape tr", "11:20:00 39.900 4 Buyer", "11:00:00 40.100 3 Buyer")

        await shows(page, "#readout", "2008-04-14 11:20 O 39.900 H 39.900 L 39.900 C 39.900 Vol 4")
        await page.get_by_role("button", name="1h").click()
        await shows(page, "#readout", "2008-04-14 11:00 O 40.100 H 40.100 L 39.900 C 39.900 Vol 7")
        # This publishes nothing on the feed.
        sandbox.go_to("14:00")
        await shows(page, "#time", "14:00:00")

        sandbox.go_to("16:20")
        await trader.sell(TEL, 4, "39.8")
        await shows(page, "#spread", "Indicative price 39.800 Volume 4, buy surplus 3")
        await shows(page, "#headline .pill", "Pre-close")
        await fits_a_phone(page)

        sandbox.go_to("17:00")
        await shows(page, "#headline .pill, #headline .down", "Closed", "-0.200 (-0.50%)")
        sandbox.send({"do": "news", "root": "TEL", "text": "<b>Dividend</b>"})
        await shows(page, "#news li", "2008-04-14 17:00 TEL <b>Dividend</b>")
        sandbox.go_to("2008-04-15T17:00")
        await shows(page, "#tape tr:first-child", "2008-04-14 16:30:00 39.800 4 Auction")
        await says(page, "#settlements tr", "2008-04-15 39.800 0.00% Previous price")
        await says(page, "#settlements tr:last-child", "Closing auction")
        await says(page, "#settlements tr:last-child small", "auction")
        sandbox.send({"do": "adjust", "root": "TEL", "ratio": "0.5"})
        await says(
            page, "#missing", f"continues as {TEL}A, with a multiplier of 200 in place of 100"
        )
        await expect(page.locator("#tape tr")).to_have_count(3)
        await page.locator("#missing a").click()
        await says(page, "#headline", f"Adjusted from {TEL}, which has the earlier prices.")
        sandbox.send({"do": "final_price", "symbol": f"{TEL}A", "price": "21"})
        sandbox.go_to("2008-06-20T13:00")
        await says(page, "#missing", "settled at the final price of 21.000 for 2008-06-20")
        await page.get_by_role("link", name="All series").click()
        await expect(page.locator("#overview")).to_be_visible()
        await fits_a_phone(page)


async def test_the_page_waits_goes_stale_and_recovers_from_each_restart(tmp_path, page):
    sandbox = Sandbox(directory=tmp_path)
    with sandbox:
        sandbox.send({"do": "reference", "symbol": TEL, "price": "40"})
    async with start_web(tmp_path) as (server, url):
        await page.goto(f"{url}#{TEL}")
        await shows(page, "#state, #notice", "Waiting", "Waiting for the exchange to start.")
        with sandbox:
            await shows(page, "#state", "Live")
            await cross(sandbox, 1, "40.2")
            await shows(page, "#last", "40.200")
            sandbox.kill()
            await shows(page, "#state, #last", "Stale", "40.200")
            await expect(page.locator("#notice")).to_contain_text("out of date")

            sandbox.start()
            await shows(page, "#state", "Live")
            await cross(sandbox, 2, "40.3")
            await shows(page, "#tape tr", "11:00:00 40.300 2 Buyer", "11:00:00 40.200 1 Buyer")

            server.stdin.close()
            assert await server.wait() == 0
            assert await server.stderr.read() == b""
            await shows(page, "#state", "Disconnected")
            await cross(sandbox, 1, "40.4")
            # It takes the same free port again.
            async with start_web(tmp_path):
                await shows(page, "#state, #last", "Live", "40.400")
                await says(page, "#readout", "O 40.200 H 40.400 L 40.200 C 40.400 Vol 4")


async def test_names_are_never_markup_and_the_theme_is_remembered(sandbox, page):
    name = "<IMG SRC=X ONERROR=ALERT(1)>"
    async with start_web(sandbox.directory) as (_, url):
        await page.goto(f"{url}#{name}")
        await shows(page, "#missing", f"{name} is not listed.")

        await expect(page.locator("body")).to_have_css("background-color", "rgb(243, 245, 248)")
        await page.click("#theme")

        # The exchange would never list such a symbol, so the test fakes the event stream.
        row = {"symbol": name, "root": "", "expiry": name, "phase": name, "phase_name": name}
        row |= {"name": name, "trend": [], "volume": 0, "open_interest": 0}
        event = {"status": {"state": "live", "date": None, "time": None}, "overview": [row]}
        body = f"data: {json.dumps(event)}\n\n"
        await page.route(
            "**/events?*", lambda route: route.fulfill(body=body, content_type="text/event-stream")
        )
        await page.goto(url)
        await shows(page, "#rows .product, #rows a, #rows .pill", name, name, name)
        await expect(page.locator("main img")).to_have_count(0)
        await expect(page.locator("body")).to_have_css("background-color", "rgb(12, 16, 23)")


async def test_a_user_logs_in_trades_from_the_ladder_and_sees_its_profit(sandbox, page):
    label = "<img src=x onerror=alert(1)>"
    async with sandbox.connect("demo1") as earlier:
        await earlier.sell(TEL, 1, "45", label=label)
    async with (
        start_web(sandbox.directory, "--trading") as (_, url),
        sandbox.connect("demo2") as other,
    ):
        await other.sell(TEL, 5, "40.2")
        await other.buy(TEL, 5, "39.9")
        await page.goto(f"{url}#{TEL}")
        await log_in(page, "demo1", "wrong")
        await expect(page.locator("#login-error")).to_contain_text("Login refused for 'demo1'")
        await expect(page.locator("#ticket, #guest, #contest").filter(visible=True)).to_have_count(
            0
        )
        await log_in(page, "demo1", sandbox.passwords["demo1"])
        await open_tab(page, "Orders")
        await says(page, ROWS, f"{label} Sell 1 0 45.000 Day")

        await page.click("[data-price='40.200']")
        await page.fill("#qty", "2")
        await page.keyboard.press("Enter")
        await page.get_by_role("button", name=f"Buy 2 {TEL} at 40.200").dblclick(delay=100)
        await shows(page, "#notifications p", f"Bought 2 {TEL} at 40.200")
        async with sandbox.connect("demo3") as third:
            await third.sell(TEL, 1, "39.9")
        await shows(page, "#profit span", "-60.00")
        await page.fill("#price", "40")
        await page.locator("#price").press("ArrowDown")
        await page.get_by_role("button", name=f"Buy 2 {TEL} at 39.900").click()
        await shows(page, ".own", "You sell 1", "You buy 2")

        # Fills that happen while the tab shows another page appear when it returns.
        await page.goto("about:blank")
        await other.sell(TEL, 5, "39.9")
        await other.buy(TEL, 9, "39.8")
        await page.goto(f"{url}#{TEL}")
        await shows(page, "#entries b", "Filled 1 at 39.900. Working.", "Filled 2 at 40.200.")
        await open_tab(page, "Orders")
        await page.get_by_text("Cancel all").click()
        await shows(page, "#tab-content", "No orders.")
        await open_tab(page, "Order history")
        await says(page, f"{ROWS}:last-child", label)

        async with sandbox.connect("demo1"):
            await says(page, "#observing", "Another tab or program trades")
            await expect(page.locator("#ticket")).to_be_hidden()


async def test_a_fine_product_and_the_accounts_figures(page):
    config = f'{FINE_PRODUCTS}\n[accounts.demo1]\ncollateral = "5000"'
    with Sandbox(users=2, config=config) as sandbox:
        sandbox.send(*REFERENCES, {"do": "index", "root": "DOGE", "price": "0.200014"})
        async with (
            start_web(sandbox.directory, "--trading") as (_, url),
            sandbox.connect("demo2") as other,
        ):
            await other.sell(DOGE, 5, "0.20001")
            await other.buy(DOGE, 2, "0.19501")
            await page.goto(f"{url}#{SHIB}")
            await log_in(page, "demo1", sandbox.passwords["demo1"])
            await expect(
                page.get_by_role("button", name=f"Buy 1 {SHIB} at 0.00000020")
            ).to_be_visible()
            await page.get_by_label("Price", exact=True).press("ArrowDown")
            await page.get_by_role("button", name=f"Buy 1 {SHIB} at 0.00000019").click()
            await shows(page, "#depth .level", "1 1 0.00000019 You buy 1")

            await page.goto(f"{url}#{DOGE}")
            for side, qty, price in (("buy", "5", "0.20001"), ("sell", "2", "0.19501")):
                await page.click(f"[data-price='{price}']")
                await page.fill("#qty", qty)
                await page.click(f"[name={side}]")
            await page.get_by_role("button", name="Send anyway").click()
            await says(page, ROWS, f"{DOGE} Long 3 0.20001 0.19501 -15.00 -10.00 0.70")
            await shows(
                page,
                "#balances tr",
                *("Balance 4\u202f999.30", "Equity 4\u202f974.30"),
                *("Margin used 58.51", "Margin available 4\u202f915.79"),
            )
            await expect(page.locator("#facts")).to_contain_text("Index price0.200014")
            await fits_a_phone(page)


async def test_a_guest_trades_on_a_phone_and_is_ranked(sandbox, page, tmp_path, monkeypatch):
    judge = {"name": "judge", "accounts": ["demo1", "demo2", "demo3", "demo4"], "drop_copy": True}
    sandbox.send({"do": "user", "password_hash": hash_password("fair", cost=1)} | judge)
    monkeypatch.setenv("BURSA_PASSWORD", "fair")
    guests = tmp_path / "guests.json"
    guests.write_text(json.dumps({"judge": "fair", "demo3": sandbox.passwords["demo3"]}))
    await cross(sandbox, 1, "40")
    async with (
        start_web(sandbox.directory, "--guests", guests, "--ranking", "judge") as (_, url),
        sandbox.connect("demo2") as seller,
    ):
        await seller.sell(TEL, 1, "40.1")
        await page.set_viewport_size({"width": 360, "height": 700})
        await page.goto(url)
        await shows(page, f"[data-symbol={TEL}] .last", "40.000")
        await page.get_by_text("Trade as a guest").click()
        await page.get_by_role("button", name="40.100").click()
        await page.click("[name=buy]")
        await says(page, ROWS, "Long 1")
        await cross(sandbox, 1, "40.3")
        places = ("1 demo1 +30.00", "2 demo3 +20.00", "3 demo4 0.00", "4 demo2 -50.00")
        await shows(page, "#ranking tr", *places)
        await shows(page, "#to-portfolio, #ranking .me", "+20.00", places[1])
        await fits_a_phone(page)
        await page.click("#close-ticket")
        await page.click("#log-out")
        await page.click("#confirm")
        await expect(page.locator("#login")).to_be_visible()


async def test_another_market_shows_its_time_zone_currency_and_evening_session(tmp_path, page):
    async with start_bursa(
        "init", tmp_path, "--sandbox", "--free-ports", "--market", "chicago"
    ) as init:
        assert await init.wait() == 0
    with Sandbox("2024-01-09T14:59:45", directory=tmp_path) as sandbox:
        sandbox.send({"do": "reference", "symbol": "ES24MAR", "price": "4750"})
        async with (
            start_web(tmp_path, "--guests", tmp_path / "credentials.json") as (_, url),
            sandbox.connect("demo2") as other,
        ):
            await other.sell("ES24MAR", 2, "4760")
            await other.buy("ES24MAR", 1, "4760")
            sandbox.go_to("2024-01-09T19:00")
            await other.sell("ES24MAR", 1, "4760.25")
            await page.goto(f"{url}#ES24MAR")
            await page.get_by_text("Trade as a guest").click()
            await page.get_by_label("Price", exact=True).fill("4760")
            await page.get_by_role("button", name="Raise price").click()
            await page.get_by_role("button", name="Buy 1 ES24MAR at 4760.25").click()
            await shows(page, ".clock", "Tue 9 Jan 2024 19:00:00 Chicago")
            # It is Wednesday's trading day, so the change is from Tuesday's settlement.
            headline = "ES24MAR Continuous 4760.25 +0.25 (+0.01%) E-mini-style stock index"
            await shows(page, "#headline", headline)
            await shows(page, "#profit", "0.00 USD")
            await open_tab(page, "Fills")
            await shows(page, ROWS, "ES24MAR 2024-01-09 19:00:00 2 Buy 1 4760.25 0.00 Taker")
            await says(page, "#settlements td:last-child", "Window average")
            await fits_a_phone(page)


async def test_a_visitor_of_the_demo_trades_with_its_traders_at_once(page, tmp_path):
    async with start_bursa("demo", "--web", "--listen", "127.0.0.1:0", "--dir", tmp_path) as demo:
        while not (line := await demo.stdout.readline()).startswith(b"Watch it at "):
            assert line, await demo.stderr.read()
        await page.goto(line.split()[3].decode())
        await page.get_by_text("Trade as a guest").click()
        await shows(page, "#user", "demo2 guest")
        await shows(page, "#headline .pill", "Continuous")
        await page.get_by_label("Type").select_option("Market")
        await page.click("[name=buy]")
        await says(page, ROWS, "Long 1")
        await page.locator(ROWS).get_by_text("Close").click()
        await page.click("#confirm")
        await open_tab(page, "Fills")
        await shows(page, f"{ROWS} [data-heading=Quantity]", "Sell 1", "Buy 1")
        demo.terminate()
        await demo.wait()


async def test_a_spread_is_traded_below_zero_and_implied_prices_are_marked(page):
    near, far, spread = "USD08JUN", "USD08SEP", "USD08JUN-USD08SEP"
    with Sandbox(config="products.USD.spreads = true") as sandbox:
        sandbox.set_references({near: "2.3", far: "2.31"})
        async with (
            start_web(sandbox.directory, "--guests", sandbox.directory / "credentials.json") as (
                _,
                url,
            ),
            sandbox.connect("demo2") as other,
        ):
            await other.sell(near, 4, "2.3")
            await other.buy(far, 3, "2.305")
            await other.sell(spread, 2, "0")
            await other.buy(spread, 1, "-0.02")
            await page.goto(url)
            await shows(page, f"[data-symbol={spread}] .implied", "-0.0050 3 implied")
            await page.get_by_role("link", name=spread).click()
            await page.get_by_text("Trade as a guest").click()
            levels = ("0.0000 2 1", "implied -0.0050 3", "1 1 -0.0200")
            await shows(page, "#depth .level", *levels)
            await expect(page.locator("[value=market]")).to_be_disabled()

            await page.click("#asks .implied")
            await page.get_by_role("button", name=f"Buy 1 {spread} at -0.0050").click()
            await shows(page, "#notifications p", f"Bought 1 {spread} at -0.0050")
            await shows(page, "[data-heading=Position]", "Long 1", "Short 1")
            await shows(page, "#last, #tape tr", "-0.0050", "11:00:00 -0.0050 1 Buyer")
            await shows(page, "#headline .up", "+0.0050")
            await says(page, "#readout", "C -0.0050")
            await fits_a_phone(page)
            sandbox.send({"do": "bust", "trade": 2})
            await shows(page, "#tab-content, #tape tr", "No positions.", "No trades yet.")
            await page.goto(url)
            await expect(page.locator(f"[data-symbol={spread}]")).to_be_visible()
            await fits_a_phone(page)


async def test_funding_and_liquidation(page):
    with Sandbox(users=2, config=PERPETUAL) as sandbox:
        sandbox.send(index("1000"), {"do": "account", "name": "demo1", "collateral": "1000"})
        async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
            await seller.sell(PERP, 10, "1000")
            await buyer.buy(PERP, 10, "1000")
        async with start_web(sandbox.directory, "--trading") as (_, url):
            await page.goto(f"{url}#{PERP}")
            await expect(page.locator("#facts")).to_contain_text("Funding at 12:000.0100%")
            sandbox.go_to("13:00")
            await log_in(page, "demo1", sandbox.passwords["demo1"])
            await shows(
                page, "[data-heading=Funding], [data-heading=Liquidation]", "-1.00", "947.4737"
            )
            await shows(page, "#funding-rows tr", "2008-04-14 12:00 0.0100% 1000.0")
            sandbox.send(index("850"))
            sandbox.go_to("13:01")
            await expect(page.locator("#notifications")).to_contain_text("The insurance fund paid")
            await says(page, "#entries", "for account demo1 (bankruptcy)")
