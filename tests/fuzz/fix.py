"""Fuzzes the path from a FIX client through the session and the orders to a real market, and back.

The first byte selects the size of each read, whether there is a market (which is slow), and whether
the rest of the input is the raw stream. If it is not, each line holds one message's fields,
separated by `|`. The harness then adds the header and the checksum, which a fuzzer could not guess.
"""

import functools
import itertools
import re
from types import SimpleNamespace
from unittest.mock import patch

from bursa_client.marketdata.book_builder import BookBuilder
from bursa_fix.inquiries import FixInquiries
from bursa_fix.market_data.last_trades import LastTrades
from bursa_fix.market_data.securities import security_list
from bursa_fix.market_data.status import StatusBoard, StatusSubscriptions
from bursa_fix.market_data.subscriptions import FixSubscriptions
from bursa_fix.orders.blotter import FixBlotter
from bursa_fix.orders.replies import FixReplyWriter
from bursa_fix.orders.reports import ExchangeReportHandler
from bursa_fix.orders.requests import OrderMessageHandler
from bursa_fix.session.fix_session import FixSession
from bursa_fix.session.output import ResendRange, resend_frames
from bursa_fix.wire.framing import frame
from bursa_protocol import (
    Balance,
    Position,
    Query,
    Topic,
    decode_report,
    decode_request,
    decode_update,
    encode,
    mold,
    soup,
)
from bursa_protocol.units import FINE, STANDARD
from bursa_server.market.inputs import commands
from tests.fuzz import specimen

_TIME_S = 1_800_000_000
_STAMP = "20270115-08:00:00"
_SERIES = f"55=TEL08JUN|60={_STAMP}"
_LOGON = "A|98=0|108=30|554=secret"
# These have repeating groups, so a tag may occur more than once.
_HAS_GROUPS = re.compile(rb"\x0135=(W|y|AP)\x01")
MESSAGES = [
    f"D|11=a|{_SERIES}|54=1|38=5|40=2|44=39.8|111=2|18=6|59=6|432=20080418",
    f"D|11=b|{_SERIES}|54=2|38=2|40=1|59=3|2964=1|453=1|448=me|447=D|452=11",
    f"D|11=c|{_SERIES}|54=2|38=2|40=J|99=41|44=40.9|354=3|355=a|b",
    f"G|11=d|41=c|{_SERIES}|54=2|38=3|40=J|99=41.1|44=40.9",
    f"G|11=e|41=a|{_SERIES}|54=1|38=5|40=2|44=39.8|111=2|18=6 S|59=6",
    f"F|11=f|41=d|37=ana:TEL08JUN:1300|{_SERIES}|54=2",
    f"D|11=n|{_SERIES}|54=2|38=1|40=4|99=39|44=38.9|18=E|97=Y|1=ana",
    "H|11=a|55=TEL08JUN|54=1|790=x",
    "AF|584=g|585=7|54=1",
    f"q|11=h|530=1|{_SERIES}",
    "V|262=i|263=1|264=0|265=1|267=2|269=0|269=1|146=1|55=TEL08JUN",
    "V|262=o|263=0|264=1|265=0|267=4|269=2|269=6|269=B|269=C|146=1|55=TEL08JUN",
    "V|262=i|263=2|264=0|267=1|269=0|146=1|55=TEL08JUN",
    "x|320=j|559=4",
    f"AN|710=p|724=0|1=ana|581=1|715=20080414|{_SERIES}",
    "BB|909=q|1=ana|263=0",
    "e|324=l|55=TEL08JUN|263=1|9000=x",
    "g|335=m|336=TEL|263=0",
    "0|112=2",
    "1|112=k",
    "3|45=1|373=5",
    "2|7=1|16=0",
    f"4|43=Y|122={_STAMP}|123=Y|36=22",
    "4|36=19",
    f"{_LOGON}|141=Y|789=1",
    "5|58=bye",
]


def seeds():
    for lines in (*([each] for each in MESSAGES), MESSAGES):
        text = "\n".join(lines).encode()
        yield b"\x10" + text
        yield b"\x1e" + text
        yield b"\x11" + _framed([_LOGON.encode(), *text.split(b"\n")])


def check(data):
    if data:
        lines = [_LOGON.encode(), *data[1:].split(b"\n")]
        stream = data[1:] if data[0] & 1 else _framed(lines)
        sizes, has_market = (data[0] + 1, len(stream) + 1), data[0] & 14 == 14
        cut, whole = (_serve(stream, size, has_market) for size in sizes)
        assert cut == whole, "the size of the reads changed the output"


