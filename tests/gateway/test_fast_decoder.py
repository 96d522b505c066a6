"""The gateway's fast decoder must read each request exactly as msgspec does, or not at all."""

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
from bursa_protocol.order_terms import ORDER_TERMS, TermKind
from bursa_server.engine.replica import pack_requests
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.market.inputs.commands import RefusedRequest, SubmitRequests
from bursa_server.market.inputs.parsed_requests import parse_request
from tests.fuzz.packets import fields_of

# The fields of an order that the fast decoder reads. Any appended later are left to msgspec.
FAST_FIELDS = (
    *(2**63 - 1, "TEL08JUN", Side.SELL, 200, 2**32, "a" * 32, TimeInForce.FOK, OrderType.UNPRICED),
    *(None, 70_000, 300, 127, True, SelfTrade.CANCEL_RESTING, "\N{EURO SIGN}" * 21, True),
)
FULL = NewOrder(*FAST_FIELDS)
USUAL = [
    NewOrder(1, "TEL08JUN", Side.BUY, 1, 390_000),
    NewOrder(128, "TEL08SEP", Side.BUY, 1, None, type=OrderType.MARKET, tif=TimeInForce.IOC),
    FULL,
    Cancel(65_536, "TEL08JUN", 1),
    Cancel(3, "", 1, "x" * 64),
    Amend(4, "T\N{LATIN SMALL LETTER E WITH ACUTE}L", 1, 0, 5, 6, 7),
    Amend(5, "T" * 32, 1, label="x"),
    NewOrder.Fine(6, "6E25MAR", Side.BUY, 1, 104_005_000),
    NewOrder.Fine(*FAST_FIELDS),
    Amend.Fine(7, "6E25MAR", 6, 2, 10**14, 2**32, None),
]
NUMBERS = [-(2**63), -1, 0, 1, 2, 3, 5, 6, 127, 128, 255, 256, 2**16, 2**32, 2**63 - 1, 2**63]
# The tags of the fine forms, and one that no request has.
NUMBERS += [1001, 1002, 1003]
TEXTS = [
    "",
    "TEL08JUN",
    "TEL08JUL",
    "T\xe9L",
    "\xe9" * 32,
    *("x" * n for n in (31, 32, 33, 64, 65)),
]
VALUES = [*NUMBERS, *TEXTS, None, True, False, 1.0, b"TEL08JUN", [], dt.date(2008, 4, 14)]


def wire_fields(request):
    """Returns the tag and the fields, without any term that follows `FAST_FIELDS`."""
    return msgpack.decode(encode(request))[: 1 + len(FAST_FIELDS)]


@pytest.mark.parametrize("request_", USUAL)
def test_it_decodes_what_the_client_library_sends(request_):
    payload = msgpack.encode(wire_fields(request_))
    assert fields_of(FastDecoder().decode(payload)) == fields_of(parse_request(request_))


def test_it_tells_the_fine_form_from_the_standard_one():
    decoder, fine = FastDecoder(), NewOrder.Fine(*FAST_FIELDS)
    sent = [fine, FULL, Amend.Fine(1, "X", 1), Amend(1, "X", 1)]
    parsed = [decoder.decode(msgpack.encode(wire_fields(each))) for each in sent]
    assert [each.is_fine for each in parsed] == [True, False, True, False]


def other_than_default(term):
    if term.codes:
        return next(code for code in term.codes if code != term.default)
    values = {
        TermKind.FLAG: not term.default,
        TermKind.DATE: dt.date(2008, 4, 14),
        TermKind.TEXT: "x",
    }
    return values.get(term.kind, 7)


def test_a_parsed_order_has_every_field_of_an_order():
    terms = {term.field: other_than_default(term) for term in ORDER_TERMS}
    parsed = parse_request(structs.replace(NewOrder.Fine(*FAST_FIELDS), **terms))
    plain = fields_of(parse_request(USUAL[0]))[1]
    # The one further field says which form the order had.
    assert len(plain) == len(NewOrder.__struct_fields__) + 1
    assert [name for name, value in fields_of(parsed)[1].items() if value == plain[name]] == [
        "symbol"
    ]


def test_an_order_with_an_appended_field_is_left_to_msgspec():
    assert FastDecoder().decode(msgpack.encode([*wire_fields(FULL), 1])) is None


def damaged(rng):
    fields = wire_fields(rng.choice(USUAL))
    for _ in range(rng.randrange(3)):
        fields[rng.randrange(len(fields))] = rng.choice(VALUES)
    if rng.random() < 0.3:
        fields = [*fields, None][: rng.randrange(len(fields) + 2)]
    payload = bytearray(msgpack.encode(fields))
    if rng.random() < 0.3:
        at = rng.randrange(len(payload) + 1)
        marks = [0x90, 0xA0, 0xC0, 0xC3, 0xCC, 0xCD, 0xCF, 0xD9, 0xDC, rng.randrange(256)]
        payload[at : at + rng.randrange(3)] = rng.choices(marks, k=rng.randrange(3))
    return bytes(payload)


def test_whatever_it_decodes_is_read_the_same_from_the_journal():
    rng, decoder = random.Random(1), FastDecoder()
    parsed_requests = [each for _ in range(30_000) if (each := decoder.decode(damaged(rng)))]
    assert 5000 < len(parsed_requests) < 15_000
    requests = [decode_request(parsed.encoded()) for parsed in parsed_requests]
    assert list(map(fields_of, parsed_requests)) == [
        fields_of(parse_request(each)) for each in requests
    ]
    requests.append(RefusedRequest(1, "TEL08JUN", 1, "no"))
    parsed_requests.append(parse_request(requests[-1]))
    journaled = msgpack.encode(pack_requests(7, "ana", parsed_requests))
    assert msgpack.decode(journaled, type=SubmitRequests) == SubmitRequests(7, "ana", requests)
