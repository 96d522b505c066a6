"""Runs an exchange on real files in the test's process, without sockets."""

import asyncio
from contextlib import asynccontextmanager, closing, suppress
from decimal import Decimal

from msgspec import msgpack

from bursa_protocol import NewOrder, Side, TimeInForce, decode_report, price_to_units, soup
from bursa_server.config.tables import JournalConfig
from bursa_server.exchange import Exchange
from bursa_server.market.inputs.actions import SetReference
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.snapshot.capture import capture
from bursa_server.runtime.disk import LocalDisk
from tests.support import small_market
from tests.support.clocks import FixedWallClock
from tests.support.constants import TEL


def recover(directory, time="2008-04-14T11:00", journal=None):
    """Returns an exchange that has recovered from a directory and has not started."""
    return Exchange(LocalDisk(directory), journal or JournalConfig(), FixedWallClock(time))


@asynccontextmanager
async def running(directory, time="2008-04-14T11:00", settings=None, journal=None):
    """Yields a started exchange, and ends it as a crash would, without a last snapshot."""
    with closing(recover(directory, time, journal)) as exchange:
        task = asyncio.create_task(exchange.engine.run())
        try:
            await exchange.start(settings or small_market.settings())
            await operate(exchange, SetReference(TEL, Decimal(40)), key="reference")
            yield exchange
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


async def operate(exchange, action, key=""):
    if key not in exchange.engine.market.keys:
        exchange.engine.execute(Operate(exchange.engine.advance(), action, key))
    await exchange.engine.durable()


async def send(exchange, user, *requests):
    exchange.engine.submit(user, list(map(parse_request, requests)))
    await exchange.engine.durable()


def order(id, side, qty, price, **terms):
    units = price_to_units(price)
    return NewOrder(id, TEL, Side[side.upper()], qty, units, tif=TimeInForce.OPEN, **terms)


async def trade_days(directory, days):
    """Makes a trade, a snapshot and one more record on each day. Returns the last `state`."""
    for number, day in enumerate(days):
        async with running(directory, f"{day}T11:00") as exchange:
            await send(exchange, "ana", order(2 * number + 1, "buy", 2, "40"))
            await send(exchange, "bogdan", order(number + 1, "sell", 1, "40"))
            await exchange.snapshot()
            await send(exchange, "ana", order(2 * number + 2, "buy", 1, "39"))
            last = state(exchange)
    return last


def stream(exchange, session, user):
    """Returns a user's stored packets of one session."""
    data, sequence = b"", 1
    while (run := exchange.store.streams.read(session, user, sequence)).count:
        data += run.data
        sequence += run.count
    return data


def reports(exchange, user, session="20080414"):
    return [decode_report(each) for _, each in soup.split(stream(exchange, session, user))[0]]


def state(exchange):
    """Returns everything that a restart must restore."""
    replica = exchange.store.replica
    streams = {
        (session, user): stream(exchange, session, user)
        for session in exchange.store.streams.sessions
        for user in replica.market.users
    }
    return msgpack.encode(capture(replica.market)), replica.feed_sequence, streams


def recovered_state(directory):
    with closing(recover(directory)) as exchange:
        return state(exchange)


def files(directory, folder):
    return sorted((directory / folder).iterdir())


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def flip(path, offset):
    """Damages a file by inverting one bit."""
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x10
    path.write_bytes(data)
