"""Feeds a script's lines to a market."""

from collections.abc import Iterable, Iterator
from typing import Any, Final

from bursa_protocol import Cancel, Request, Resume, Suspend
from bursa_server.errors import InputError
from bursa_server.market import machine
from bursa_server.market.inputs.actions import SetAccount, SetUser
from bursa_server.market.inputs.commands import (
    Command,
    Configure,
    Disconnect,
    Operate,
    RefusedRequest,
    SubmitRequests,
    Tick,
)
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError, Spec
from bursa_server.market.operator import members
from bursa_server.market.products.calendar import SECOND
from bursa_server.market.state import Market
from bursa_server.reading import lines
from bursa_server.reading.schema import convert
from bursa_server.reading.streaming import Format
from bursa_server.runtime.clock import format_time, parse_time
from bursa_server.script.orders import AmendLine, DisconnectLine, Label, LabelLine, OrderLine
from bursa_server.script.size_limits import ScriptSizeLimits
from bursa_server.script.transcript import Line, Transcript

FORMAT: Final = Format(max_bytes=64 << 20, max_lines=2_000_000, max_line_chars=4_000_000)
# Every day on the way is run, so a mistyped year would print events for minutes.
MAX_WAIT_YEARS: Final = 25

_SPARE_LABELS: Final = 10_000
_YEAR: Final = 31_557_600 * SECOND
_ABOUT_ORDER: Final[dict[str, type[Cancel | Suspend | Resume]]] = {
    "cancel": Cancel,
    "suspend": Suspend,
    "resume": Resume,
}
_KINDS: Final = ["order", "amend", *_ABOUT_ORDER, "disconnect", "wait", *lines.ACTIONS]


def run(source: Iterable[str], name: str, settings: Settings) -> Iterator[Line]:
    """The events, as they happen. InputError names the line at fault."""
    runner = ScriptRunner(settings)
    for number, text in lines.numbered(source):
        try:
            yield from runner.step(lines.parse_line(text))
        except (InputError, OperatorError) as error:
            raise InputError(f"{name}:{number}: {error}") from None
    if not runner.market.started():
        raise InputError(f"{name}: the script is empty")


class ScriptRunner:
    def __init__(self, settings: Settings) -> None:
        self.market = Market()
        self._settings = settings
        self._timezone = settings.calendar.timezone
        self._transcript = Transcript(self._timezone)
        # The user, symbol and id of each label's order.
        self._orders: dict[Label, tuple[str, str, int]] = {}
        self._last_id = 0
        self._labels_kept = 0
        self._census = ScriptSizeLimits(settings)

    def step(self, fields: dict[str, Any]) -> Iterator[Line]:
        if len(self._transcript.labels) > 2 * self._labels_kept + _SPARE_LABELS:
            self._forget_finished()
        kind = lines.kind_of(fields, _KINDS)
        yield from self._move_clock(fields.pop("at", None))
        if kind in lines.ACTIONS:
            key = lines.take_key(fields)
            action = lines.to_action(fields)
            self._census.count(action)
            yield from self._apply(Operate(self.market.now, action, key))
            if isinstance(action, SetAccount):
                self._owner(action.name)
            return
        del fields["do"]
        if kind == "order":
            yield from self._order(convert(fields, OrderLine))
        elif kind == "disconnect":
            user = self.market.find_user(convert(fields, DisconnectLine).user)
            yield from self._apply(Disconnect(self.market.now, user.name))
        elif kind == "wait":
            convert(fields, Spec)
        else:
            yield from self._about_order(kind, fields)

    def _move_clock(self, at: object) -> Iterator[Line]:
        if at is None:
            if not self.market.started():
                raise InputError("the first line needs an 'at', such as \"2008-04-14T09:00:00\"")
            return
        time = parse_time(str(at), self._timezone)
        if not self.market.started():
            yield from self._apply(Configure(time, self._settings))
        if time < self.market.now:
            above = format_time(self.market.now, self._timezone)
            raise InputError(f"at: {at} is before the line above, {above}")
        if time - self.market.now > MAX_WAIT_YEARS * _YEAR:
            limit = f"the limit of {MAX_WAIT_YEARS} years after the line above"
            raise InputError(f"at: {at} is more than {limit}: put a wait between them")
        # Step by step, so that years of waiting do not pile up in memory.
        while self.market.now < time:
            yield from self._apply(Tick(min(time, self.market.next_step)))

    def _order(self, order: OrderLine) -> Iterable[Line]:
        if self._is_live(order.id):
            raise InputError(f"id: the label {order.id!r} belongs to an order that is still live")
        user = self.market.find_user(order.user).name if order.user else self._owner(order.account)
        self._census.count_order(self.market)
        id = self._new_id(order.id)
        self._orders[order.id] = (user, order.symbol, id)
        return self._request(user, order.request(id))

    def _about_order(self, kind: str, fields: dict[str, Any]) -> Iterable[Line]:
        given = convert(fields, AmendLine if kind == "amend" else LabelLine)
        if not self._is_live(given.id):
            text = f"order {given.id} is finished or never existed"
            details = {"id": given.id, "reason": "unknown_order", "text": text}
            return [self._transcript.line(self.market.now, "rejected", details)]
        user, symbol, order = self._orders[given.id]
        id = self._new_id(given.id)
        if isinstance(given, AmendLine):
            return self._request(user, given.request(id, symbol, order))
        return self._request(user, _ABOUT_ORDER[kind](id, symbol, order))

    def _is_live(self, label: Label) -> bool:
        user, symbol, id = self._orders.get(label, ("", "", 0))
        book = self.market.instrument(symbol)
        blotter = None if book is None else book.book.user_orders.get(user)
        return blotter is not None and id in blotter.orders

    def _forget_finished(self) -> None:
        """Between lines, only a live order can have another event."""
        self._orders = {label: each for label, each in self._orders.items() if self._is_live(label)}
        self._transcript.labels = {id: label for label, (_, _, id) in self._orders.items()}
        self._labels_kept = len(self._orders)

    def _owner(self, account: str) -> str:
        """The user of orders that name none. No line can declare its name: it has a space."""
        name = f"of {account}"
        if name not in self.market.users:
            self._census.count(SetAccount(account))
            # Not as commands, each of which would work out the whole timetable again.
            members.operate(self.market, SetAccount(account))
            members.operate(self.market, SetUser(name, (account,), max_open_orders=0))
        return name

    def _new_id(self, label: Label) -> int:
        self._last_id += 1
        self._transcript.labels[self._last_id] = label
        return self._last_id

    def _request(self, user: str, request: Request | RefusedRequest) -> Iterable[Line]:
        return self._apply(SubmitRequests(self.market.now, user, [request]))

    def _apply(self, command: Command) -> Iterable[Line]:
        machine.apply(self.market, command)
        return self._transcript.lines(self.market.outbox.take())
