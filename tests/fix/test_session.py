"""Tests the session layer alone, with a manual clock. See fix.md#the-session."""

import pytest

from bursa_fix.session import fix_session
from bursa_fix.session.fix_session import FixSession
from bursa_fix.session.output import ResendRange, SeqNumReset, is_stored, resend_frames
from bursa_fix.session.states import TRANSITIONS, FixSessionEvent, FixSessionState
from bursa_fix.wire.framing import frame
from tests.fix.client import ReceivedMessage, encode, frame_fields, order, stamp

START = 1_800_000_000
LOGON = "A 98=0 108=10 554=secret"


class SessionHarness:
    """Plays the client of a session, and uses a list as the store.

    `delivered` has the ClOrdIDs of the application messages that the session has returned.
    """

    def __init__(self):
        self.time = START
        self.session = FixSession(lambda: self.time)
        self.stored, self.delivered = [], []

    def log_on(self, number=1, more="", next_in=1, next_out=1):
        self.session.input.feed(encode(f"{LOGON} {more}".strip(), number, time=self.time))
        assert self.session.next_message().msg_type == "A"
        self.session.admit(next_in, next_out)
        return self

    def send(self, number, text):
        return self.feed(encode(text, number, time=self.time))

    def feed(self, data):
        self.session.input.feed(data)
        while message := self.session.next_message():
            self.delivered.append(message.fields.get("ClOrdID"))
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.time += 1
            self.session.tick(1)
        return self

    def send_news(self, text="x"):
        self.session.send("B", f"148={text}\x0133=1\x0158={text}\x01")

    def expect(self, *expected):
        output, self.session.output, frames = self.session.output, [], []
        for each in output:
            if isinstance(each, SeqNumReset):
                self.stored.clear()
            elif isinstance(each, ResendRange):
                stored = [sent for sent in self.stored if each.first <= sent[0] <= each.last]
                frames += resend_frames("alice", each, stored, self.session.now)
            else:
                self.stored += [each] if is_stored(each) else []
                frames.append(frame("alice", *each))
        return [
            ReceivedMessage(data).check(text) for data, text in zip(frames, expected, strict=True)
        ]


@pytest.fixture
def harness():
    harness = SessionHarness().log_on()
    harness.expect("A 34=1 49=BURSA 56=alice 98=0 108=10 141=")
    return harness


def poss_dup(text):
    return text.replace(" ", " 43=Y 122=NOW ", 1)


def test_every_state_is_reached_and_can_end():
    assert set(TRANSITIONS) == set(FixSessionState)
    reached = {state for row in TRANSITIONS.values() for state in row.values()}
    assert reached == set(FixSessionState) - {FixSessionState.NEW}
    assert [state for state, row in TRANSITIONS.items() if FixSessionEvent.END not in row] == [
        FixSessionState.CLOSED
    ]


def test_a_resend_ends_with_a_gap_fill_to_the_next_number(harness):
    harness.send_news()
    harness.send(2, "1 112=a").send(3, "1 112=b").expect("B 34=2", "0 34=3", "0 34=4")
    harness.send(4, "2 7=1 16=0").expect("4 34=1 43=Y 123=Y 36=2", "B 34=2 43=Y", "4 34=3 36=5")
    harness.send(5, "2 7=3 16=3").expect("4 34=3 36=4")
    harness.send(6, "2 7=2 16=999").expect("B 34=2", "4 34=3 36=5")
    harness.send(7, "2 7=5 16=0").expect("3 34=5 371=7 373=5")
    harness.send(8, "2 7=5 16=0").expect("3 34=5 43=Y")


def test_a_resend_has_the_first_body_and_time_even_if_the_clock_went_back(harness):
    harness.send_news("1.50=|")
    (first,) = harness.expect("B 43=")
    (second,) = harness.wait(5).send(2, "2 7=2 16=2").expect(f"B 43=Y 122={first[52]}")
    assert second.pairs[-4:-1] == first.pairs[-4:-1]
    assert second[52] == f"{stamp(START + 5)}.000"
    harness.time -= 60
    harness.send(3, "2 7=2 16=2").expect(f"B 52={first[52]} 122={first[52]}")


def test_after_a_logon_that_resets_both_next_numbers_are_2():
    harness = SessionHarness().log_on(1, "141=Y", next_in=50, next_out=70)
    harness.expect("A 34=1 141=Y")
    harness.send(2, "1 112=a").expect("0 34=2")
    harness.send_news()
    harness.send(9, "0").expect("B 34=3", "2 7=3")
    harness.send(1, f"{LOGON} 141=Y").expect("A 34=1 141=Y")
    harness.send(2, "2 7=1 16=0").expect("4 34=1 36=2")
    assert (harness.session.state, harness.session.next_in) == (FixSessionState.ACTIVE, 3)


