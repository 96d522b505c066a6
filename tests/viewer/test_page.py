"""Tests the page in a real browser, against a real `bursa web` process."""

import json
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from bursa_server.config.passwords import hash_password
from bursa_sim import Sandbox
from tests.support.constants import TEL
from tests.support.fine_products import DOGE, FINE_PRODUCTS, REFERENCES, SHIB
from tests.support.perpetuals import PERP, PERPETUAL, index
from tests.support.processes import start_bursa, start_web
from tests.support.traffic import cross

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="the page's tests need chromium on PATH"),
    pytest.mark.asyncio(loop_scope="module"),
]
expect.set_options(timeout=30_000)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with async_playwright() as playwright:
        flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        yield browser
        await browser.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """Gives a page that fails the test on any script error or Content-Security-Policy violation."""
    faults = []

    def on_console(message):
        if message.type == "error" and "net::" not in message.text:
            faults.append(message.text)

    page = await browser.new_page(timezone_id="Asia/Tokyo")
    page.on("console", on_console)
    page.on("pageerror", lambda error: faults.append(error.message))
    yield page
    await page.close()
    assert faults == []


async def shows(page, selector, *texts):
    await expect(page.locator(selector)).to_have_text(list(texts), use_inner_text=True)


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

        await expect(page.locator(".candle")).to_have_count(2)
        await page.locator(".candle .volume").first.hover()
        await shows(page, "#readout", "14 Apr 11:00 O 40.100 H 40.100 L 40.100 C 40.100 Vol 3")
        await page.get_by_role("button", name="1h").click()
        await shows(page, "#readout", "14 Apr 11:00 O 40.100 H 40.100 L 39.900 C 39.900 Vol 7")

        sandbox.go_to("16:20")
        await trader.sell(TEL, 4, "39.8")
        await shows(page, "#spread", "Indicative price 39.800 Volume 4, buy surplus 3")
        await shows(page, "#headline .pill", "Pre-close")
        await fits_a_phone(page)

        sandbox.go_to("2008-04-15T17:00")
        await shows(
            page,
            "#settlements tr",
            "2008-04-15 39.800 0.00% Previous price",
            "2008-04-14 39.800 \N{EN DASH} Closing auction",
        )
        await page.go_back()
        await expect(page.locator("#overview")).to_be_visible()
        await fits_a_phone(page)


async def fits_a_phone(page):
    await page.set_viewport_size({"width": 360, "height": 700})
    clipped = await page.locator("html, .card, .scroll").evaluate_all(
        "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.outerHTML)"
    )
    assert clipped == []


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
            async with start_web("--feed", sandbox.feed, listen=url.split("/")[2]):
                await shows(page, "#state, #last", "Live", "40.400")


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


