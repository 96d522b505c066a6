"""A blocking client for the gateway and the feed, which returns the exact bytes that a server sent.

It uses only the public protocol, so it works with every release.
"""

import socket
from contextlib import closing

from bursa_protocol import Address, DayEnded, decode_report, decode_update, encode, mold, soup
from tests.support.waiting import TIMEOUT_S


class BlockingClient:
    """One user's login at the gateway. It reads from the socket only when a method needs to."""

    def __init__(self, gateway, user, password, session="", sequence=0):
        self.user = user
        self._socket = socket.create_connection(Address.parse(gateway), TIMEOUT_S)
        self._packets = self._read()
        login = soup.Login(user, password, session, sequence)
        self._socket.sendall(soup.login_packet(login))
        assert next(self._packets)[0] == soup.ACCEPTED, f"{user} could not log in"

    def close(self):
        self._socket.close()

    def _read(self):
        rest = b""
        while data := self._socket.recv(1 << 16):
            packets, rest = soup.split(rest + data)
            yield from packets

    def send(self, request):
        payload = request if isinstance(request, bytes) else encode(request)
        self._socket.sendall(soup.packet(soup.REQUEST, payload))

    def send_heartbeat(self):
        self._socket.sendall(soup.packet(soup.CLIENT_HEARTBEAT))

    def answer(self, id):
        """Returns the answer to a request, or None if the server closes the connection first."""
        for kind, payload in self._packets:
            report = decode_report(payload) if kind == soup.REPORT else None
            if getattr(report, "id", 0) == id and report.user == self.user:
                return report
        return None

    def replayed(self):
        """Returns the encoded reports up to the first heartbeat or the end of the session."""
        payloads = []
        for kind, payload in self._packets:
            if kind != soup.REPORT:
                break
            payloads.append(payload)
        return payloads

    def log_out(self):
        self._socket.sendall(soup.packet(soup.LOGOUT))
        list(self._packets)
        self.close()


def stream(sandbox, user, session):
    """Returns all of a user's encoded reports of one session."""
    password = sandbox.passwords[user]
    with closing(BlockingClient(sandbox.gateway, user, password, session, 1)) as client:
        return client.replayed()


def reports(sandbox, user, session=""):
    """Returns a user's decoded reports of one session, which by default is the current one."""
    return [decode_report(payload) for payload in stream(sandbox, user, session)]


def snapshot(sandbox):
    """Returns the snapshot service's greeting, followed by the messages of its snapshot."""
    with socket.create_connection(Address.parse(sandbox.feed), TIMEOUT_S) as service:
        service.sendall(mold.SNAPSHOT_REQUEST)
        greeting, *blocks = mold.split(service.makefile("rb").read())[0]
    return [greeting, *blocks[1:-1]]


def feed(sandbox, session):
    """Returns all of a session's encoded market data, which it requests by retransmission."""
    channel = decode_update(snapshot(sandbox)[0])
    messages = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as requester:
        requester.settimeout(TIMEOUT_S)
        requester.connect(Address.parse(sandbox.feed))
        while (session, len(messages) + 1) != (channel.session, channel.sequence):
            requester.send(mold.pack_header(session, len(messages) + 1, 1000))
            messages += mold.parse_datagram(requester.recv(2048))[1]
            if isinstance(decode_update(messages[-1]), DayEnded):
                break
    return messages
