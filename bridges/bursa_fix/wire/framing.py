"""Where messages begin and end."""

import re
from typing import Final

SOH: Final = "\x01"
VERSION: Final = "FIX.4.4"
OUR_NAME: Final = "BURSA"
MAX_BODY_BYTES: Final = 16_384

_START: Final = b"8=FIX"
_HEAD: Final = re.compile(rb"8=FIX[^\x01]{0,8}\x019=(\d{1,9})\x01(?=35=[^\x01])")
_LONGEST_HEAD: Final = 30
_TRAILERS: Final = [b"\x0110=%03d\x01" % checksum for checksum in range(256)]


class TooLongError(Exception):
    """A message says that it is longer than the limit."""


class Deframer:
    """Skips what is garbled, as the standard asks: the gap in the numbers brings it again."""

    def __init__(self) -> None:
        self.has_skipped = False
        self._data = b""
        self._at = 0

    def __len__(self) -> int:
        return len(self._data) - self._at

    def feed(self, data: bytes) -> None:
        self._data, self._at = self._data[self._at :] + data, 0

    def take(self) -> str | None:
        """The next whole message without its CheckSum, or None until more has come."""
        data = self._data
        while True:
            start = self._at
            head = _HEAD.match(data, start)
            if head is not None:
                length = int(head[1])
                if length > MAX_BODY_BYTES:
                    raise TooLongError(f"BodyLength {length} is over the limit of {MAX_BODY_BYTES}")
                end = head.end() + length
                if len(data) < end + 7:
                    return None
                # The sum comes last, so that a run of false starts costs little.
                if data.startswith(b"\x0110=", end - 1):
                    message = data[start:end]
                    if data.startswith(_TRAILERS[sum(message) & 255], end - 1):
                        self._at = end + 7
                        return message.decode("latin-1")
                    start = end
            elif len(data) - start < _LONGEST_HEAD:
                return None
            self.has_skipped = True
            found = data.find(_START, start + 1)
            self._at = found if found >= 0 else len(data) - len(_START)


def frame(user: str, number: int, kind: str, time: str, body: str, first_sent: str = "") -> bytes:
    """One message to `user`. With `first_sent` it is marked as a possible duplicate."""
    again = f"43=Y\x01122={first_sent}\x01" if first_sent else ""
    rest = f"35={kind}\x0134={number}\x0149={OUR_NAME}\x0152={time}\x0156={user}\x01{again}{body}"
    message = f"8={VERSION}\x019={len(rest)}\x01{rest}".encode("latin-1")
    return b"%b10=%03d\x01" % (message, sum(message) & 255)