async def log_in(page, user, password):
    await page.get_by_label("User").fill(user)
    await page.get_by_label("Password").fill(password)
    await page.keyboard.press("Enter")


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
        await shows(page, "#orders tr", f"{TEL} {label} Sell 1 45.000 Cancel")

        await page.click("[data-price='40.200']")
        await page.get_by_label("Quantity").fill("2")
        await page.keyboard.press("Enter")
        await page.get_by_role("button", name="Buy 2 at 40.200").dblclick(delay=100)
        await shows(page, "#notifications p", f"Bought 2 {TEL} at 40.200")
        await shows(page, "#positions tr", f"{TEL} Long 2 0.00 Close")
        async with sandbox.connect("demo3") as third:
            await third.sell(TEL, 1, "39.9")
        await shows(page, "#profit span, #fills tr", "-60.00", f"{TEL} Buy 2 40.200 11:00:00")

        await page.get_by_label("Price", exact=True).fill("39.95001")
        await expect(page.locator("#price:invalid")).to_have_count(1)
        await page.get_by_label("Price", exact=True).fill("39,95")
        await page.click("[name=buy]")
        await expect(page.locator("#outcome .down")).to_contain_text("39.95")
        await page.get_by_label("Price", exact=True).press("ArrowDown")
        await page.get_by_role("button", name="Buy 2 at 39.900").click()
        await shows(page, ".own", "You sell 1", "You buy 2")
        await page.get_by_label("Type").select_option("Stop")
        await page.get_by_label("Trigger").fill("39")
        await page.get_by_role("button", name="Sell 2 at market").click()
        await shows(page, "#orders tr:first-child", f"{TEL} stop 39.000 Sell 2 Market Cancel")
        await page.locator("#orders").get_by_text("Cancel").first.click()
        await expect(page.locator("#orders tr")).to_have_count(2)

        # Fills that happen while the tab shows another page appear when it returns.
        await page.goto("about:blank")
        await other.sell(TEL, 5, "39.9")
        await other.buy(TEL, 9, "39.8")
        await page.goto(f"{url}#{TEL}")
        await shows(page, "#fills td:nth-child(2)", "Buy 1", "Buy 2")
        await page.click("#cancel-all")
        await shows(page, "#orders tr", "No orders.")

        sandbox.kill()
        await expect(page.locator("#reconnecting")).to_be_visible()
        await expect(page.locator("[name=buy]")).to_be_disabled()
        sandbox.start()
        await expect(page.locator("#reconnecting")).to_be_hidden()
        await page.get_by_label(f"Close {TEL}").click()
        await shows(page, "#profit span, #positions tr", "-90.00", "No positions.")

        async with sandbox.connect("demo1"):
            await expect(page.locator("#login-error")).to_contain_text("logged out: replaced")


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
            await expect(page.get_by_role("button", name="Buy 1 at 0.00000020")).to_be_visible()
            await page.get_by_label("Price", exact=True).press("ArrowDown")
            await page.get_by_role("button", name="Buy 1 at 0.00000019").click()
            await shows(page, "#depth .level", "1 1 0.00000019 You buy 1")

            await page.goto(f"{url}#{DOGE}")
            for side, qty, price in (("buy", "5", "0.20001"), ("sell", "2", "0.19501")):
                await page.click(f"[data-price='{price}']")
                await page.get_by_label("Quantity").fill(qty)
                await page.click(f"[name={side}]")
            figures = ("Average price 0.20001", "Unrealized -15.00", "Realized -10.00", "Fees 0.70")
            await shows(page, "#position-figures tr", DOGE, *figures)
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
        await shows(page, "#positions tr", f"{TEL} Long 1 0.00 Close")
        await cross(sandbox, 1, "40.3")
        places = ("1 demo1 +30.00", "2 demo3 +20.00", "3 demo4 0.00", "4 demo2 -50.00")
        await shows(page, "#ranking tr", *places)
        await shows(page, "#to-portfolio, #ranking .me", "+20.00", places[1])
        await fits_a_phone(page)
        await page.click("#close-ticket")
        await page.click("#log-out")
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
            await page.get_by_role("button", name="More").nth(1).click()
            await page.get_by_role("button", name="Buy 1 at 4760.25").click()
            await shows(page, ".clock", "Tue 9 Jan 2024 19:00:00 Chicago")
            # It is Wednesday's trading day, so the change is from Tuesday's settlement.
            headline = "ES24MAR Continuous 4760.25 +0.25 (+0.01%) E-mini-style stock index"
            await shows(page, "#headline", headline)
            await shows(page, "#profit, #fills tr", "0.00 USD", "ES24MAR Buy 1 4760.25 19:00:00")
            await shows(page, "#settlements td:last-child", "Window average")
            await fits_a_phone(page)


async def test_a_visitor_of_the_demo_trades_with_its_traders_at_once(page, tmp_path):
    async with start_bursa("demo", "--web", "--listen", "127.0.0.1:0", "--dir", tmp_path) as demo:
        while not (line := await demo.stdout.readline()).startswith(b"Watch it at "):
            assert line, await demo.stderr.read()
        await page.goto(line.split()[3].decode())
        await page.get_by_text("Trade as a guest").click()
        await shows(page, "#user", "demo2")
        await shows(page, "#headline .pill", "Continuous")
        await page.get_by_label("Type").select_option("Market")
        await page.get_by_role("button", name="Buy 1 at market").click()
        await shows(page, "#positions td:nth-child(2)", "Long 1")
        await page.locator("#positions").get_by_text("Close").click()
        await shows(page, "#fills td:nth-child(2)", "Sell 1", "Buy 1")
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
            await page.get_by_role("button", name="Buy 1 at -0.0050").click()
            await shows(page, "#notifications p", f"Bought 1 {spread} at -0.0050")
            await shows(page, "#positions td:nth-child(2)", "Long 1", "Short 1")
            await shows(page, "#last, #tape tr", "-0.0050", "11:00:00 -0.0050 1 Buyer")
            await shows(page, "#headline .up", "+0.0050")
            await expect(page.locator("#chart .tag")).to_have_text("-0.0050")
            await fits_a_phone(page)
            sandbox.send({"do": "bust", "trade": 2})
            await shows(page, "#tape tr, #positions tr", "No trades yet.", "No positions.")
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
            for figure in ("Liquidation price947.4737", "Funding-1.00"):
                await expect(page.locator("#position-figures")).to_contain_text(figure)
            sandbox.send(index("850"))
            sandbox.go_to("13:01")
            await expect(page.locator("#notifications")).to_contain_text("The insurance fund paid")
            await expect(page.locator("#fills")).to_contain_text("bankruptcy")
