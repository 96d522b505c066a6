"""Applies the lines of a script to a market."""

from collections.abc import Iterable, Iterator
from typing import Any, Final

from bursa_protocol import Cancel, Request, Resume, Suspend
from bursa_protocol.message import SECOND
from bursa_protocol.units import STANDARD, PriceScale
from bursa_server.errors import InputError
from bursa_server.market import machine
from bursa_server.market.inputs.actions import SetAccount, SetUser
from bursa_server.market.inputs.commands import (
    AdvanceTime,
    Command,
    Configure,
    Disconnect,
    Operate,
    RefusedRequest,
    SubmitRequests,
)
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError, Spec
from bursa_server.market.state import Market
from bursa_server.reading import lines
from bursa_server.reading.schema import convert
from bursa_server.reading.streaming import TextFormat
from bursa_server.runtime.clock import format_time, parse_time
from bursa_server.script.orders import (
    AmendLine,
    DisconnectLine,
    ExistingOrderLine,
    Label,
    OrderLine,
)
from bursa_server.script.size_limits import ScriptSizeLimits
from bursa_server.script.transcript import ScriptEvent, Transcript

FORMAT: Final = TextFormat(max_bytes=64 << 20, max_lines=2_000_000, max_line_chars=4_000_000)
# The market runs every day between two lines, so a mistyped year would print events for minutes.
MAX_WAIT_YEARS: Final = 25

# Finished orders are forgotten when the number of labels exceeds twice the number that was kept
# last time, plus this many.
_SPARE_LABELS: Final = 10_000
_YEAR: Final = 31_557_600 * SECOND
_REQUEST_TYPES: Final[dict[str, type[Cancel | Suspend | Resume]]] = {
    "cancel": Cancel,
    "suspend": Suspend,
    "resume": Resume,
}
_LINE_KINDS: Final = ["order", "amend", *_REQUEST_TYPES, "disconnect", "wait", *lines.ACTIONS]


def run(source: Iterable[str], name: str, settings: Settings) -> Iterator[ScriptEvent]:
    """Runs a script and yields its events as they happen.

    Raises `InputError`, with `name` and the line's number, if a line cannot be read or applied.
    """
    runner = ScriptRunner(settings)
    for number, text in lines.numbered(source):
        try:
            yield from runner.step(lines.parse_line(text))
        except (InputError, OperatorError) as error:
            raise InputError(f"{name}:{number}: {error}") from None
    if not runner.market.started():
        raise InputError(f"{name}: the script is empty")


