"""The state machine of one connection's FIX session.

The session compares the MsgSeqNum of every message with `next_in`. A message with the expected
number is processed. A message whose number is too high is queued, and the session sends a resend
request for the gap. A message whose number is too low ends the session, unless it is marked as a
possible duplicate.

Four messages take effect whatever their number, because otherwise a broken session could be neither
repaired nor ended. They are Logout, a Logon with ResetSeqNumFlag, a SequenceReset without
GapFillFlag, and ResendRequest. The session serves a ResendRequest before it sends its own, so that
two sides that both have gaps do not wait for each other.

`next_in` advances as soon as a message is returned to the caller. The caller must therefore handle
that message before it next saves the sequence numbers, and it must save the numbers before it
writes any of `output`.
"""

from collections.abc import Callable
from typing import Final

from bursa_fix.session import checks
from bursa_fix.session.delivery import REPORT_TYPES, FixDelivery
from bursa_fix.session.output import ResendRange, SeqNumReset, SessionOutput
from bursa_fix.session.states import (
    BEFORE_LOGON,
    DEADLINES_S,
    LOGGED_ON,
    TRANSITIONS,
    FixSessionEvent,
    FixSessionState,
)
from bursa_fix.wire.dictionary import ADMINISTRATIVE, FORMATS, TAGS, MsgType
from bursa_fix.wire.framing import BEGIN_STRING, BodyTooLongError, FixDeframer
from bursa_fix.wire.message import FixMessage, FixMessageFault, SessionRejectReason, body, is_number
from bursa_fix.wire.values import format_timestamp, printable

# The most messages that are queued behind a gap, and the most fields in one. Others are dropped.
# The client sends them again, because the resend request asks for everything from the gap onwards.
MAX_QUEUED: Final = 256
_MAX_QUEUED_FIELDS: Final = 100
# These two are lengths of the client's silence, in heartbeat intervals.
_TEST_REQUEST_AFTER: Final = 1.2
_DISCONNECT_AFTER: Final = 2.4
_IS_NUMBER: Final = FORMATS["MsgSeqNum"].fullmatch


