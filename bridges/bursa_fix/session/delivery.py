"""Tracks which messages a client is known to have, so that a reset loses none of its reports.

FIX has no acknowledgements. A client that missed a message normally finds a gap in the sequence
numbers, but ResetSeqNumFlag erases the gap. The bridge therefore notes every proof of receipt, and
after a reset it repeats the reports that came after the last proof. See
fix.md#resetting-the-sequence-numbers.

A message's *position* is its MsgSeqNum plus the number of messages that were sent before the last
reset. Positions never start again, so the store uses them as its keys.
"""

from typing import Final

import msgspec

from bursa_fix.session.output import SentMessage
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import body
from bursa_protocol.names import stable_name

# The types of message that can tell a client of an event.
REPORT_TYPES: Final = frozenset(
    {
        MsgType.EXECUTION_REPORT,
        MsgType.ORDER_CANCEL_REJECT,
        MsgType.ORDER_MASS_CANCEL_REPORT,
        MsgType.NEWS,
        MsgType.POSITION_REPORT,
    }
)
# This is a field of the header, so it must come first in a message's text.
POSS_RESEND: Final = body(PossResend="Y")
_ANSWER_MARKS: Final = ("\x01" + body(ExecType="I"), "\x01" + body(PosReqType=0))


@stable_name("FixDelivery")
class FixDelivery(msgspec.Struct, array_like=True):
    """How far a user's messages are known to have arrived. Fields may only be appended."""

    # The position of the last message that needs no repetition.
    confirmed: int = 0
    # The position of the last message before the latest reset.
    offset: int = 0
    # The first and the last position of the messages that a reset has left to be repeated.
    to_repeat: tuple[int, int] | None = None

    def confirm(self, position: int) -> None:
        """Notes that the client has every message up to this position."""
        self.confirmed = max(self.confirmed, position)

    def reset(self, last_position: int) -> None:
        """Starts a new sequence after the message at `last_position`.

        If a repetition is still unfinished, only copies have been sent since. It then starts again.
        """
        if self.to_repeat is None and self.confirmed < last_position:
            self.to_repeat = (self.confirmed + 1, last_position)
        self.offset = self.confirmed = last_position


def is_repeated(message: SentMessage) -> bool:
    """Returns whether a message is repeated after a reset. Answers to questions are not."""
    return message[1] in REPORT_TYPES and not any(mark in message[3] for mark in _ANSWER_MARKS)
