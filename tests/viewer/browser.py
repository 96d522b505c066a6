"""What the tests of the page share. Their fixtures are in `conftest.py`."""

import shutil

import pytest
from playwright.async_api import expect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKS = [
    pytest.mark.skipif(not CHROMIUM, reason="the page's tests need chromium on PATH"),
    pytest.mark.asyncio(loop_scope="session"),
]
# The rows of the open tab of the user's records.
ROWS = "#tab-content tbody tr"
expect.set_options(timeout=30_000)


async def shows(page, selector, *texts):
    await expect(page.locator(selector)).to_have_text(list(texts), use_inner_text=True)


async def says(page, selector, text):
    await expect(page.locator(selector).first).to_contain_text(text, use_inner_text=True)


async def log_in(page, user, password):
    await page.get_by_label("User").fill(user)
    await page.get_by_label("Password").fill(password)
    await page.keyboard.press("Enter")


async def open_tab(page, name):
    await page.locator("#tabs").get_by_role("button", name=name).click()


async def fits_a_phone(page):
    await page.set_viewport_size({"width": 360, "height": 700})
    # The chart follows its box in the next frame.
    await page.evaluate(
        "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
    )
    clipped = await page.locator("html, .card, .scroll, #tab-content").evaluate_all(
        "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.id)"
    )
    assert clipped == []