class FixSession:
    """Handles logon, sequence numbers, heartbeats, resends and logout for one connection.

    `clock` returns the real time in seconds since the epoch, and not the market's time.
    `ignored_tags` are skipped in application messages.
    """

    def __init__(
        self, clock: Callable[[], float], ignored_tags: frozenset[str] = frozenset()
    ) -> None:
        self.state = FixSessionState.NEW
        self.user = ""
        self.next_in = self.next_out = 1
        self.output: list[SessionOutput] = []
        self.input = FixDeframer()
        # The reason why the session ended, for the log.
        self.cause = ""
        self.clock = clock
        self.delivery = FixDelivery()
        # The position of the last message that was never written to this connection, so that the
        # client may lack it. It is None before the logon, and 0 once a resend has covered it.
        self.in_doubt_through: int | None = None
        # This is called with each message that gets a Reject, and the Reject's text.
        self.on_reject: Callable[[FixMessage, str], None] = lambda message, text: None
        self._ignored_tags = ignored_tags
        self._logon: FixMessage | None = None
        self._heartbeat_s = 0
        # The messages behind a gap, by number. None stands for a message that has already taken
        # effect, and whose number only needs to be counted.
        self._queued: dict[int, FixMessage | None] = {}
        self._highest_received = 0
        self._in_state_s = self._since_received_s = self._since_sent_s = 0.0
        # The time for which a gap has stayed open without `next_in` advancing.
        self._since_progress_s = 0.0
        self._is_test_request_pending = False
        # The position of the latest TestRequest.
        self._tested = 0
        # Whether a report has been sent since that TestRequest, and for how long that has been so.
        self._has_untested_report = False
        self._untested_s = 0.0
        self._has_logged_out = False

    @property
    def _last_position(self) -> int:
        return self.delivery.offset + self.next_out - 1

    @property
    def is_open(self) -> bool:
        """Whether the client is logged on, so that application messages may flow."""
        return self.state in LOGGED_ON

    def now(self) -> str:
        """Returns the current time as a SendingTime."""
        return format_timestamp(int(self.clock() * 1000))

    def next_message(self) -> FixMessage | None:
        """Returns the next message for the caller to handle, or None if none is ready.

        The first message is the Logon, and the session then reads nothing more until the caller
        calls `admit` or `end`. All later ones are application messages.
        """
        while (
            self.state is not FixSessionState.CLOSED
            and self.state is not FixSessionState.AUTHENTICATING
        ):
            if self.state is FixSessionState.RECOVERING and self.next_in in self._queued:
                message = self._process_in_sequence(self._queued.pop(self.next_in))
            elif (text := self._next_text()) is None:
                return None
            elif self.state is FixSessionState.NEW:
                message = self._receive_logon(FixMessage(text))
            else:
                message = self._receive(FixMessage(text, self._ignored_tags))
            if message is not None:
                return message
        return None

    def admit(self, next_in: int, next_out: int) -> None:
        """Accepts the Logon after its password was checked, and resumes from the stored numbers."""
        assert self._logon is not None
        self._transition(FixSessionEvent.ADMIT)
        self.next_in, self.next_out = next_in, next_out
        self._answer_logon(self._logon)

    def send(self, msg_type: str, text: str) -> None:
        """Numbers a message whose body is `text`, and appends it to `output`."""
        self.output.append((self.next_out, msg_type, self.now(), text))
        self.next_out += 1
        self._since_sent_s = 0.0
        if msg_type in REPORT_TYPES:
            self._has_untested_report = True

    def note_all_written(self) -> None:
        """Counts every message as received if the client logged out and all has been written.

        A client that logs out reads up to the bridge's Logout. That proves nothing about the
        messages of an earlier connection, because it may have left before they were resent.
        """
        in_doubt = self.in_doubt_through
        if self._has_logged_out and in_doubt is not None and in_doubt <= self.delivery.confirmed:
            self.delivery.confirm(self._last_position)

    def skip_numbers(self, count: int) -> None:
        """Leaves a gap before the next message, which is a fault that a sandbox can inject."""
        self.next_out += count

    def log_out(self, cause: str) -> None:
        """Sends a Logout that gives the cause, or ends the session if it is not logged on."""
        if self.is_open:
            self.cause = cause
            self.send(MsgType.LOGOUT, body(Text=printable(cause)))
            self._transition(FixSessionEvent.LOG_OUT)
        elif self.state is not FixSessionState.LOGGING_OUT:
            self.end(cause)

    def end(self, cause: str) -> None:
        """Ends the session at once. If a cause has already been recorded, that one is kept."""
        if self.state is FixSessionState.CLOSED:
            return
        # A Logout before the logon is outside the user's stored sequence, but a FIX engine would
        # still count it. So only a client that resets its numbers at logon is told why it was
        # refused.
        is_refusal = self.state in BEFORE_LOGON and self.user
        if is_refusal and self._logon is not None and checks.is_reset_logon(self._logon):
            self.send(MsgType.LOGOUT, body(Text=printable(cause)))
        self.cause = self.cause or cause
        self._transition(FixSessionEvent.END)

    def reset_timeouts(self) -> None:
        """Restarts the timers that wait for the client.

        The connection calls this while the bridge itself causes the silence, because it is not
        reading or because the client is still reading a resend.
        """
        self._since_received_s = self._since_progress_s = 0.0
        self._is_test_request_pending = False

    def tick(self, elapsed_s: float) -> None:
        """Advances the timers, which may send a heartbeat or a request, or end the session."""
        self._in_state_s += elapsed_s
        if self.is_open:
            self._keep_alive(elapsed_s)
        elif self._in_state_s >= DEADLINES_S.get(self.state, 0):
            self.end("the logon took too long")

    def _transition(self, event: FixSessionEvent) -> None:
        self.state = TRANSITIONS[self.state][event]
        self._in_state_s = self._since_progress_s = 0.0

    def _keep_alive(self, elapsed_s: float) -> None:
        self._since_received_s += elapsed_s
        self._since_sent_s += elapsed_s
        self._since_progress_s += elapsed_s
        self._untested_s += elapsed_s if self._has_untested_report else 0
        if self._since_received_s >= _DISCONNECT_AFTER * self._heartbeat_s:
            self.log_out("no answer to a TestRequest")
            self.end("")
        elif self._is_test_request_pending:
            return
        elif self._since_received_s >= _TEST_REQUEST_AFTER * self._heartbeat_s:
            self._is_test_request_pending = True
            self._send_test_request()
        elif (
            self.state is FixSessionState.RECOVERING
            and self._since_progress_s >= 2 * self._heartbeat_s
        ):
            self._send_resend_request()
        elif self._untested_s >= self._heartbeat_s:
            self._send_test_request()
        elif self._since_sent_s >= self._heartbeat_s:
            self.send(MsgType.HEARTBEAT, "")

    def _send_test_request(self) -> None:
        """Asks for a Heartbeat, which will prove that the client has every earlier message."""
        self._tested = self._last_position + 1
        self._has_untested_report, self._untested_s = False, 0.0
        self.send(MsgType.TEST_REQUEST, body(TestReqID=self._tested))

    def _next_text(self) -> str | None:
        try:
            text = self.input.next_text()
        except BodyTooLongError as error:
            self.log_out(str(error))
            self.end("")
            return None
        if self.state is FixSessionState.NEW and self.input.has_skipped:
            self.end("the first message is garbled")
            return None
        return text

    def _receive_logon(self, message: FixMessage) -> FixMessage | None:
        self._logon = message
        self.user = message.fields.get("SenderCompID", "")
        if problem := checks.logon_problem(message, self.clock()):
            self.end(problem)
            return None
        self._transition(FixSessionEvent.LOGON)
        return message

    def _answer_logon(self, logon: FixMessage) -> None:
        number, resets = int(logon.fields["MsgSeqNum"]), checks.is_reset_logon(logon)
        if resets:
            self.delivery.reset(self._last_position)
            self.output.append(SeqNumReset(self.delivery.offset))
            self.next_out, self._highest_received = 1, 0
            self._queued.clear()
            self._set_next_in(1)
        if number < self.next_in:
            self._log_out_for_low_number(number)
            return
        # With NextExpectedMsgSeqNum, each side resends what the other lacks without being asked.
        states_expected = "NextExpectedMsgSeqNum" in logon.fields
        answer_number = expected = self.next_out
        if states_expected and not resets:
            expected = max(int(logon.fields["NextExpectedMsgSeqNum"]), 1)
            if expected > answer_number:
                self.log_out(
                    f"NextExpectedMsgSeqNum too high, expecting at most {answer_number} "
                    f"but received {expected}"
                )
                return
            self.delivery.confirm(self.delivery.offset + expected - 1)
        self.in_doubt_through = self._last_position
        self._has_untested_report = self.delivery.confirmed < self.in_doubt_through
        self._heartbeat_s = int(logon.fields["HeartBtInt"])
        next_in = self.next_in + 1 if number == self.next_in else self.next_in
        answer = body(
            EncryptMethod=0,
            HeartBtInt=self._heartbeat_s,
            ResetSeqNumFlag="Y" if resets else None,
            NextExpectedMsgSeqNum=next_in if states_expected else None,
        )
        self.send(MsgType.LOGON, answer)
        if expected < answer_number:
            self._resend(expected, answer_number)
        if states_expected and number > self.next_in:
            self._transition(FixSessionEvent.GAP)
        self._check_sequence(number, None)

    def _receive(self, message: FixMessage) -> FixMessage | None:
        """Validates a message after the Logon, and returns it if the caller must handle it."""
        fields = message.fields
        self._since_received_s, self._is_test_request_pending = 0.0, False
        if fields["BeginString"] != BEGIN_STRING:
            self.log_out(f"BeginString must be {BEGIN_STRING}")
            return None
        if not _IS_NUMBER(fields.get("MsgSeqNum", "")):
            self.log_out("MsgSeqNum is missing or is not a number")
            return None
        number = int(fields["MsgSeqNum"])
        message.fault = message.fault or checks.header_fault(message, self.user, self.clock())
        if message.fault is None:
            if message.msg_type in ADMINISTRATIVE and self._handle_out_of_sequence(number, message):
                return None
        elif message.fault.reason in checks.FATAL_REASONS and self.is_open:
            self._reject(message, message.fault)
            self._count_if_expected(number)
            self.log_out(str(message.fault))
        return self._check_sequence(number, message) if self.state in LOGGED_ON else None

    def _handle_out_of_sequence(self, number: int, message: FixMessage) -> bool:
        """Handles the four messages that act whatever their number, and returns whether it did."""
        msg_type, fields = message.msg_type, message.fields
        is_repeat = number < self.next_in and fields.get("PossDupFlag") == "Y"
        if msg_type == MsgType.LOGOUT:
            self._count_if_expected(number)
            if self.is_open:
                self.send(MsgType.LOGOUT, "")
            self._has_logged_out = True
            self.end("the client logged out")
        elif msg_type == MsgType.RESEND_REQUEST and not is_repeat:
            self._serve_resend_request(message)
            if self.is_open:
                self._check_sequence(number, None)
        elif not self.is_open or (is_repeat and msg_type == MsgType.LOGON):
            return False
        elif checks.is_reset_logon(message):
            if problem := checks.logon_problem(message, self.clock()):
                self.log_out(problem)
            else:
                self._answer_logon(message)
        elif msg_type == MsgType.SEQUENCE_RESET and fields.get("GapFillFlag") != "Y":
            self._apply_sequence_reset(message)
        else:
            return False
        return True

    def _check_sequence(self, number: int, message: FixMessage | None) -> FixMessage | None:
        """Processes, queues or refuses a message, according to its number.

        `message` is None if it has already taken effect, and only its number remains to be counted.
        """
        if number == self.next_in:
            return self._process_in_sequence(message)
        if number > self.next_in:
            is_small = message is None or message.field_count <= _MAX_QUEUED_FIELDS
            if is_small and len(self._queued) < MAX_QUEUED:
                self._queued.setdefault(number, message)
            self._highest_received = max(self._highest_received, number)
            if self.state is FixSessionState.ACTIVE:
                self._transition(FixSessionEvent.GAP)
                self._send_resend_request()
        elif message is None or message.fields.get("PossDupFlag") != "Y":
            self._log_out_for_low_number(number)
        return None

    def _process_in_sequence(self, message: FixMessage | None) -> FixMessage | None:
        """Processes the expected message, and returns it if it is a valid application message."""
        self._set_next_in(self.next_in + 1)
        if message is None:
            return None
        if message.fault is not None:
            self._reject(message, message.fault)
        elif message.msg_type not in ADMINISTRATIVE:
            return message
        elif message.msg_type == MsgType.HEARTBEAT:
            if message.fields.get("TestReqID") == str(self._tested):
                self.delivery.confirm(self._tested)
        elif message.msg_type == MsgType.TEST_REQUEST:
            self.send(MsgType.HEARTBEAT, body(TestReqID=message.fields["TestReqID"]))
        elif message.msg_type == MsgType.SEQUENCE_RESET:
            self._apply_sequence_reset(message)
        elif message.msg_type == MsgType.LOGON and message.fields.get("PossDupFlag") != "Y":
            self.log_out("a second Logon needs ResetSeqNumFlag")
        return None

    def _set_next_in(self, number: int) -> None:
        self.next_in = number
        if self.state is FixSessionState.RECOVERING:
            self._since_progress_s = 0.0
            if number > self._highest_received:
                self._queued.clear()
                self._transition(FixSessionEvent.GAP_FILLED)

    def _count_if_expected(self, number: int) -> None:
        if number == self.next_in:
            self._set_next_in(number + 1)

    def _apply_sequence_reset(self, reset: FixMessage) -> None:
        number = int(reset.fields["NewSeqNo"])
        if number < self.next_in:
            self._reject(
                reset, FixMessageFault(SessionRejectReason.VALUE_IS_INCORRECT, TAGS["NewSeqNo"])
            )
        else:
            self._set_next_in(number)

    def _serve_resend_request(self, request: FixMessage) -> None:
        first, last = int(request.fields["BeginSeqNo"]), int(request.fields["EndSeqNo"])
        last = min(last or self.next_out, self.next_out - 1)
        if 1 <= first <= last:
            self._resend(first, last)
        elif self.is_open:
            self._reject(
                request, FixMessageFault(SessionRejectReason.VALUE_IS_INCORRECT, TAGS["BeginSeqNo"])
            )

    def _resend(self, first: int, last: int) -> None:
        self.output.append(ResendRange(first, last))
        # A client asks from the first message that it lacks, so nothing earlier is in doubt.
        if self.in_doubt_through and self.in_doubt_through <= self.delivery.offset + last:
            self.in_doubt_through = 0

    def _send_resend_request(self) -> None:
        self._since_progress_s = 0.0
        self.send(MsgType.RESEND_REQUEST, body(BeginSeqNo=self.next_in, EndSeqNo=0))

    def _log_out_for_low_number(self, number: int) -> None:
        self.log_out(f"MsgSeqNum too low, expecting {self.next_in} but received {number}")

    def _reject(self, message: FixMessage, fault: FixMessageFault) -> None:
        text = body(
            RefSeqNum=int(message.fields["MsgSeqNum"]),
            RefTagID=fault.tag if is_number(fault.tag) else None,
            RefMsgType=printable(message.msg_type[:8]),
            SessionRejectReason=fault.reason,
            Text=fault,
        )
        self.send(MsgType.REJECT, text)
        self.on_reject(message, str(fault))
