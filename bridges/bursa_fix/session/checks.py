"""Validates logons and message headers."""

from typing import Final

from bursa_fix.wire.dictionary import TAGS, MsgType
from bursa_fix.wire.framing import BEGIN_STRING, OUR_COMP_ID
from bursa_fix.wire.message import FixMessage, FixMessageFault, SessionRejectReason
from bursa_fix.wire.values import parse_timestamp_s

MAX_CLOCK_ERROR_S: Final = 120
MAX_HEARTBEAT_S: Final = 300
# For these reasons the standard requires a Logout as well as the Reject.
FATAL_REASONS: Final = (
    SessionRejectReason.COMP_ID_PROBLEM,
    SessionRejectReason.SENDING_TIME_ACCURACY_PROBLEM,
)


def header_fault(message: FixMessage, user: str, now_s: float) -> FixMessageFault | None:
    """Returns the fault in the CompIDs or the times of a well-formed message, or None."""
    fields = message.fields
    if fields["SenderCompID"] != user:
        return FixMessageFault(SessionRejectReason.COMP_ID_PROBLEM, TAGS["SenderCompID"])
    if fields["TargetCompID"] != OUR_COMP_ID:
        return FixMessageFault(SessionRejectReason.COMP_ID_PROBLEM, TAGS["TargetCompID"])
    sent = fields["SendingTime"][:17]
    if abs(parse_timestamp_s(sent) - int(now_s)) >= MAX_CLOCK_ERROR_S:
        return FixMessageFault(
            SessionRejectReason.SENDING_TIME_ACCURACY_PROBLEM, TAGS["SendingTime"]
        )
    if fields.get("PossDupFlag") == "Y" and message.msg_type != MsgType.SEQUENCE_RESET:
        if "OrigSendingTime" not in fields:
            return FixMessageFault(
                SessionRejectReason.REQUIRED_TAG_MISSING, TAGS["OrigSendingTime"]
            )
        if fields["OrigSendingTime"][:17] > sent:
            return FixMessageFault(
                SessionRejectReason.SENDING_TIME_ACCURACY_PROBLEM, TAGS["OrigSendingTime"]
            )
    return None


def logon_problem(message: FixMessage, now_s: float) -> str:
    """Returns the reason to refuse a Logon, or an empty string if there is none.

    The password is not checked here, because only the exchange can check it.
    """
    fields = message.fields
    if fields["BeginString"] != BEGIN_STRING:
        return f"BeginString must be {BEGIN_STRING}"
    if message.msg_type != MsgType.LOGON:
        return "the first message must be a Logon"
    if fields.get("TargetCompID") != OUR_COMP_ID:
        return f"TargetCompID must be {OUR_COMP_ID}"
    if fault := message.fault or header_fault(message, fields["SenderCompID"], now_s):
        return str(fault)
    if int(fields["EncryptMethod"]):
        return "EncryptMethod must be 0"
    if not 1 <= int(fields["HeartBtInt"]) <= MAX_HEARTBEAT_S:
        return f"HeartBtInt must be from 1 to {MAX_HEARTBEAT_S}"
    if is_reset_logon(message) and int(fields["MsgSeqNum"]) != 1:
        return "with ResetSeqNumFlag, MsgSeqNum must be 1"
    return ""


def is_reset_logon(message: FixMessage) -> bool:
    """Returns whether the message is a Logon that resets the sequence numbers."""
    return message.msg_type == MsgType.LOGON and message.fields.get("ResetSeqNumFlag") == "Y"
