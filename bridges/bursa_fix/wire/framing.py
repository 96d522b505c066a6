"""Finds the messages in a byte stream, and adds the header and trailer to outgoing messages."""

import re
from typing import Final

SOH: Final = "\x01"
BEGIN_STRING: Final = "FIX.4.4"
OUR_COMP_ID: Final = "BURSA"
MAX_BODY_BYTES: Final = 16_384

_START: Final = b"8=FIX"
_HEAD: Final = re.compile(rb"8=FIX[^\x01]{0,8}\x019=(\d{1,9})\x01(?=35=[^\x01])")
_LONGEST_HEAD: Final = 30
_TRAILERS: Final = [b"\x0110=%03d\x01" % checksum for checksum in range(256)]


class BodyTooLongError(Exception):
    """A message's BodyLength is over the limit."""


class FixDeframer:
    """Splits the received bytes into messages.

    It skips garbled data, as the standard requires. That leaves a gap in the sequence numbers, so
    the client resends the message.
    """

    def __init__(self) -> None:
        self.has_skipped = False
        self._data = b""
        self._position = 0

    def __len__(self) -> int:
        return len(self._data) - self._position

    def feed(self, data: bytes) -> None:
        self._data, self._position = self._data[self._position :] + data, 0

    def next_text(self) -> str | None:
        """Returns the next whole message without its CheckSum, or None if more bytes are needed.

        Raises BodyTooLongError as soon as it reads a BodyLength that is over the limit.
        """
        data = self._data
        while True:
            start = self._position
            head = _HEAD.match(data, start)
            if head is not None:
                length = int(head[1])
                if length > MAX_BODY_BYTES:
                    raise BodyTooLongError(
                        f"BodyLength {length} is over the limit of {MAX_BODY_BYTES}"
                    )
                end = head.end() + length
                if len(data) < end + 7:
                    return None
                # The checksum is computed last, so that many false message starts cost little time.
                if data.startswith(b"\x0110=", end - 1):
                    message = data[start:end]
                    if data.startswith(_TRAILERS[sum(message) & 255], end - 1):
                        self._position = end + 7
                        return message.decode("latin-1")
                    start = end
            elif len(data) - start < _LONGEST_HEAD:
                return None
            self.has_skipped = True
            found = data.find(_START, start + 1)
            self._position = found if found >= 0 else len(data) - len(_START)


def frame(
    user: str, number: int, msg_type: str, time: str, body: str, orig_sending_time: str = ""
) -> bytes:
    """Returns a complete message to `user`, with its header and CheckSum.

    If `orig_sending_time` is given, the message is marked as a possible duplicate.
    """
    poss_dup = f"43=Y\x01122={orig_sending_time}\x01" if orig_sending_time else ""
    rest = (
        f"35={msg_type}\x0134={number}\x0149={OUR_COMP_ID}\x0152={time}\x0156={user}\x01"
        f"{poss_dup}{body}"
    )
    message = f"8={BEGIN_STRING}\x019={len(rest)}\x01{rest}".encode("latin-1")
    return b"%b10=%03d\x01" % (message, sum(message) & 255)
