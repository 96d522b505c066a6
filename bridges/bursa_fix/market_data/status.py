"""Tells clients the trading phase of each instrument and product. See fix.md#trading-status.

Each product has its own hours, so a product is what FIX calls a trading session. One `StatusBoard`
holds the current status of everything, and finds what an update of the feed has changed. Unlike the
changes to a book, these are never merged, so that a client sees even the shortest halt.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_fix.market_data.subscriptions import NO_FEED, SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE
from bursa_fix.orders.replies import business_reject_body
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage, body, describe_tag
from bursa_protocol import Phase

# A MsgType, and the Symbol or the TradingSessionID whose status such a message gives.
Subject = tuple[str, str]

_SECURITY: Final = MsgType.SECURITY_STATUS.value
_SESSION: Final = MsgType.TRADING_SESSION_STATUS.value
# For each type of answer, the fields that identify the request and its subject.
_ID_FIELDS: Final = {
    _SECURITY: ("SecurityStatusReqID", "Symbol"),
    _SESSION: ("TradSesReqID", "TradingSessionID"),
}
_EVERYTHING: Final = "[N/A]"
_MAX_ID_LENGTH: Final = 64

# The SecurityTradingStatus and the TradSesStatus of each phase. A product has the first of these
# phases that any of its series is in.
_CODES: Final = {
    Phase.CONTINUOUS: (17, 2),
    Phase.PRE_CLOSE: (5, 5),
    Phase.PRE_OPEN: (21, 4),
    Phase.REOPENING: (21, 4),
    Phase.CLOSED: (18, 3),
    Phase.HALTED: (2, 1),
    Phase.AWAITING_FINAL: (18, 3),
}
# The status of something that has been delisted, and of something that is not known.
_DELISTED: Final = {_SECURITY: body(SecurityTradingStatus=19), _SESSION: body(TradSesStatus=3)}
_UNKNOWN: Final = {
    _SECURITY: body(SecurityTradingStatus=20),
    _SESSION: body(TradSesStatus=6, TradSesStatusRejReason=1),
}
# BusinessRejectReason.
_OTHER, _UNKNOWN_ID, _NOT_AVAILABLE = 0, 1, 4


class StatusBoard:
    """Holds the fields that describe the status of each listed instrument and product."""

    def __init__(self) -> None:
        self.statuses: dict[Subject, str] = {}
        self._by_root: dict[str, dict[Subject, str]] = {}

    def refresh(self, books: Iterable[Book | SpreadBook], symbol: str = "") -> dict[Subject, str]:
        """Reads the phases of a symbol's product, or of all products, and returns what changed."""
        # A symbol starts with its product's root.
        roots = [root for root in self._by_root if symbol.startswith(root) or not symbol]
        phases: dict[str, dict[str, Phase]] = {root: {} for root in roots}
        for book in books:
            root = book.definition.root
            if root in phases or root not in self._by_root:
                phases.setdefault(root, {})[book.symbol] = book.phase
        changes = {}
        for root, by_symbol in phases.items():
            old = self._by_root.get(root, {})
            new = self._by_root[root] = dict(_describe(root, by_symbol))
            for subject in sorted(old.keys() - new.keys()):
                del self.statuses[subject]
                changes[subject] = _DELISTED[subject[0]]
            changes |= {subject: s for subject, s in new.items() if old.get(subject) != s}
            self.statuses |= new
        return changes


class StatusSubscriptions:
    """Answers one client's status requests, and sends it the changes that it subscribed to."""

    def __init__(self, send: Callable[[str, str], None]) -> None:
        self._send = send
        # The id of the latest subscription to each subject. Only listed subjects are accepted.
        self._ids: dict[Subject, str] = {}

    def handle_request(self, request: FixMessage, board: StatusBoard | None) -> Iterator[None]:
        """Answers a request in steps. `board` is None while the feed is lost or stale."""
        fields = request.fields
        msg_type = _SECURITY if request.msg_type == MsgType.SECURITY_STATUS_REQUEST else _SESSION
        id_field, name_field = _ID_FIELDS[msg_type]
        id, name = fields[id_field], fields.get(name_field, _EVERYTHING)
        if fields["SubscriptionRequestType"] == UNSUBSCRIBE:
            ended = [s for s, its_id in self._ids.items() if (s[0], its_id) == (msg_type, id)]
            for subject in ended:
                del self._ids[subject]
            if not ended:
                self._reject(request, id, _UNKNOWN_ID, "there is no such subscription")
        elif problem := _problem(request, id_field):
            self._reject(request, id, _OTHER, problem)
        elif board is None:
            self._reject(request, id, _NOT_AVAILABLE, NO_FEED)
        else:
            found = [s for s in board.statuses if s[0] == msg_type and name in (s[1], _EVERYTHING)]
            if not found:
                self._send_status(id, (msg_type, name), _UNKNOWN[msg_type], "N")
            elif fields["SubscriptionRequestType"] == SUBSCRIBE:
                self._ids[msg_type, name] = id
            for subject in found:
                # The status may have changed since the first step.
                status = board.statuses.get(subject, _DELISTED[msg_type])
                self._send_status(id, subject, status, "N")
                yield

    def publish(self, changes: dict[Subject, str]) -> bool:
        """Sends the changes that the client subscribed to, and returns whether there were any."""
        has_sent = False
        for subject, status in changes.items() if self._ids else ():
            if id := self._ids.get(subject) or self._ids.get((subject[0], _EVERYTHING)):
                self._send_status(id, subject, status, "Y")
                has_sent = True
        return has_sent

    def _send_status(self, id: str, subject: Subject, status: str, unsolicited: str) -> None:
        msg_type, name = subject
        head = dict(zip(_ID_FIELDS[msg_type], (id, name), strict=True))
        self._send(msg_type, body(**head, UnsolicitedIndicator=unsolicited) + status)

    def _reject(self, request: FixMessage, id: str, code: int, reason: str) -> None:
        self._send(MsgType.BUSINESS_MESSAGE_REJECT, business_reject_body(request, code, reason, id))


def _problem(request: FixMessage, id_field: str) -> str:
    if request.unsupported_tags:
        return f"{describe_tag(request.unsupported_tags[0])} is not supported"
    if request.fields["SubscriptionRequestType"] not in (SNAPSHOT, SUBSCRIBE):
        return "SubscriptionRequestType must be 0, 1 or 2"
    if len(request.fields[id_field]) > _MAX_ID_LENGTH:
        return f"{id_field} is at most {_MAX_ID_LENGTH} characters"
    return ""


def _describe(root: str, phases: dict[str, Phase]) -> Iterator[tuple[Subject, str]]:
    """Yields the status of each of a product's instruments, and then that of the product."""
    for symbol, phase in phases.items():
        yield (_SECURITY, symbol), _security_fields(root, phase)
    if leading := next((phase for phase in _CODES if phase in phases.values()), None):
        yield (_SESSION, root), body(TradingSessionSubID=leading, TradSesStatus=_CODES[leading][1])


@lru_cache(maxsize=4096)
def _security_fields(root: str, phase: Phase) -> str:
    # A phase from a later release counts as closed.
    code = _CODES.get(phase, _CODES[Phase.CLOSED])[0]
    return body(TradingSessionID=root, TradingSessionSubID=phase, SecurityTradingStatus=code)