class ScriptRunner:
    """Holds a script's market, and remembers which order each of the script's labels refers to."""

    def __init__(self, settings: Settings) -> None:
        self.market = Market()
        self._settings = settings
        self._timezone = settings.calendar.timezone
        self._transcript = Transcript(self._timezone)
        # The user, symbol and request id of each order, by the label that the script gave it.
        self._orders: dict[Label, tuple[str, str, int]] = {}
        self._last_id = 0
        self._labels_kept = 0
        self._size_limits = ScriptSizeLimits(settings)

    def step(self, fields: dict[str, Any]) -> Iterator[ScriptEvent]:
        """Applies one parsed line and yields the events that it causes."""
        if len(self._transcript.labels) > 2 * self._labels_kept + _SPARE_LABELS:
            self._forget_finished()
        kind = lines.kind_of(fields, _LINE_KINDS)
        if (at := fields.pop("at", None)) is not None:
            yield from self._move_clock(at)
        elif not self.market.started():
            raise InputError("the first line needs an 'at', such as \"2008-04-14T09:00:00\"")
        if kind in lines.ACTIONS:
            key, reason = lines.take_key(fields), lines.take_reason(fields)
            action = lines.to_action(fields)
            self._size_limits.count_action(action)
            yield from self._apply(Operate(self.market.now, action, key, reason=reason))
            if isinstance(action, SetAccount):
                self._default_user(action.name)
            return
        del fields["do"]
        if kind == "order":
            yield from self._enter_order(convert(fields, OrderLine))
        elif kind == "disconnect":
            user = self.market.find_user(convert(fields, DisconnectLine).user)
            yield from self._apply(Disconnect(self.market.now, user.name))
        elif kind == "wait":
            convert(fields, Spec)
        else:
            yield from self._change_order(kind, fields)

    def _move_clock(self, at: object) -> Iterator[ScriptEvent]:
        """Moves the market to a line's time. The first line's time starts the market."""
        time = parse_time(str(at), self._timezone)
        if not self.market.started():
            yield from self._apply(Configure(time, self._settings))
        if time < self.market.now:
            previous = format_time(self.market.now, self._timezone)
            raise InputError(f"at: {at} is before the line above, {previous}")
        if time - self.market.now > MAX_WAIT_YEARS * _YEAR:
            limit = f"the limit of {MAX_WAIT_YEARS} years after the line above"
            raise InputError(f"at: {at} is more than {limit}: put a wait between them")
        # The clock moves one step at a time, so that years of events do not pile up in memory.
        while self.market.now < time:
            yield from self._apply(AdvanceTime(min(time, self.market.next_step)))

    def _enter_order(self, order: OrderLine) -> Iterable[ScriptEvent]:
        if self._is_live(order.id):
            raise InputError(f"id: the label {order.id!r} belongs to an order that is still live")
        if order.user:
            user = self.market.find_user(order.user).name
        else:
            user = self._default_user(order.account)
        self._size_limits.count_order(self.market)
        id = self._new_id(order.id)
        self._orders[order.id] = (user, order.symbol, id)
        return self._submit(user, order.request(id, self._scale_of(order.symbol)))

    def _change_order(self, kind: str, fields: dict[str, Any]) -> Iterable[ScriptEvent]:
        """Applies a line that amends, cancels, suspends or resumes an order."""
        line = convert(fields, AmendLine if kind == "amend" else ExistingOrderLine)
        if not self._is_live(line.id):
            text = f"order {line.id} is finished or never existed"
            details = {"id": line.id, "reason": "unknown_order", "text": text}
            return [self._transcript.make_event(self.market.now, "rejected", details)]
        user, symbol, order = self._orders[line.id]
        id = self._new_id(line.id)
        if isinstance(line, AmendLine):
            return self._submit(user, line.request(id, symbol, order, self._scale_of(symbol)))
        return self._submit(user, _REQUEST_TYPES[kind](id, symbol, order))

    def _scale_of(self, symbol: str) -> PriceScale:
        instrument = self.market.instrument(symbol)
        return STANDARD if instrument is None else instrument.scale

    def _is_live(self, label: Label) -> bool:
        user, symbol, id = self._orders.get(label, ("", "", 0))
        instrument = self.market.instrument(symbol)
        user_orders = None if instrument is None else instrument.book.user_orders.get(user)
        return user_orders is not None and id in user_orders.orders

    def _forget_finished(self) -> None:
        """Forgets the labels of finished orders, which cannot appear in any later event."""
        self._orders = {label: key for label, key in self._orders.items() if self._is_live(label)}
        self._transcript.labels = {id: label for label, (_, _, id) in self._orders.items()}
        self._labels_kept = len(self._orders)

    def _default_user(self, account: str) -> str:
        """Returns the user who sends the account's orders when a line names no user.

        The user, and the account if necessary, are added on first use. The user's name contains a
        space, so it cannot collide with a name that the script declares.
        """
        name = f"of {account}"
        if name not in self.market.users:
            # Neither action causes an event, so there is no output to collect.
            if account not in self.market.accounts:
                add_account = SetAccount(account)
                self._size_limits.count_action(add_account)
                machine.apply(self.market, Operate(self.market.now, add_account))
            add_user = SetUser(name, (account,), max_open_orders=0)
            machine.apply(self.market, Operate(self.market.now, add_user))
        return name

    def _new_id(self, label: Label) -> int:
        self._last_id += 1
        self._transcript.labels[self._last_id] = label
        return self._last_id

    def _submit(self, user: str, request: Request | RefusedRequest) -> Iterable[ScriptEvent]:
        return self._apply(SubmitRequests(self.market.now, user, [request]))

    def _apply(self, command: Command) -> Iterable[ScriptEvent]:
        machine.apply(self.market, command)
        return self._transcript.events(self.market.outbox.take())
