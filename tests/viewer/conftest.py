import pytest
import pytest_asyncio
from playwright.async_api import async_playwright

from tests.support.waiting import TIMEOUT_S
from tests.viewer.bridge import open_bridge
from tests.viewer.browser import CHROMIUM

# An order that takes two seconds to reach the site is refused, as it could be on a busy machine.
# A test of that deadline sets `extraMs` to 0.
LONGER_DEADLINES = """
window.extraMs = 60000;
const send = WebSocket.prototype.send;
WebSocket.prototype.send = function (text) {
    const request = JSON.parse(text);
    if (request.deadline) request.deadline += window.extraMs;
    send.call(this, JSON.stringify(request));
};
"""


@pytest.fixture
async def bridge(open_venue, monkeypatch):
    """Returns a web server that the test must start.

    It refreshes often, has no rate limit, and does not take a busy machine for an outage.
    """
    for name in ("MAX_DELAY_S", "_RECONNECT_WAIT_S"):
        monkeypatch.setattr(f"bursa_web.websocket.trading_session.{name}", TIMEOUT_S)
    monkeypatch.setattr("bursa_web.site._REFRESH_S", 0.02)
    monkeypatch.setattr("bursa_web.watcher.FeedWatcher.poll_s", 0.02)
    monkeypatch.setattr("bursa_bridge.feed_follower._RETRY_S", 0.02)
    monkeypatch.setattr("bursa_web.websocket.connection.REQUESTS_PER_SECOND", 10**6)
    async with open_bridge() as bridge:
        yield bridge


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def browser():
    async with async_playwright() as playwright:
        flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        yield browser
        await browser.close()


@pytest_asyncio.fixture(loop_scope="session")
async def page(browser):
    """Gives a page that fails the test on any script error or Content-Security-Policy violation."""
    faults = []

    def on_console(message):
        if message.type == "error" and "net::" not in message.text:
            faults.append(message.text)

    context = await browser.new_context(timezone_id="Asia/Tokyo")
    await context.add_init_script(LONGER_DEADLINES)
    context.on("console", on_console)
    context.on("weberror", lambda error: faults.append(error.error.stack))
    yield await context.new_page()
    await context.close()
    assert faults == []
