"""The gateway's shortcut from bytes to tickets reads nothing otherwise than msgspec."""

import datetime as dt
import random

import pytest
from msgspec import msgpack, structs

from bursa_protocol import (
    Amend,
    Cancel,
    NewOrder,
    OrderType,
    SelfTrade,
    Side,
    TimeInForce,
    decode_request,
)
from bursa_protocol.codec import encode
from bursa_server.engine.packing import packed
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.market.inputs.commands import RefusedRequest, SubmitRequests
from bursa_server.market.inputs.parsed_requests import parse_request
from tests.fuzz.packets import fields_of

FULL = NewOrder(
    *(2**63 - 1, "TEL08JUN", Side.SELL, 200, 2**32, "a" * 32, TimeInForce.FOK, OrderType.UNPRICED),
    *(None, 70_000, 300, 127, True, SelfTrade.CANCEL_RESTING, "\N{EURO SIGN}" * 21, True),
)
USUAL = [
    NewOrder(1, "TEL08JUN", Side.BUY, 1, 390_000),
    NewOrder(128, "TEL08SEP", Side.BUY, 1, None, type=OrderType.MARKET, tif=TimeInForce.IOC),
    FULL,
    Cancel(65_536, "TEL08JUN", 1),
    Cancel(3, "", 1),
    Amend(4, "T\N{LATIN SMALL LETTER E WITH ACUTE}L", 1, 0, 5, 6, 7),
    Amend(5, "T" * 32, 1),
]
NUMBERS = [-(2**63), -1, 0, 1, 2, 3, 5, 6, 127, 128, 255, 256, 2**16, 2**32, 2**63 - 1, 2**63]
TEXTS = [
    "",
    "TEL08JUN",
    "TEL08JUL",
    "T\xe9L",
    "\xe9" * 32,
    *("x" * n for n in (31, 32, 33, 64, 65)),
]
VALUES = [*NUMBERS, *TEXTS, None, True, False, 1.0, b"TEL08JUN", [], dt.date(2008, 4, 14)]


@pytest.mark.parametrize("request_", USUAL)
def test_it_takes_what_the_client_library_sends(request_):
    assert fields_of(FastDecoder().scan(encode(request_))) == fields_of(parse_request(request_))


def test_a_ticket_has_every_field_of_an_order():
    ticket = parse_request(structs.replace(FULL, until=dt.date(2008, 4, 14)))
    plain = fields_of(parse_request(USUAL[0]))[1]
    assert len(plain) == len(NewOrder.__struct_fields__)
    assert [name for name, value in fields_of(ticket)[1].items() if value == plain[name]] == [
        "symbol"
    ]


def damaged(chance):
    fields = msgpack.decode(encode(chance.choice(USUAL)))
    for _ in range(chance.randrange(3)):
        fields[chance.randrange(len(fields))] = chance.choice(VALUES)
    if chance.random() < 0.3:
        fields = [*fields, None][: chance.randrange(len(fields) + 2)]
    payload = bytearray(msgpack.encode(fields))
    if chance.random() < 0.3:
        at = chance.randrange(len(payload) + 1)
        marks = [0x90, 0xA0, 0xC0, 0xC3, 0xCC, 0xCD, 0xCF, 0xD9, 0xDC, chance.randrange(256)]
        payload[at : at + chance.randrange(3)] = chance.choices(marks, k=chance.randrange(3))
    return bytes(payload)


def test_whatever_it_takes_is_read_the_same_from_the_journal():
    chance, scanner = random.Random(1), FastDecoder()
    tickets = [each for _ in range(30_000) if (each := scanner.scan(damaged(chance)))]
    assert 5000 < len(tickets) < 15_000
    requests = [decode_request(ticket.encoded()) for ticket in tickets]
    assert list(map(fields_of, tickets)) == [fields_of(parse_request(each)) for each in requests]
    requests.append(RefusedRequest(1, "TEL08JUN", 1, "no"))
    tickets.append(parse_request(requests[-1]))
    journaled = msgpack.encode(packed(7, "ana", tickets))
    assert msgpack.decode(journaled, type=SubmitRequests) == SubmitRequests(7, "ana", requests)