def test_when_both_sides_have_a_gap_the_clients_resend_request_is_served_first(harness):
    harness.send_news()
    harness.expect("B 34=2")
    harness.send(4, "2 7=2 16=0").expect("B 34=2 43=Y", "2 34=3 7=2 16=0")
    harness.send(2, poss_dup(order("a"))).send(3, poss_dup("4 123=Y 36=4")).send(
        5, order("b")
    ).expect()
    assert (harness.delivered, harness.session.state) == (["a", "b"], FixSessionState.ACTIVE)


def test_a_logon_with_a_gap_is_answered_and_then_served_while_we_wait():
    harness = SessionHarness().log_on(7, next_in=5, next_out=3)
    harness.expect("A 34=3", "2 34=4 7=5 16=0")
    harness.send(8, "2 7=2 16=0").expect("4 34=2 36=5")
    harness.send(5, poss_dup(order("a"))).send(6, poss_dup("4 123=Y 36=9")).send(
        9, order("b")
    ).expect()
    assert harness.delivered == ["a", "b"]


def test_messages_behind_a_gap_are_delivered_once_and_in_order(harness, monkeypatch):
    monkeypatch.setattr(fix_session, "MAX_QUEUED", 2)
    for number in (3, 4, 5, 6):
        harness.send(number, order(number))
    harness.expect("2 7=2 16=0")
    for number in (2, 3, 4, 5, 6):
        harness.send(number, poss_dup(order(number)))
    harness.send(7, order(7)).expect()
    assert harness.delivered == list("234567")


def test_the_resend_request_is_repeated_if_the_gap_stays(harness):
    harness.send(3, "0").expect("2 7=2")
    harness.wait(10).send(4, "0").wait(10).expect("0", "2 7=2")


def test_a_low_number_is_dropped_if_repeated_and_fatal_if_not(harness):
    harness.send(2, order("a")).send(2, poss_dup(order("a"))).send(
        1, poss_dup("4 123=Y 36=20")
    ).expect()
    assert (harness.delivered, harness.session.next_in) == (["a"], 3)
    harness.send(2, order("b")).expect("5 58=MsgSeqNum too low, expecting 3 but received 2")
    harness.send(3, order("c")).wait(2).expect()
    assert (harness.delivered, harness.session.state, harness.session.next_in) == (
        ["a"],
        FixSessionState.CLOSED,
        3,
    )
    SessionHarness().log_on(4, next_in=5, next_out=9).expect("5 34=9")


def test_a_sequence_reset_goes_only_forward(harness):
    harness.send(0, "4 36=20").send(20, "1 112=a").expect("0")
    harness.send(0, "4 36=5").expect("3 45=0 371=36 373=5")
    harness.send(21, "4 123=Y 36=21").expect("3 45=21 373=5")
    assert harness.session.next_in == 22


def test_a_logout_is_answered_and_leaves_a_gap_for_next_time(harness):
    harness.send(5, "5").expect("5 34=2")
    assert (harness.session.state, harness.session.next_in) == (FixSessionState.CLOSED, 2)


def test_a_resend_is_still_served_after_our_logout(harness):
    harness.send_news()
    harness.session.log_out("bye")
    harness.send(2, "2 7=2 16=0").expect("B", "5 58=bye", "B 43=Y", "4 34=3 36=4")
    harness.send(3, "5").expect()
    assert harness.session.state is FixSessionState.CLOSED


def test_silence_causes_a_test_request_and_then_a_logout(harness):
    harness.wait(9).expect()
    harness.wait(1).expect("0")
    harness.wait(2).expect("1")
    harness.wait(11).expect()
    harness.send(2, "0").wait(12).expect("0", "0", "1")
    harness.wait(12).expect("5 58=no answer to a TestRequest")
    assert harness.session.state is FixSessionState.CLOSED


def test_a_slow_resend_from_the_client_does_not_time_out(harness):
    harness.send(50, "0").expect("2")
    for number in range(2, 8):
        harness.wait(10).send(number, poss_dup(order(number))).expect("0")


