"""Fuzzes order-entry packets in both directions.

The first byte of an input selects the direction and the size of each read. Every request that the
gateway accepts must also pass through the market, the journal and the client without an error.
"""

from contextlib import suppress

from bursa_protocol import ProtocolError, decode_report, soup
from bursa_protocol.codec import encode
from bursa_protocol.deframer import Deframer
from bursa_server.gateway.decoding import take_requests
from bursa_server.gateway.fast_decoder import FastDecoder
from bursa_server.gateway.refusals import request_or_refusal
from bursa_server.market import invariants
from bursa_server.market.inputs.commands import SubmitRequests
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.inputs.terms import OrderTerms
from tests.fuzz import specimen


def seeds():
    yield b"\x00" + soup.login_packet(soup.Login("ana", "secret", "20080414", 7))
    packets = [soup.packet(soup.REQUEST, encode(each)) for each in specimen.requests(100)]
    for packet in (*packets, b"".join(packets)):
        yield b"\x10" + packet
    yield b"\x01" + soup.accepted_packet("20080414", 1)
    for batch, _ in specimen.history():
        for session_batch in batch.sessions:
            for run in (run for runs in session_batch.reports.values() for run in runs):
                for kind, payload in soup.split(run.data)[0]:
                    yield b"\x01" + soup.packet(kind, payload)


def check(data):
    if data and data[0] & 1:
        _as_client(data[1:])
    elif data:
        requests = _as_gateway(data[1:], read_bytes=data[0] + 1)
        assert requests == _as_gateway(data[1:], read_bytes=len(data)), "reads change the meaning"
        if requests:
            _execute(requests)


def _as_client(data):
    with suppress(ProtocolError):
        for kind, payload in soup.split(data)[0]:
            if kind == soup.ACCEPTED:
                soup.parse_accepted(payload)
            else:
                repr(decode_report(payload))


def _as_gateway(data, read_bytes):
    frames = Deframer(soup.MAX_CLIENT_PACKET_BYTES)
    requests, decoder = [], FastDecoder()
    with suppress(ProtocolError):
        for start in range(0, len(data), read_bytes):
            frames.feed(data[start : start + read_bytes])
            while frames.has_packet():
                if taken := take_requests(frames, 3, decoder):
                    requests += map(_checked_request, taken)
                    continue
                kind, payload = frames.take()
                if kind == soup.LOGIN:
                    login = soup.parse_login(payload)
                    assert soup.parse_login(soup.login_packet(login)[3:]) == login
                elif kind == soup.REQUEST:
                    requests.append(request_or_refusal(payload))
    return requests


def _checked_request(parsed):
    """Returns the request's struct, after checking that msgspec reads it as the gateway did."""
    request = parsed.request()
    assert fields_of(parsed) == fields_of(parse_request(request))
    return request


def fields_of(parsed):
    fields = _attributes(parsed)
    if "terms" in fields:
        fields |= _attributes(fields.pop("terms") or OrderTerms())
    return type(parsed), {name: repr(value) for name, value in fields.items()}


def _attributes(instance):
    """Returns the public attributes. It uses `dir`, since compiled objects have no `__dict__`."""
    values = {name: getattr(instance, name) for name in dir(instance) if not name.startswith("_")}
    return {name: value for name, value in values.items() if not callable(value)}


def _execute(requests):
    replica = specimen.opened()
    replica.apply(SubmitRequests(specimen.NOW, "ana", requests))
    batch, record = replica.build_record()
    assert not invariants.violations(replica.market)
    specimen.opened().replay(record)
    sent = b"".join(run.data for run in batch.sessions[0].reports["ana"])
    reports = [decode_report(payload) for _, payload in soup.split(sent)[0]]
    answered = [report.id for report in reports if getattr(report, "id", 0)]
    assert answered == [request.id for request in requests], "each request gets one answer"
