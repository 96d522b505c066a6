"""One connection's session.

Every message is sorted by its number against `next_in`. The expected one is taken. One that is too
high waits while we ask for the gap. One that is too low ends the session, unless it is marked as a
possible duplicate. Four messages act whatever their number, or a broken session could not be
mended or left: Logout, a Logon that resets, SequenceReset without GapFillFlag, and ResendRequest.
The last is served before we ask for anything, or two sides with gaps would wait on each other.

`next_in` counts a message as it is handed over. So the caller must deal with it before it next
saves the numbers, and must save them before it writes any of `output`.
"""

from collections.abc import Callable
from typing import Final

from bursa_fix.session import checks
from bursa_fix.session.output import Output, Resend, Reset
from bursa_fix.session.states import BEFORE_LOGON, DEADLINES_S, OPEN, TRANSITIONS, Event, State
from bursa_fix.wire.dictionary import ADMINISTRATIVE, FORMATS, TAGS, Kind
from bursa_fix.wire.framing import VERSION, Deframer, TooLongError
from bursa_fix.wire.message import Fault, Message, Why, body, is_number
from bursa_fix.wire.values import printable, timestamp

# More are dropped. They come again, since we ask for everything from the gap on.
MAX_EARLY: Final = 256
# In heartbeat intervals of silence.
_TEST_AFTER: Final = 1.2
_GIVE_UP_AFTER: Final = 2.4
_IS_NUMBER: Final = FORMATS["MsgSeqNum"].fullmatch


