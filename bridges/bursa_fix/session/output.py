"""The items in a session's output, and the answer to a resend request."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

from bursa_fix.wire.dictionary import ADMINISTRATIVE, TAGS, MsgType
from bursa_fix.wire.framing import frame
from bursa_fix.wire.message import body

# The MsgSeqNum, MsgType, SendingTime and body of a message. A resend has exactly the same body.
SentMessage = tuple[int, str, str, str]

# These messages are of no use later, so they are not stored. In a resend, a gap fill replaces them.
_GAP_FILLED_TYPES: Final = ADMINISTRATIVE - {MsgType.REJECT} | {
    MsgType.MARKET_DATA_SNAPSHOT_FULL_REFRESH,
    MsgType.MARKET_DATA_INCREMENTAL_REFRESH,
    MsgType.SECURITY_STATUS,
    MsgType.TRADING_SESSION_STATUS,
}
# The answer to a mass status request is not stored either, because it can be very large.
_MASS_STATUS_FIELD: Final = f"\x01{TAGS['MassStatusReqID']}="


def is_stored(message: SentMessage) -> bool:
    """Returns whether a message is kept, so that it can be sent again."""
    return message[1] not in _GAP_FILLED_TYPES and _MASS_STATUS_FIELD not in message[3]


class ResendRange(NamedTuple):
    """Tells the connection to resend the messages from `first` to `last`, inclusive."""

    first: int
    last: int


@dataclass
class SeqNumReset:
    """Marks a reset of the sequence numbers. `offset` is the new `FixDelivery.offset`."""

    offset: int


SessionOutput = SentMessage | ResendRange | SeqNumReset


def resend_frames(
    user: str, resend: ResendRange, stored: Iterable[SentMessage], now: Callable[[], str]
) -> Iterator[bytes]:
    """Yields the encoded messages that answer a resend request, covering every number once.

    A gap fill replaces each run of numbers that have no stored message, and it carries the first of
    those numbers.
    """

    def gap_fill(first: int, new_seq_no: int) -> bytes:
        fields = body(GapFillFlag="Y", NewSeqNo=new_seq_no)
        time = now()
        return frame(user, first, MsgType.SEQUENCE_RESET, time, fields, time)

    next_number = resend.first
    for number, msg_type, orig_sending_time, text in stored:
        if number > next_number:
            yield gap_fill(next_number, number)
        # A client refuses a SendingTime that is before the OrigSendingTime, which could happen if
        # the clock was set back.
        yield frame(user, number, msg_type, max(now(), orig_sending_time), text, orig_sending_time)
        next_number = number + 1
    if next_number <= resend.last:
        yield gap_fill(next_number, resend.last + 1)
