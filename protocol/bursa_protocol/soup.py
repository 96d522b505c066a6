"""SoupBinTCP 3.00 packets. Each has a big-endian 16-bit length, a type byte and a payload."""

from typing import Final, NamedTuple

from bursa_protocol.deframer import Deframer
from bursa_protocol.message import ProtocolError

LOGIN: Final = 0x4C  # L
REQUEST: Final = 0x55  # U
CLIENT_HEARTBEAT: Final = 0x52  # R
LOGOUT: Final = 0x4F  # O
ACCEPTED: Final = 0x41  # A
REJECTED: Final = 0x4A  # J
REPORT: Final = 0x53  # S
# An unsequenced report, which is not part of the user's stream. It answers an observer's query.
ASIDE: Final = 0x55  # U
SERVER_HEARTBEAT: Final = 0x48  # H
END_OF_SESSION: Final = 0x5A  # Z
TEXT: Final = 0x2B  # +

NOT_AUTHORIZED: Final = b"A"
NO_SUCH_SESSION: Final = b"S"

HEARTBEAT_S: Final = 1
TIMEOUT_S: Final = 15
MAX_CLIENT_PACKET_BYTES: Final = 1024
# The widths of a login request's fields. See login_options.py for longer names and passwords.
USER_CHARS: Final = 6
PASSWORD_CHARS: Final = 10
# A login whose session name starts with this prefix is an observer. It can only read and query, and
# it does not replace the user's own connection. An older server finds no such session, so it does
# not disconnect the user.
OBSERVER: Final = "?"


class Login(NamedTuple):
    """A login request. A blank session is the current one, and sequence 0 is the next report."""

    user: str
    password: str
    session: str = ""
    sequence: int = 0

    def __repr__(self) -> str:
        return f"Login({self.user!r}, ..., {self.session!r}, {self.sequence})"


def packet(kind: int, payload: bytes = b"") -> bytes:
    """Frames a payload as a packet of the given type."""
    return (len(payload) + 1).to_bytes(2, "big") + bytes((kind,)) + payload


def split(data: bytes) -> tuple[list[tuple[int, bytes]], bytes]:
    """Returns the type and payload of each whole packet in `data`, and the bytes left over.

    Raises ProtocolError if a packet's length is 0.
    """
    deframer = Deframer()
    deframer.feed(bytes(data))
    return deframer.take_all(), deframer.rest()


def login_packet(login: Login) -> bytes:
    """Encodes a login request. Raises ValueError if a field is too long or is not ASCII."""
    fields = (
        _field("user", login.user, USER_CHARS).ljust(USER_CHARS),
        _field("password", login.password, PASSWORD_CHARS).ljust(PASSWORD_CHARS),
        _field("session", login.session, 10).rjust(10),
        _field("sequence", str(login.sequence), 20).rjust(20),
    )
    return packet(LOGIN, b"".join(fields))


def parse_login(payload: bytes) -> Login:
    """Decodes the payload of a login request. Raises ProtocolError if it is malformed."""
    # Version 4.10 appends a five-byte heartbeat time-out, which has no effect here.
    if len(payload) not in (46, 51):
        raise ProtocolError(f"a login holds 46 bytes, not {len(payload)}")
    user, password, session = _text(payload[:6]), _text(payload[6:16]), _text(payload[16:26])
    return Login(user, password, session, _number(payload[26:46]))


def accepted_packet(session: str, sequence: int) -> bytes:
    """Encodes the acceptance of a login. `sequence` is the number of the next report."""
    return packet(ACCEPTED, f"{session:>10}{sequence:>20}".encode("ascii"))


def parse_accepted(payload: bytes) -> tuple[str, int]:
    """Returns the session and the number of the next report. Raises ProtocolError if malformed."""
    if len(payload) != 30:
        raise ProtocolError(f"a login acceptance holds 30 bytes, not {len(payload)}")
    return _text(payload[:10]), _number(payload[10:])


def _field(name: str, value: str, width: int) -> bytes:
    if len(value) > width or not value.isascii():
        raise ValueError(f"the {name} must be at most {width} ASCII characters")
    return value.encode("ascii")


def _text(field: bytes) -> str:
    if not field.isascii():
        raise ProtocolError("a login field is not ASCII")
    return field.strip(b" \0").decode("ascii")


def _number(field: bytes) -> int:
    digits = _text(field) or "0"
    if not digits.isdigit():
        raise ProtocolError("the sequence number is not made of digits")
    return int(digits)
