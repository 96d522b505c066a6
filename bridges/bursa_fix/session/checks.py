"""What is wrong with a logon, or with a message's header."""

from typing import Final

from bursa_fix.wire.dictionary import TAGS, Kind
from bursa_fix.wire.framing import OUR_NAME, VERSION
from bursa_fix.wire.message import Fault, Message, Why
from bursa_fix.wire.values import epoch_s

MAX_CLOCK_ERROR_S: Final = 120
MAX_HEARTBEAT_S: Final = 300
# After these the standard asks for a Logout as well as the Reject.
FATAL: Final = (Why.COMP_ID_PROBLEM, Why.SENDING_TIME_ACCURACY_PROBLEM)


def header(message: Message, user: str, now_s: float) -> Fault | None:
    """For a message that is well formed."""
    fields = message.fields
    if fields["SenderCompID"] != user:
        return Fault(Why.COMP_ID_PROBLEM, TAGS["SenderCompID"])
    if fields["TargetCompID"] != OUR_NAME:
        return Fault(Why.COMP_ID_PROBLEM, TAGS["TargetCompID"])
    sent = fields["SendingTime"][:17]
    if abs(epoch_s(sent) - int(now_s)) >= MAX_CLOCK_ERROR_S:
        return Fault(Why.SENDING_TIME_ACCURACY_PROBLEM, TAGS["SendingTime"])
    if fields.get("PossDupFlag") == "Y" and message.kind != Kind.SEQUENCE_RESET:
        if "OrigSendingTime" not in fields:
            return Fault(Why.REQUIRED_TAG_MISSING, TAGS["OrigSendingTime"])
        if fields["OrigSendingTime"][:17] > sent:
            return Fault(Why.SENDING_TIME_ACCURACY_PROBLEM, TAGS["OrigSendingTime"])
    return None


def logon(message: Message, now_s: float) -> str:
    """Why it is not worth asking the exchange, or nothing."""
    fields = message.fields
    if fields["BeginString"] != VERSION:
        return f"BeginString must be {VERSION}"
    if message.kind != Kind.LOGON:
        return "the first message must be a Logon"
    if fields.get("TargetCompID") != OUR_NAME:
        return f"TargetCompID must be {OUR_NAME}"
    if fault := message.fault or header(message, fields["SenderCompID"], now_s):
        return str(fault)
    if int(fields["EncryptMethod"]):
        return "EncryptMethod must be 0"
    if not 1 <= int(fields["HeartBtInt"]) <= MAX_HEARTBEAT_S:
        return f"HeartBtInt must be from 1 to {MAX_HEARTBEAT_S}"
    if resets(message) and int(fields["MsgSeqNum"]) != 1:
        return "with ResetSeqNumFlag, MsgSeqNum must be 1"
    return ""


def resets(message: Message) -> bool:
    return message.kind == Kind.LOGON and message.fields.get("ResetSeqNumFlag") == "Y"
