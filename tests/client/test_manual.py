"""docs/client.md names all that is public, and its example works."""

import asyncio
import re
from decimal import Decimal
from pathlib import Path

import bursa_client
from bursa_client import Book, Session, Subscriber, Terms
from tests.gateway.venue import HASH, PASSWORD, TEL

PAGE = (Path(__file__).parents[2] / "docs/client.md").read_text("utf-8")


def test_every_public_name_is_on_the_page():
    members = [name for kind in (Session, Subscriber, Book) for name in vars(kind)]
    public = {*bursa_client.__all__, *Terms.__annotations__, *members}
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    assert {name for name in public if not name.startswith("_")} <= quoted


async def test_the_example_on_the_standard_loop(venue):
    example = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], example)
    await venue.send({"do": "user", "name": "demo1", "accounts": ["alices"], "password_hash": HASH})
    async with venue.connect("bob") as bob:
        await bob.sell(TEL, 1, "39.8")
    lifting = example["lift_the_offer"](venue.gateway, venue.feed, PASSWORD)
    assert await asyncio.to_thread(asyncio.run, lifting) == Decimal("39.8")