def answered_types():
    """Returns the MsgType of everything with which the bridge answers `MESSAGES`."""
    frames = _serve(_framed([each.encode() for each in (_LOGON, *MESSAGES)]), 1 << 16, True)
    return {re.search(rb"\x0135=(\w+)", data)[1].decode() for data in frames}


def _framed(lines):
    stream = b""
    for number, line in enumerate(lines, 1):
        kind, _, fields = line.partition(b"|")
        own = b"" if fields.startswith(b"34=") else b"34=%d|" % number
        rest = b"35=%b|%b49=ana|52=%b|56=BURSA|%b|" % (kind, own, _STAMP.encode(), fields)
        message = (b"8=FIX.4.4|9=%d|%b" % (len(rest), rest)).replace(b"|", b"\x01")
        stream += message + b"10=%03d\x01" % (sum(message) % 256)
    return stream


def _serve(stream, read_bytes, has_market):
    session, market = FixSession(lambda: _TIME_S), None
    blotter = FixBlotter("ana", session.delivery)
    ids = itertools.count(1000, 100)
    replies = FixReplyWriter("ana", session.send, 0)
    requests = OrderMessageHandler(blotter, replies, session.clock, lambda symbol: [STANDARD, FINE])
    reports = ExchangeReportHandler(blotter, replies, requests)
    session.on_reject = requests.record_refusal
    subscriptions = FixSubscriptions(session.send, LastTrades())
    statuses = StatusSubscriptions(session.send)
    books, board = _market_data()
    inquiries = FixInquiries(_queried_session(), replies.next_id)
    handlers = requests.handlers | {
        "A": lambda _: session.admit(1, 1),
        "V": lambda request: subscriptions.handle_request(request, books),
        "e": lambda request: statuses.handle_request(request, board),
        "g": lambda request: statuses.handle_request(request, board),
        "x": lambda request: session.send("y", "".join(security_list(request, books, 1))),
        **dict.fromkeys(inquiries.handlers, functools.partial(_inquire, inquiries, session)),
    }
    for start in range(0, len(stream), read_bytes):
        session.input.feed(stream[start : start + read_bytes])
        while message := session.next_message():
            steps = handlers.get(
                message.msg_type, lambda request: replies.business_reject(request, 3, "no")
            )(message)
            list(steps or ())
            wires = [each.exchange_request for each in blotter.assign_ids(next(ids))]
            assert [decode_request(encode(each)) for each in wires] == wires
            if wires and has_market:
                market = market or specimen.opened()
                for report in _execute(market, wires):
                    reports.handlers.get(type(report), repr)(report)
    for order in blotter.live():
        assert order.base_status == "A" or order.filled + order.left == order.qty
    return _checked_frames(session)


@functools.cache
def _market_data():
    """Returns the books and the status board of the market in which the orders are executed."""
    books, board = {}, StatusBoard()
    builder = BookBuilder(books, lambda: False)
    for batch, _ in specimen.play(specimen.opening())[1]:
        runs = (run.data for each in batch.sessions for run in each.updates)
        for update in filter(None, map(decode_update, mold.split(b"".join(runs))[0])):
            builder.apply(update)
    board.refresh(books.values())
    return books, board


@functools.cache
def _queried_session():
    """Returns a session that gives that market's answers to queries, without any wait."""
    queries = [Query(100, "", Topic.ALL_POSITIONS), Query(101, "", Topic.BALANCES)]
    reports = _execute(specimen.opened(), queries)

    async def answer(kind, *_, **__):
        return [report for report in reports if isinstance(report, kind)]

    positions, balances = (functools.partial(answer, kind) for kind in (Position, Balance))
    return SimpleNamespace(user="ana", positions=positions, balances=balances)


def _inquire(inquiries, session, request):
    try:
        inquiries.handlers[request.msg_type](request).send(None)
    except StopIteration as done:
        with patch("bursa_fix.inquiries.trading_day", lambda _: "20080414"):
            for message in done.value:
                session.send(*message)


def _execute(market, wires):
    market.apply(commands.SubmitRequests(specimen.NOW, "ana", wires))
    sent = b"".join(run.data for run in market.build_record()[0].sessions[0].reports["ana"])
    return [decode_report(payload) for _, payload in soup.split(sent)[0]]


def _checked_frames(session):
    """Returns the output, after checking that it is well formed and has no injected fields."""
    frames = []
    for each in session.output:
        if isinstance(each, ResendRange):
            frames += resend_frames("ana", each, [], session.now)
        elif isinstance(each, tuple):
            frames.append(frame(session.user, *each))
    for data in frames:
        assert re.fullmatch(rb"(\d+=[^\x01]+\x01)+", data), data
        tags = re.findall(rb"(?:^|\x01)(\d+)=", data)
        assert len(tags) == len(set(tags)) or _HAS_GROUPS.search(data), data
    return frames
