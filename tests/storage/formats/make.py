"""`python -m tests.storage.formats.make`: writes the specimen of the current format version.

Once a version is released its specimen is never made again: every later release must open it.
"""

import asyncio
import json
import shutil
from pathlib import Path

from bursa_server.journal.framing import FORMAT_VERSION
from bursa_server.market.inputs.actions import Halt
from tests.fuzz.specimen import requests
from tests.support.exchange import operate, order, running, send, state


def summary(exchange):
    """Returns what the exchange has sent, which no later release may change."""
    _, feed_sequence, streams = state(exchange)
    sent = {f"{session} {user}": data.hex() for (session, user), data in streams.items()}
    return {"feed_sequence": feed_sequence, "streams": sent}


async def make(directory):
    async with running(directory) as exchange:
        await send(exchange, "ana", *requests(1))
        await send(exchange, "bogdan", *requests(1))
    async with running(directory, "2008-04-15T11:00") as exchange:
        await send(exchange, "ana", order(20, "buy", 5, "39", display=2))
        await send(exchange, "bogdan", order(20, "buy", 1, "42", stop_units=415_000))
        await exchange.snapshot()
        await send(exchange, "ana", order(21, "buy", 1, "39"))
        await send(exchange, "bogdan", order(21, "sell", 1, "39"))
        await operate(exchange, Halt("USD08JUN"), key="halt")
        (directory / "sent.json").write_text(json.dumps(summary(exchange), indent=1) + "\n")


if __name__ == "__main__":
    target = Path(__file__).parent / str(FORMAT_VERSION)
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    asyncio.run(make(target))
