"""Runs `bursa fix`, and connects a minimal blocking FIX client to it.

The client in `tests/fix` needs QuickFIX and private modules of the server. This one needs neither,
so it also runs on an earlier release and on the built wheel. Messages are written in the same way,
as the message type followed by the fields: `D 11=a 55=ES24MAR`.
"""

import datetime as dt
import select
import socket
import subprocess
from contextlib import contextmanager

from bursa_protocol import Address
from tests.support.waiting import TIMEOUT_S
from tests.upgrade.specimen import BURSA

_SOH = "\x01"


@contextmanager
def bridge(directory):
    """Yields the bridge's process and its address. The process is killed at the end."""
    command = [*BURSA, "fix", directory, "--listen", "127.0.0.1:0", "--with-parent"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert select.select([process.stdout], [], [], TIMEOUT_S)[0], "the bridge is silent"
            line = process.stdout.readline()
            assert line, f"the bridge did not start: {process.stderr.read()}"
            yield process, Address.parse(line.split()[-1])
        finally:
            process.kill()


def fields(message):
    """Returns the tags and values of a received message as a list of pairs, in their order."""
    return [tuple(field.split("=", 1)) for field in message.split(_SOH)[:-1]]


class FixClient:
    """One connection. It checks that the bridge's sequence numbers have no gaps."""

    def __init__(self, address, user, next_out=1, next_in=1):
        self.user, self.next_out, self.next_in = user, next_out, next_in
        self.received = []
        self._socket = socket.create_connection(address, TIMEOUT_S)
        self._buffer = b""

    def close(self):
        self._socket.close()

    def log_on(self, password):
        self.send_and_expect(f"A 98=0 108=300 554={password}", "A")

    def send(self, text):
        now = f"{dt.datetime.now(dt.UTC):%Y%m%d-%H:%M:%S}"
        kind, *rest = text.replace("60=NOW", f"60={now}").split()
        header = [f"35={kind}", f"34={self.next_out}", f"49={self.user}", f"52={now}", "56=BURSA"]
        body = "".join(field + _SOH for field in header + rest)
        data = f"8=FIX.4.4{_SOH}9={len(body)}{_SOH}{body}".encode()
        self._socket.sendall(data + b"10=%03d\x01" % (sum(data) % 256))
        self.next_out += 1

    def receive(self):
        """Returns the text of the next message, whatever its sequence number."""
        while (at := self._buffer.find(b"\x0110=")) < 0 or len(self._buffer) < at + 8:
            data = self._socket.recv(1 << 16)
            assert data, "the bridge closed the connection"
            self._buffer += data
        message, self._buffer = self._buffer[: at + 8], self._buffer[at + 8 :]
        return message.decode()

    def expect(self, *wanted):
        """Checks the type and the given fields of the next messages, and returns the last one."""
        for each in wanted:
            kind, *pairs = each.split()
            expected = dict(pair.split("=") for pair in pairs)
            expected |= {"35": kind, "34": str(self.next_in)}
            self.received.append(self.receive())
            message = dict(fields(self.received[-1]))
            assert expected.items() <= message.items(), f"expected {expected}, not {message}"
            self.next_in += 1
        return message

    def send_and_expect(self, text, *wanted):
        self.send(text)
        return self.expect(*wanted)
