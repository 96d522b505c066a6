"""A FIX client that implements only the framing.

It validates everything that it receives against QuickFIX's dictionary. A test writes a message as
its MsgType and then its fields, such as `D 11=a 55=TEL08JUN`.
"""

import asyncio
import datetime as dt
import functools
import re
import sys
from pathlib import Path

import quickfix

from tests.support.constants import PASSWORD, TEL
from tests.support.waiting import TIMEOUT_S

DICTIONARY = Path(sys.prefix, "share/quickfix/FIX44.xml")
SOH = "\x01"


@functools.cache
def _dictionary():
    return quickfix.DataDictionary(str(DICTIONARY))


def stamp(time=None):
    moment = dt.datetime.now(dt.UTC) if time is None else dt.datetime.fromtimestamp(time, dt.UTC)
    return f"{moment:%Y%m%d-%H:%M:%S}"


def split(text):
    """Splits a message into its type and fields. A value may contain spaces."""
    return re.split(r" (?=-?\d+=)", text)


def encode(text, number, user="alice", time=None):
    """Returns a framed message. Header fields in `text` override the default ones."""
    kind, *fields = split(text.replace("NOW", stamp(time)))
    header = {"8": "FIX.4.4", "34": number, "49": user, "52": stamp(time), "56": "BURSA"}
    header |= dict(each.split("=", 1) for each in fields if each.split("=")[0] in header)
    version = header.pop("8")
    fields = [each for each in fields if each.split("=")[0] not in {"8", *header}]
    return frame_fields([f"35={kind}", *(f"{t}={v}" for t, v in header.items()), *fields], version)


def frame_fields(fields, version="FIX.4.4"):
    rest = "".join(field + SOH for field in fields)
    message = f"8={version}{SOH}9={len(rest)}{SOH}{rest}".encode("latin-1")
    return message + b"10=%03d\x01" % (sum(message) % 256)


class ReceivedMessage(dict):
    """A received message, as a dict of values by tag."""

    def __init__(self, data):
        self.text = data.decode("latin-1")
        self.pairs = [tuple(field.split("=", 1)) for field in self.text.split(SOH)[:-1]]
        super().__init__((int(tag), value) for tag, value in self.pairs)
        if self.text.isascii():
            _dictionary().validate(quickfix.Message(self.text, _dictionary(), True))

    def group(self, first, *tags):
        """Returns the given tags of each entry of the repeating group that starts with `first`."""
        entries = []
        for tag, value in self.pairs:
            if int(tag) == first:
                entries.append([])
            if entries and int(tag) in (first, *tags):
                entries[-1].append(value)
        return [" ".join(entry) for entry in entries]

    def check(self, expected):
        """Asserts the type and the given fields. A field without a value must be absent."""
        fields = split(expected)[1:]
        tags = [int(field.split("=")[0]) for field in fields]
        got = " ".join([self[35], *(f"{tag}={self.get(tag, '')}" for tag in tags)])
        assert got == expected, f"{got}, not {expected}, in {self.text.replace(SOH, '|')}"
        return self


class RawFixClient:
    """A client that keeps its outgoing sequence number from one connection to the next."""

    def __init__(self, bridge, user):
        self.bridge, self.user = bridge, user
        self.next_out = 1
        self.sent = {}
        self.writer = None

    async def connect(self, source="127.0.0.1", **options):
        self.disconnect()
        if "sock" not in options:
            options |= self.bridge.address._asdict() | {"local_addr": (source, 0)}
        self.reader, self.writer = await asyncio.open_connection(**options)
        return self

    async def send_logon(self, more="", password=PASSWORD, **options):
        await self.connect(**options)
        if "141=Y" in more:
            self.next_out = 1
        self.send(f"A 98=0 108=30 554={password} {more}".strip())

    async def log_on(self, more="", **options):
        await self.send_logon(more, **options)
        return await self.expect("A")

    async def log_out(self):
        self.send("5")
        assert [each[35] for each in await self.receive_until_closed()] == ["5"]
        await self.bridge.wait_until_released(self.user)

    def disconnect(self):
        if self.writer is not None:
            self.writer.transport.abort()

    def send(self, *texts):
        data = b""
        for text in texts:
            self.sent[self.next_out] = text
            data += encode(text, self.next_out, self.user)
            self.next_out += 1
        if not self.writer.is_closing():
            self.writer.write(data)

    async def receive(self):
        """Returns the next message, or None when the connection has ended."""
        try:
            async with asyncio.timeout(TIMEOUT_S):
                data = await self.reader.readuntil(b"\x0110=") + await self.reader.readexactly(4)
        except (asyncio.IncompleteReadError, ConnectionError):
            return None
        return ReceivedMessage(data)

    async def expect(self, *expected):
        for each in expected:
            message = await self.receive()
            assert message is not None, f"the connection ended before {each}"
            message.check(each)
        return message

    async def send_and_expect(self, text, *expected):
        self.send(text)
        return await self.expect(*expected)

    async def receive_until_closed(self):
        messages = []
        while message := await self.receive():
            messages.append(message)
        return messages

    async def expect_nothing(self):
        """Asserts that no message is waiting, by exchanging a TestRequest and a Heartbeat."""
        await self.send_and_expect("1 112=quiet", "0 112=quiet")


def order(name, terms="", *, side=1, qty=5, price="39.8", symbol=TEL):
    priced = f"40=2 44={price}" if price else ""
    return " ".join(f"D 11={name} 55={symbol} 54={side} 60=NOW 38={qty} {priced} {terms}".split())


def replace(name, original, terms="", **fields):
    return "G" + order(name, f"41={original} {terms}", **fields)[1:]


def cancel(name, original, side=1):
    return f"F 11={name} 41={original} 55={TEL} 54={side} 60=NOW"


LEVELS = (269, 270, 271, 346)


def request(id="m", kind=1, depth=0, types="01", symbols=(TEL,), more=""):
    wanted = " ".join([f"267={len(types)}", *(f"269={each}" for each in types)])
    series = " ".join([f"146={len(symbols)}", *(f"55={each}" for each in symbols)])
    return " ".join(f"V 262={id} 263={kind} 264={depth} {more} {wanted} {series}".split())
