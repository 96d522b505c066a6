"""FIX 4.4, through the FIX bridge. See fix.md#orders."""

import re
import secrets
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Final

from bursa_fix.wire.framing import SOH, FixDeframer
from bursa_loadtest.load.codecs.interface import bridge_reason, price_text, read_during_login
from bursa_loadtest.load.flow import CANCEL, NEW, FlowRequest
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.load.tracker import UNKNOWN_ORDER, OrderTracker
from bursa_protocol import Topic
from bursa_protocol.message import FINE_TAG_OFFSET

_FIELD: Final = re.compile(r"(\d+)=([^\x01]*)\x01")
# The Text of a rejection by the exchange begins with its reason.
_EXCHANGE_REASON: Final = re.compile(r"([a-z_]+): ")
_HEARTBEAT_S: Final = 10

# A received message's values, by tag.
_Fields = dict[str, str]


def fix_time() -> str:
    return time.strftime("%Y%m%d-%H:%M:%S.000", time.gmtime())


def encode_fix(
    user: str, kind: str, number: int, now: str, fields: str, password: str = ""
) -> bytes:
    """Returns a whole message from `user`. Each of its `fields` ends with `|`."""
    rest = f"35={kind}|34={number}|49={user}|52={now}|56=BURSA|{fields}".replace("|", SOH)
    if password:
        rest += f"554={password}{SOH}"
    message = f"8=FIX.4.4{SOH}9={len(rest)}{SOH}{rest}".encode()
    return message + b"10=%03d\x01" % (sum(message) % 256)


class FixWriter:
    """Encodes and numbers one connection's FIX messages. Fields are separated by `|`."""

    def __init__(self, user: str) -> None:
        self._user = user
        self._numbers = count(1)

    def message(self, kind: str, fields: str, password: str = "") -> bytes:
        return encode_fix(self._user, kind, next(self._numbers), fix_time(), fields, password)

    def logon(self, password: str, heartbeat_s: int = 60) -> bytes:
        return self.message("A", f"98=0|108={heartbeat_s}|141=Y|", password)

    def order(
        self, name: object, symbol: str, price: str, more: str = "", side: int = 1, qty: int = 1
    ) -> bytes:
        terms = f"55={symbol}|54={side}|60={fix_time()}|40=2|38={qty}|44={price}|{more}"
        return self.message("D", f"11={name}|{terms}")


@dataclass(slots=True)
class _SentOrder:
    """What a cancel or a replacement must repeat. `order_id` is a whole field, once it is known."""

    cl_ord_id: str
    side: int = 1
    qty: int = 1
    order_id: str = ""


