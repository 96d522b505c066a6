"""The schema, the conformance recording and the dissector that `bursa feed-kit` writes."""

import json
import shutil
import subprocess
from decimal import Decimal

import msgspec
import pytest

from bursa_cli.feed.conformance import ConformanceRunner
from bursa_client import FeedRecording
from bursa_client.recording.file_format import read_entries
from bursa_protocol import EventEnded, OrderAdded, encode, mold, soup
from bursa_protocol.units import FINE
from tests.protocol.test_messages import REPORTS, REQUESTS, UPDATES
from tests.protocol.test_wireshark import CLIENT, GATEWAY, Capture
from tests.support.cli import run_cli

SAMPLES = [message for message, _ in (*REQUESTS, *REPORTS, *UPDATES)]
SAMPLES += [each.Fine(*msgspec.structs.astuple(each)) for each in SAMPLES if each.Fine]
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kit")
    assert run_cli("feed-kit", folder).code == 0
    return folder


def test_the_schema_alone_decodes_every_message(kit):
    schema = json.loads((kit / "schema.json").read_text())
    kinds = {kind["tag"]: kind for kind in schema["messages"]}
    for message in SAMPLES:
        tag, *values = msgspec.msgpack.decode(encode(message))
        kind = kinds.pop(tag)
        assert (kind["name"], kind["fine"]) == (type(message).__name__, message.scale is FINE)
        for field, value in zip(kind["fields"], values, strict=True):
            actual = getattr(message, field["name"])
            if value is None:
                assert field["nullable"]
            elif field["type"] == "code":
                assert schema["codes"][field["codes"]][str(value)] == str(actual)
            elif "decimals" in field:
                assert Decimal(value).scaleb(-field["decimals"]) == actual
            elif field["type"] != "array":
                assert value == msgspec.to_builtins(actual)
    assert [kind["name"] for kind in kinds.values()] == ["EventEnded", "SettlementRecord"]


def test_the_expected_books_are_the_market_s(kit):
    lines = map(json.loads, (kit / "conformance-books.jsonl").read_text().splitlines())
    expected = {(line["session"], line["sequence"]): line["books"] for line in lines}
    runner, last_positions = ConformanceRunner(), {}
    for entry in runner.entries():
        books = {
            each.symbol: {
                name: [
                    [o.ref, o.limit_price() * FINE.one // each.scale.one, o.displayed]
                    for o in side.orders()
                ]
                for name, side in (("bids", each.book.bids), ("asks", each.book.asks))
            }
            for each in runner.market.instruments()
        }
        # The market runs a whole line of the script ahead, so only a line's end is comparable.
        last_positions[json.dumps(books)] = entry.session, entry.sequence + len(entry.messages) - 1
    compared = [expected[at] == json.loads(books) for books, at in list(last_positions.items())[1:]]
    assert (all(compared), len(compared) > 15) == (True, True)


def test_the_recording_has_the_hard_cases(kit):
    updates = [row.update for row in FeedRecording(kit / "conformance.rec")]
    kinds = {type(update).__name__ for update in updates}
    assert kinds >= {"OrderResized", "SpreadOrderResized", "SpreadDelisted", "Delisted", "DayEnded"}
    assert kinds >= {"Indicative", "Implied", "TradeBusted", "Settlement", "SpreadTrade"}
    added = [update for update in updates if isinstance(update, OrderAdded)]
    assert any(each.before for each in added)
    assert any(each.scale is FINE for each in added)


def tshark(kit, capture, *options):
    command = ["tshark", "-n", "-X", f"lua_script:{kit}/bursa.lua", "-r", capture, *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Lua" in done.stderr) == (0, False), done.stderr
    return done.stdout


def shown(value):
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if isinstance(value, bool):
        return str(value).lower()
    return "nil" if value is None else str(value)


@needs_tshark
def test_tshark_shows_each_field_of_every_message(kit, tmp_path):
    capture = Capture()
    for message in SAMPLES:
        packet = soup.packet(soup.REPORT, encode(message))
        # A packet may be split between two segments.
        capture.tcp(GATEWAY, CLIENT, packet[:4])
        capture.tcp(GATEWAY, CLIENT, packet[4:])
    capture.udp(mold.pack_header("20080414", 1, 1) + mold.block(encode(EventEnded())[:-1]))
    (tmp_path / "all.pcap").write_bytes(capture.data)
    _, *sections, damaged = tshark(kit, tmp_path / "all.pcap", "-O", "bursa").split("\nBursa")
    assert "Malformed message" in damaged
    for message, section in zip(SAMPLES, sections, strict=True):
        lines = [line.strip() for line in section.splitlines()]
        assert lines[0] == f", {type(message).__name__}"
        for name in (field.removesuffix("_units") for field in message.__struct_fields__):
            if name == "time":
                assert f"time: {message.when:%Y-%m-%dT%H:%M:%S.%f}" in section
            elif not isinstance(value := getattr(message, name), tuple):
                assert f"{name}: {shown(value)}".strip() in lines, section


@needs_tshark
def test_a_capture_holds_the_snapshot_and_each_datagram_at_its_time(kit, tmp_path):
    assert run_cli("pcap", kit / "conformance.rec", tmp_path / "a.pcap").code == 0
    fields = ("frame.time_epoch", "ip.checksum.status", "bursa.mold.sequence", "bursa.tag")
    options = [word for field in fields for word in ("-e", field)]
    options += ["-T", "fields", "-o", "ip.check_checksum:TRUE", "-Y", "bursa && !_ws.malformed"]
    rows = [line.split("\t") for line in tshark(kit, tmp_path / "a.pcap", *options).splitlines()]
    rows[0][3] = rows[0][3].removeprefix("214,")
    assert rows == [
        [
            f"{Decimal(entry.received).scaleb(-9):f}",
            "1",
            str(entry.sequence),
            ",".join(str(msgspec.msgpack.decode(each)[0]) for each in entry.messages),
        ]
        for entry in read_entries(kit / "conformance.rec")
    ]