class Session:
    """`clock` gives the real time in seconds, whatever the market's clock says."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.state = State.NEW
        self.user = ""
        self.next_in = self.next_out = 1
        self.output: list[Output] = []
        self.input = Deframer()
        # Why it ended, for the log.
        self.cause = ""
        self.clock = clock
        self._logon: Message | None = None
        self._heartbeat_s = 0
        # With None for one that has had its effect, and is only to be counted.
        self._early: dict[int, Message | None] = {}
        self._highest = 0
        self._in_state_s = self._unheard_s = self._unsaid_s = self._stuck_s = 0.0
        self._is_testing = False

    @property
    def is_open(self) -> bool:
        return self.state in OPEN

    def now(self) -> str:
        return timestamp(int(self.clock() * 1000))

    def next_message(self) -> Message | None:
        """The first is the Logon, which needs `admit` or `end`. The rest are the application's.

        None means that nothing more can be done until `input` has been fed.
        """
        while self.state is not State.CLOSED and self.state is not State.CHECKING:
            if self.state is State.RECOVERING and self.next_in in self._early:
                message = self._take(self._early.pop(self.next_in))
            elif (text := self._next_text()) is None:
                return None
            elif self.state is State.NEW:
                message = self._first(Message(text))
            else:
                message = self._sort(Message(text))
            if message is not None:
                return message
        return None

    def admit(self, next_in: int, next_out: int) -> None:
        """The password is right, and these are the user's stored numbers."""
        assert self._logon is not None
        self._become(Event.ADMIT)
        self.next_in, self.next_out = next_in, next_out
        self._answer_logon(self._logon)

    def send(self, kind: str, text: str) -> None:
        self.output.append((self.next_out, kind, self.now(), text))
        self.next_out += 1
        self._unsaid_s = 0.0

    def log_out(self, cause: str) -> None:
        """Ends it in good order, telling the client why if that can be done."""
        if self.is_open:
            self.cause = cause
            self.send(Kind.LOGOUT, body(Text=printable(cause)))
            self._become(Event.LOG_OUT)
        elif self.state is not State.LEAVING:
            self.end(cause)

    def end(self, cause: str) -> None:
        if self.state is State.CLOSED:
            return
        # A Logout here is outside the user's numbers, and an engine would count it all the same.
        # So only a client that starts again at each logon is told why it was refused.
        is_refusal = self.state in BEFORE_LOGON and self.user
        if is_refusal and self._logon is not None and checks.resets(self._logon):
            self.send(Kind.LOGOUT, body(Text=printable(cause)))
        self.cause = self.cause or cause
        self._become(Event.END)

    def excuse(self) -> None:
        """The client's silence is our doing: we are not reading, or it is reading a resend."""
        self._unheard_s = self._stuck_s = 0.0
        self._is_testing = False

    def tick(self, elapsed_s: float) -> None:
        self._in_state_s += elapsed_s
        if self.is_open:
            self._keep_alive(elapsed_s)
        elif self._in_state_s >= DEADLINES_S.get(self.state, 0):
            self.end("the logon took too long")

    def _become(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        self._in_state_s = self._stuck_s = 0.0

    def _keep_alive(self, elapsed_s: float) -> None:
        self._unheard_s += elapsed_s
        self._unsaid_s += elapsed_s
        self._stuck_s += elapsed_s
        if self._unheard_s >= _GIVE_UP_AFTER * self._heartbeat_s:
            self.log_out("no answer to a TestRequest")
            self.end("")
        elif self._is_testing:
            return
        elif self._unheard_s >= _TEST_AFTER * self._heartbeat_s:
            self._is_testing = True
            self.send(Kind.TEST_REQUEST, body(TestReqID=self.now()))
        elif self.state is State.RECOVERING and self._stuck_s >= 2 * self._heartbeat_s:
            self._ask_for_gap()
        elif self._unsaid_s >= self._heartbeat_s:
            self.send(Kind.HEARTBEAT, "")

    def _next_text(self) -> str | None:
        try:
            text = self.input.take()
        except TooLongError as error:
            self.log_out(str(error))
            self.end("")
            return None
        if self.state is State.NEW and self.input.has_skipped:
            self.end("the first message is garbled")
            return None
        return text

    def _first(self, message: Message) -> Message | None:
        self._logon = message
        self.user = message.fields.get("SenderCompID", "")
        if objection := checks.logon(message, self.clock()):
            self.end(objection)
            return None
        self._become(Event.LOGON)
        return message

    def _answer_logon(self, logon: Message) -> None:
        number, resets = int(logon.fields["MsgSeqNum"]), checks.resets(logon)
        if resets:
            self.output.append(Reset())
            self.next_out, self._highest = 1, 0
            self._early.clear()
            self._expect(1)
        if number < self.next_in:
            self._too_low(number)
            return
        self._heartbeat_s = int(logon.fields["HeartBtInt"])
        flag = "Y" if resets else None
        self.send(
            Kind.LOGON, body(EncryptMethod=0, HeartBtInt=self._heartbeat_s, ResetSeqNumFlag=flag)
        )
        self._place(number, None)

    def _sort(self, message: Message) -> Message | None:
        fields = message.fields
        self._unheard_s, self._is_testing = 0.0, False
        if fields["BeginString"] != VERSION:
            self.log_out(f"BeginString must be {VERSION}")
            return None
        if not _IS_NUMBER(fields.get("MsgSeqNum", "")):
            self.log_out("MsgSeqNum is missing or is no number")
            return None
        number = int(fields["MsgSeqNum"])
        message.fault = message.fault or checks.header(message, self.user, self.clock())
        if message.fault is None:
            if message.kind in ADMINISTRATIVE and self._acts_at_once(number, message):
                return None
        elif message.fault.why in checks.FATAL and self.is_open:
            self._reject(message, message.fault)
            self._count(number)
            self.log_out(str(message.fault))
        return self._place(number, message) if self.state in OPEN else None

    def _acts_at_once(self, number: int, message: Message) -> bool:
        """Handles the four that do not wait for their turn. Says whether it was one of them."""
        kind, fields = message.kind, message.fields
        is_repeat = number < self.next_in and fields.get("PossDupFlag") == "Y"
        if kind == Kind.LOGOUT:
            self._count(number)
            if self.is_open:
                self.send(Kind.LOGOUT, "")
            self.end("the client logged out")
        elif kind == Kind.RESEND_REQUEST and not is_repeat:
            self._resend(message)
            if self.is_open:
                self._place(number, None)
        elif not self.is_open or (is_repeat and kind == Kind.LOGON):
            return False
        elif checks.resets(message):
            if objection := checks.logon(message, self.clock()):
                self.log_out(objection)
            else:
                self._answer_logon(message)
        elif kind == Kind.SEQUENCE_RESET and fields.get("GapFillFlag") != "Y":
            self._skip(message)
        else:
            return False
        return True

    def _place(self, number: int, message: Message | None) -> Message | None:
        if number == self.next_in:
            return self._take(message)
        if number > self.next_in:
            if len(self._early) < MAX_EARLY:
                self._early.setdefault(number, message)
            self._highest = max(self._highest, number)
            if self.state is State.IN_STEP:
                self._become(Event.GAP)
                self._ask_for_gap()
        elif message is None or message.fields.get("PossDupFlag") != "Y":
            self._too_low(number)
        return None

    def _take(self, message: Message | None) -> Message | None:
        """Its turn has come."""
        self._expect(self.next_in + 1)
        if message is None:
            return None
        if message.fault is not None:
            self._reject(message, message.fault)
        elif message.kind not in ADMINISTRATIVE:
            return message
        elif message.kind == Kind.TEST_REQUEST:
            self.send(Kind.HEARTBEAT, body(TestReqID=message.fields["TestReqID"]))
        elif message.kind == Kind.SEQUENCE_RESET:
            self._skip(message)
        elif message.kind == Kind.LOGON and message.fields.get("PossDupFlag") != "Y":
            self.log_out("a second Logon needs ResetSeqNumFlag")
        return None

    def _expect(self, number: int) -> None:
        self.next_in = number
        if self.state is State.RECOVERING:
            self._stuck_s = 0.0
            if number > self._highest:
                self._early.clear()
                self._become(Event.FILLED)

    def _count(self, number: int) -> None:
        if number == self.next_in:
            self._expect(number + 1)

    def _skip(self, reset: Message) -> None:
        number = int(reset.fields["NewSeqNo"])
        if number < self.next_in:
            self._reject(reset, Fault(Why.VALUE_IS_INCORRECT, TAGS["NewSeqNo"]))
        else:
            self._expect(number)

    def _resend(self, request: Message) -> None:
        first, last = int(request.fields["BeginSeqNo"]), int(request.fields["EndSeqNo"])
        last = min(last or self.next_out, self.next_out - 1)
        if 1 <= first <= last:
            self.output.append(Resend(first, last))
        elif self.is_open:
            self._reject(request, Fault(Why.VALUE_IS_INCORRECT, TAGS["BeginSeqNo"]))

    def _ask_for_gap(self) -> None:
        self._stuck_s = 0.0
        self.send(Kind.RESEND_REQUEST, body(BeginSeqNo=self.next_in, EndSeqNo=0))

    def _too_low(self, number: int) -> None:
        self.log_out(f"MsgSeqNum too low, expecting {self.next_in} but received {number}")

    def _reject(self, message: Message, fault: Fault) -> None:
        text = body(
            RefSeqNum=int(message.fields["MsgSeqNum"]),
            RefTagID=fault.tag if is_number(fault.tag) else None,
            RefMsgType=printable(message.kind[:8]),
            SessionRejectReason=fault.why,
            Text=fault,
        )
        self.send(Kind.REJECT, text)
