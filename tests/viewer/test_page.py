"""The page in a real browser, behind a real `bursa web`."""

import json
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from bursa_sim import Sandbox
from tests.viewer.processes import SYMBOL, cross, web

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
    """It fails the test on any error in a script, or any breach of the page's policy."""
    faults = []

    def hear(message):
        if message.type == "error" and "net::" not in message.text:
            faults.append(message.text)

    page = await browser.new_page(timezone_id="America/Chicago")
    page.on("console", hear)
    page.on("pageerror", lambda error: faults.append(error.message))
    yield page
    await page.close()
    assert faults == []


async def shows(page, selector, *texts):
    await expect(page.locator(selector)).to_have_text(list(texts), use_inner_text=True)


async def test_a_trading_day(sandbox, page):
    async with web(sandbox.directory) as (_, url), sandbox.connect("demo3") as trader:
        await page.goto(url)
        await shows(page, "#state, #date, #time", "Live", "Mon 14 Apr 2008", "11:00:00")
        await expect(page.locator("#rows tr")).to_have_count(12)

        await cross(sandbox, 3, "40.1")
        await shows(page, f"[data-symbol={SYMBOL}] .last", "40.100")
        await page.click(f"[data-symbol={SYMBOL}] .last")
        await shows(page, "#headline", f"{SYMBOL} Continuous 40.100 +0.100 (+0.25%)")
        await shows(
            page, "#limits span", "Lower limit 34.000", "Reference 40.000", "Upper limit 46.000"
        )

        sandbox.go_to("11:20")
        await cross(sandbox, 4, "39.9")
        for qty, price in [(5, "39.8"), (2, "39.8"), (1, "39.5")]:
            await trader.buy(SYMBOL, qty, price)
        await trader.sell(SYMBOL, 50, "40.3", display=6)
        await shows(page, "#depth .level", "40.300 6 1", "2 7 39.800", "1 1 39.500")
        await shows(page, "#spread", "Spread 0.500")
        await shows(page, "#tape tr", "11:20:00 39.900 4 Buyer", "11:00:00 40.100 3 Buyer")

        await expect(page.locator(".candle")).to_have_count(2)
        await page.locator(".candle .volume").first.hover()
        await shows(page, "#readout", "14 Apr 11:00 O 40.100 H 40.100 L 40.100 C 40.100 Vol 3")
        await page.get_by_role("button", name="1h").click()
        await shows(page, "#readout", "14 Apr 11:00 O 40.100 H 40.100 L 39.900 C 39.900 Vol 7")

        sandbox.go_to("16:20")
        await trader.sell(SYMBOL, 4, "39.8")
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


async def test_it_waits_goes_stale_and_recovers_from_each_restart(tmp_path, page):
    sandbox = Sandbox(directory=tmp_path)
    with sandbox:
        sandbox.send({"do": "reference", "symbol": SYMBOL, "price": "40"})
    async with web(tmp_path) as (server, url):
        await page.goto(f"{url}#{SYMBOL}")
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
            async with web("--feed", sandbox.feed, listen=url.split("/")[2]):
                await shows(page, "#state, #last", "Live", "40.400")


async def test_names_are_text_and_the_theme_is_remembered(sandbox, page):
    name = "<IMG SRC=X ONERROR=ALERT(1)>"
    async with web(sandbox.directory) as (_, url):
        await page.goto(f"{url}#{name}")
        await shows(page, "#missing", f"{name} is not listed.")

        await expect(page.locator("body")).to_have_css("background-color", "rgb(243, 245, 248)")
        await page.click("#theme")

        # The exchange lists no such symbol, so it is put in the stream.
        row = {"symbol": name, "root": "", "expiry": name, "phase": name, "phase_name": name}
        row |= {"trend": [], "volume": 0, "open_interest": 0}
        event = {"status": {"state": "live", "date": None, "time": None}, "overview": [row]}
        body = f"data: {json.dumps(event)}\n\n"
        await page.route(
            "**/events?*", lambda route: route.fulfill(body=body, content_type="text/event-stream")
        )
        await page.goto(url)
        await shows(page, "#rows a, #rows .pill", name, name)
        await expect(page.locator("main img")).to_have_count(0)
        await expect(page.locator("body")).to_have_css("background-color", "rgb(12, 16, 23)")
