"""tshark reads what a real server sent and received, wrapped here as a capture file."""

import asyncio
import shutil
import socket
import struct
import subprocess

import pytest

from bursa_protocol import Address, mold, soup
from tests.support.constants import PASSWORD, TODAY
from tests.support.raw_client import buy, request_packet, sell
from tests.support.raw_feed import next_non_heartbeat, receive

GATEWAY, FEED, CLIENT = 7100, 7101, 40_000
REMARK = "(Comment/Comment): Number of Requested Messages"
_RAW_IP = 101


class Capture:
    def __init__(self):
        self.data = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 18, _RAW_IP)
        self._sent = {}

    def tcp(self, source, target, payload):
        sequence = self._sent.get((source, target), 1)
        acknowledged = self._sent.get((target, source), 1)
        self._sent[source, target] = sequence + len(payload)
        header = struct.pack(">HHIIBBH4x", source, target, sequence, acknowledged, 80, 24, 65535)
        self._add(socket.IPPROTO_TCP, header + payload)

    def udp(self, payload):
        self._add(socket.IPPROTO_UDP, struct.pack(">4H", 7102, FEED, 8 + len(payload), 0) + payload)

    def _add(self, protocol, segment):
        hosts = socket.inet_aton("127.0.0.1") * 2
        packet = struct.pack(">BxH4xBB2x", 0x45, 20 + len(segment), 64, protocol) + hosts + segment
        self.data += struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet


async def send_packets(venue, capture, port, *packets):
    """Sends and captures the packets on a new connection, and returns the connection."""
    raw = await venue.open_connection()
    for data in packets:
        raw.write(data)
        capture.tcp(port, GATEWAY, data)
    return raw


async def capture_replies(raw, capture, port):
    data = await raw.reader.read()
    for kind, payload in soup.split(data)[0]:
        capture.tcp(GATEWAY, port, soup.packet(kind, payload))


async def record_a_day(venue, udp):
    capture, group, requester = Capture(), udp(venue.destination), udp()
    alice = soup.login_packet(soup.Login("alice", PASSWORD, "", 1))
    orders = [request_packet((buy if id % 2 else sell)(id)) for id in range(1, 41)]
    conversations = [
        [soup.login_packet(soup.Login("alice", "wrong"))],
        [alice, *orders, soup.packet(soup.CLIENT_HEARTBEAT), soup.packet(soup.LOGOUT)],
        [alice, soup.packet(soup.REQUEST, b"?")],
    ]
    for port, packets in enumerate(conversations, CLIENT):
        await capture_replies(await send_packets(venue, capture, port, *packets), capture, port)
    await venue.go_to("2008-04-15T00:00")
    replay = soup.login_packet(soup.Login("alice", PASSWORD, TODAY, 1))
    await capture_replies(
        await send_packets(venue, capture, CLIENT + 9, replay), capture, CLIENT + 9
    )

    requester.sendto(mold.pack_header(TODAY, 1, 100), Address.parse(venue.feed))
    datagrams = [await receive(requester)]
    while mold.parse_header(datagrams[-1]).messages != mold.END_OF_SESSION:
        datagrams.append(await next_non_heartbeat(group))
    while mold.parse_header(datagrams[-1]).messages != mold.HEARTBEAT:
        datagrams.append(await receive(group))
    for datagram in datagrams:
        capture.udp(datagram)
    return capture, datagrams


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
async def test_tshark_decodes_both_protocols(venue, udp, tmp_path):
    capture, datagrams = await record_a_day(venue, udp)
    # A control, last in the file: tshark does object to a datagram that is cut short.
    capture.udp(datagrams[0][:-5])
    (tmp_path / "day.pcap").write_bytes(capture.data)
    command = ["tshark", "-n", "-r", tmp_path / "day.pcap", "-T", "fields"]
    command += ["-d", f"tcp.port=={GATEWAY},soupbintcp", "-d", f"udp.port=={FEED},moldudp64"]
    for field in ("soupbintcp.packet_type", "moldudp64.sequence", "_ws.malformed", "_ws.expert"):
        command += ["-e", field]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *frames, control = [line.split("\t") for line in done.stdout.splitlines()]
    assert any(control[2:])
    # Its one remark: it takes the 20 bytes that end a session for a request, as they look alike.
    assert [frame[2:] for frame in frames if any(frame[2:]) and REMARK not in frame[3]] == []
    assert not any(frame[2] for frame in frames)
    assert {frame[0].strip("'") for frame in frames[: -len(datagrams)]} == set("LURO" + "AJSHZ+")
    assert [int(frame[1]) for frame in frames[-len(datagrams) :]] == [
        mold.parse_header(datagram).sequence for datagram in datagrams
    ]