FAULTS = {
    "0 999=x": "371=999 373=0",
    "0 -1=x": "371=-1 373=0",
    "0 5000=x": "371=5000 373=0",
    "1": "371=112 373=1",
    "0 43=Y": "371=122 373=1",
    "0 55=x": "371=55 373=2",
    "0 56=": "371=56 373=4",
    order("a", qty="+5"): "371=38 373=6",
    order("a", price="1e3"): "371=44 373=6",
    order("a", "126=20040415"): "371=126 373=6",
    "0 43=y": "371=43 373=6",
    "*": "372=* 373=11",
    order("a", "40=1"): "371=40 373=13",
    order("a", "43=N"): "371=43 373=14",
    order("a", "386=3 336=a 336=b"): "371=386 373=16",
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_malformed_message_is_rejected_and_counted(harness, text):
    harness.send(2, text).expect(f"3 45=2 {FAULTS[text]}")
    harness.send(3, order("b")).expect()
    assert harness.delivered == ["b"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 49=bob", ["3 373=9", "5"]),
        ("0 56=other", ["3 373=9", "5"]),
        (f"0 52={stamp(START - 120)}", ["3 373=10", "5"]),
        (f"0 52={stamp(START + 120)}", ["3 373=10", "5"]),
        (f"0 43=Y 122={stamp(START + 1)}", ["3 371=122 373=10", "5"]),
        ("0 8=FIX.4.2", ["5"]),
        ("0 34=two", ["5"]),
        (LOGON, ["5"]),
        (f"{LOGON} 141=Y", ["5 58=with ResetSeqNumFlag, MsgSeqNum must be 1"]),
    ],
)
def test_a_fatal_error_causes_a_logout(harness, text, expected):
    harness.send(2, text).expect(*expected)
    assert harness.session.state is FixSessionState.LOGGING_OUT


def test_garbled_messages_are_skipped_whatever_the_reads(harness):
    good = encode("1 112=a", 2, time=START)
    garbled = [
        good[:-4] + b"%03d\x01" % (int(good[-4:-1]) + 1),
        good.replace(b"\x01112=a", b""),
        good.replace(b"112=a", b"112=abc"),
        frame_fields(["34=2", "35=0"]),
        b"8=FIX" * 20,
        b"\xff" * 100,
    ]
    for byte in b"".join(garbled) + good:
        harness.feed(bytes([byte]))
    harness.expect("0 112=a")


def test_data_fields_may_hold_any_byte(harness):
    harness.send(2, order("a", "354=9 355=x\x0110=0\x0111")).expect()
    assert harness.delivered == ["a"]


def test_a_long_message_ends_the_session_as_soon_as_its_length_is_read(harness):
    harness.feed(b"8=FIX.4.4\x019=16385\x0135=D").expect("5")
    assert harness.session.state is FixSessionState.CLOSED


@pytest.mark.parametrize(
    "text",
    [
        "0",
        "A 98=0",
        "A 98=1 108=10",
        "A 98=0 108=0",
        "A 98=0 108=301",
        f"{LOGON} 56=other",
        f"{LOGON} 8=FIX.4.2",
        f"{LOGON} 52=20010101-00:00:00",
    ],
)
def test_a_bad_first_message_ends_the_session_without_an_answer(text):
    harness = SessionHarness().send(1, text)
    harness.expect()
    assert (harness.delivered, harness.session.state) == ([], FixSessionState.CLOSED)


def test_only_a_reset_logon_is_told_why_it_is_refused_and_a_logon_has_a_deadline():
    SessionHarness().send(1, "A 98=1 108=10 141=Y").expect("5 34=1 58=EncryptMethod must be 0")
    assert (
        SessionHarness().feed(b"GET / HTTP/1.1\r\nHost: bursa.example\r\n").session.state
        is FixSessionState.CLOSED
    )
    assert [SessionHarness().wait(s).session.state for s in (9, 10)] == [
        FixSessionState.NEW,
        FixSessionState.CLOSED,
    ]


def test_next_expected_msg_seq_num_replaces_the_resend_requests():
    SessionHarness().log_on(5, "789=3", next_in=5, next_out=3).expect("A 34=3 789=6")
    harness = SessionHarness().log_on()
    harness.send_news()
    harness.expect("A 789=", "B 34=2")
    stored, harness = harness.stored, SessionHarness()
    harness.stored = stored
    harness.log_on(7, "789=2", next_in=5, next_out=3)
    harness.expect("A 34=3 789=5", "B 34=2 43=Y", "4 34=3 36=4")
    harness.send(5, poss_dup(order("a"))).send(6, poss_dup("4 123=Y 36=8")).send(8, order("b"))
    assert (harness.expect(), harness.delivered) == ([], ["a", "b"])


def test_a_client_that_does_not_fill_its_gap_by_itself_is_asked_to():
    harness = SessionHarness().log_on(7, "789=1", next_in=5)
    harness.wait(10).send(8, "0").wait(10).expect("A", "0", "2 7=5")


def test_a_client_that_expects_more_than_was_sent_is_logged_out_unless_it_resets():
    text = "NextExpectedMsgSeqNum too high, expecting at most 3 but received 4"
    SessionHarness().log_on(1, "789=4", next_out=3).expect(f"5 58={text}")
    SessionHarness().log_on(1, "141=Y 789=4", next_out=3).expect("A 34=1 789=2")
