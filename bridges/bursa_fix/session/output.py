"""What a session has to send, and how it is sent again."""

from collections.abc import Callable, Iterable, Iterator
from typing import Final, NamedTuple

from bursa_fix.wire.dictionary import ADMINISTRATIVE, Kind
from bursa_fix.wire.framing import frame
from bursa_fix.wire.message import body

# MsgSeqNum, MsgType, SendingTime and the body. A resend has this very body.
Sent = tuple[int, str, str, str]

# These are of no use later, so they are not stored and a gap fill stands for them.
FLEETING: Final = ADMINISTRATIVE - {Kind.REJECT} | {
    Kind.MARKET_DATA_SNAPSHOT_FULL_REFRESH,
    Kind.MARKET_DATA_INCREMENTAL_REFRESH,
}


class Resend(NamedTuple):
    """The stored messages with these numbers, both included."""

    first: int
    last: int


class Reset:
    """The numbers start again, so all that was stored before is void."""


Output = Sent | Resend | Reset


def again(
    user: str, wanted: Resend, stored: Iterable[Sent], now: Callable[[], str]
) -> Iterator[bytes]:
    """Accounts for every number once. A gap fill bears the first number that it stands for."""

    def gap_fill(first: int, following: int) -> bytes:
        filler = body(GapFillFlag="Y", NewSeqNo=following)
        time = now()
        return frame(user, first, Kind.SEQUENCE_RESET, time, filler, time)

    due = wanted.first
    for number, kind, first_sent, text in stored:
        if number > due:
            yield gap_fill(due, number)
        # If the clock was set back, a client would refuse a message sent before its original.
        yield frame(user, number, kind, max(now(), first_sent), text, first_sent)
        due = number + 1
    if due <= wanted.last:
        yield gap_fill(due, wanted.last + 1)