class FixCodec:
    """A `LoadCodec` whose ClOrdIDs have the form `RUN-ORDER-REQUEST`.

    RUN is random, because a ClOrdID cannot be used twice in a day. The other two are the
    generator's ids, so that a report names both its order and the request that it answers.
    """

    # The bridge reads no further while this many requests are unanswered.
    window = 2048
    first_queries: tuple[Topic, ...] = (Topic.POSITIONS,)

    def __init__(self, user: str) -> None:
        self._user = user
        self._writer = FixWriter(user)
        self._deframer = FixDeframer()
        self._run = secrets.token_hex(4)
        self._account = ""
        self._orders: dict[int, _SentOrder] = {}
        self._positions_to_come = 0

    def log_in(self, sock: socket.socket, host: str, password: str) -> None:
        """Logs on, and asks for the user's accounts, because a query of positions must name one."""
        sock.sendall(self._writer.logon(password, _HEARTBEAT_S))
        while True:
            for fields in self._messages(read_during_login(sock, self._user)):
                if fields["35"] == "A":
                    sock.sendall(self._writer.message("BB", "909=accounts|"))
                elif fields["35"] == "BA":
                    self._account = fields["1"]
                    return

    def encode(self, requests: list[FlowRequest]) -> bytes:
        return b"".join(map(self._encode, requests))

    def query(self, id: int, topic: Topic) -> bytes:
        if topic is Topic.ORDERS:
            return self._writer.message("AF", f"584={id}|585=7|")
        now = fix_time()
        party = f"453=1|448={self._user}|447=D|452=12|1={self._account}|581=1|"
        return self._writer.message("AN", f"710={id}|724=0|{party}715={now[:8]}|60={now}|")

    def heartbeat(self) -> bytes:
        return self._writer.message("0", "")

    def decode(self, data: bytes, tracker: OrderTracker) -> bytes:
        replies = b""
        for fields in self._messages(data):
            kind = fields["35"]
            if kind == "8":
                self._on_execution_report(fields, tracker)
            elif kind == "9" and (id := self._ids(fields)[1]):
                # CxlRejReason says that it is too late, or that the order is unknown.
                is_gone = fields["102"] in ("0", "1")
                tracker.on_rejected(id, UNKNOWN_ORDER if is_gone else _reason(fields))
            elif kind in ("AO", "AP") and "710" in fields:
                self._on_positions(fields, tracker)
            elif kind == "1":
                replies += self._writer.message("0", f"112={fields['112']}|")
        return replies

    def _encode(self, request: FlowRequest) -> bytes:
        tag, id, symbol = request[:3]
        if tag % FINE_TAG_OFFSET == NEW:
            side, qty, price = request[3:6]
            self._orders[id] = _SentOrder(name := f"{self._run}-{id}-{id}", side, qty)
            more = f"1={self._account}|{'59=3|' if request[6:] else ''}"
            return self._writer.order(name, symbol, price_text(tag, price), more, side, qty)
        # If the order has ended, the bridge rejects the request whatever its side and quantity.
        order = self._orders.get(request[3]) or _SentOrder("ended")
        name = f"{self._run}-{request[3]}-{id}"
        fields = (
            f"11={name}|41={order.cl_ord_id}|{order.order_id}55={symbol}|54={order.side}|"
            f"60={fix_time()}|38={order.qty}|"
        )
        if tag == CANCEL:
            return self._writer.message("F", fields)
        order.cl_ord_id = name
        return self._writer.message("G", f"{fields}40=2|44={price_text(tag, request[-1])}|")

    def _messages(self, data: bytes) -> Iterator[_Fields]:
        self._deframer.feed(data)
        while (text := self._deframer.next_text()) is not None:
            fields = dict(_FIELD.findall(text))
            # These are Logout, Reject, BusinessMessageReject and CollateralInquiryAck.
            if fields["35"] in ("5", "3", "j", "BG"):
                raise LoadError(f"the FIX bridge refused {self._user}: {fields.get('58', '')}")
            yield fields

    def _ids(self, fields: _Fields) -> tuple[int, int]:
        """Returns the ids of a report's order and request, or zeros if they are not this run's."""
        run, *ids = fields.get("11", "").split("-")
        return (int(ids[0]), int(ids[1])) if run == self._run else (0, 0)

    def _on_execution_report(self, fields: _Fields, tracker: OrderTracker) -> None:
        order, id = self._ids(fields)
        exec_type, symbol, left = fields["150"], fields["55"], int(fields["151"])
        if exec_type == "F" and fields.get("1") == self._account:
            tracker.on_filled(order, symbol, int(fields["32"]), fields["54"] == "1")
        elif exec_type == "I":
            tracker.on_open_order(order, symbol, left)
            if fields.get("912") == "Y":
                tracker.on_query_done(int(fields["584"]))
        elif not order:
            return
        elif exec_type == "0":
            self._orders[order].order_id = f"37={fields['37']}|"
            tracker.on_accepted(id, left, symbol, 0)
        elif exec_type == "5":
            tracker.on_amended(id, order, left)
        elif exec_type in ("4", "C"):
            # Only the answer to a request has an OrigClOrdID.
            tracker.on_cancelled(id if "41" in fields else 0, order)
        elif exec_type == "8":
            tracker.on_rejected(id, _reason(fields))
        if not left:
            self._orders.pop(order, None)

    def _on_positions(self, fields: _Fields, tracker: OrderTracker) -> None:
        """Handles a RequestForPositionsAck, or one of the PositionReports that it announces."""
        id = int(fields["710"])
        if fields.get("729") == "2":
            tracker.on_rejected(id, _reason(fields))
            return
        if fields["35"] == "AO":
            self._positions_to_come = int(fields["727"])
        else:
            self._positions_to_come -= 1
            tracker.on_position(fields["55"], int(fields["704"]) - int(fields["705"]))
        if not self._positions_to_come:
            tracker.on_query_done(id)


def _reason(fields: _Fields) -> str:
    text = fields.get("58", "")
    return found[1] if (found := _EXCHANGE_REASON.match(text)) else bridge_reason(text)
