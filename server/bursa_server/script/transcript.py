"""The market's output, as a script's events."""

from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from bursa_protocol import marketdata, reports
from bursa_protocol.enums import Cause, Side
from bursa_server.market.output import events
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.runtime.clock import format_time
from bursa_server.script.orders import Label

Line = dict[str, Any]

# For each kind of message: the event's name, the field that holds the order, and what is shown.
_SHOWN: Final[dict[type, tuple[str, str, str]]] = {
    reports.Accepted: ("accepted", "id", "symbol"),
    reports.Rejected: ("rejected", "id", "reason text"),
    reports.Cancelled: ("cancelled", "order", "symbol cause qty"),
    reports.Amended: ("amended", "order", "symbol qty price left"),
    reports.Suspended: ("suspended", "order", "symbol cause"),
    reports.Resumed: ("resumed", "order", "symbol"),
    reports.Triggered: ("triggered", "order", "symbol"),
    reports.Converted: ("converted", "order", "symbol price left"),
    reports.SpreadFilled: ("spread_fill", "order", "symbol price qty near_price far_price trade"),
    reports.Variation: ("variation", "", "account symbol date amount net"),
    reports.Statement: (
        "statement",
        "",
        "account date collateral variation fees balance requirement",
    ),
    reports.MarginCall: ("margin_call", "", "account date amount"),
    marketdata.TradeBusted: ("busted", "", "symbol price qty trade"),
    marketdata.PhaseChanged: ("phase", "", "symbol phase"),
    marketdata.Indicative: ("indicative", "", "symbol price volume surplus"),
    marketdata.Delisted: ("delisted", "", "symbol successor"),
    marketdata.SpreadDelisted: ("delisted", "", "symbol successor"),
    events.Listed: ("listed", "", "symbol date expiry"),
    events.ReferenceSet: ("reference", "", "symbol date price"),
    events.NotionalSet: ("notional", "", "root notional fee_class"),
}
# Within one instant, the order in which a reader expects them. Orders' events take the gap.
_ORDER: Final = (
    *("listed", "reference", "", "indicative", "phase", "settlement"),
    *("variation", "expired", "delisted", "notional", "statement", "margin_call"),
)
_PLACES: Final = {event: place for place, event in enumerate(_ORDER)}


class _Item(NamedTuple):
    event: str
    message: Any
    # The other half of a trade.
    buy: reports.Filled | None = None


class Transcript:
    def __init__(self, timezone: str) -> None:
        self._timezone = timezone
        # By the id of the request, which in a script is unique across users and symbols.
        self.labels: dict[int, Label] = {}
        self._phases: dict[str, object] = {}
        self._delisted: set[str] = set()

    def lines(self, output: list[SessionOutput]) -> Iterator[Line]:
        """Each is made only when it is wanted: one close can have a million."""
        found = [item for out in output for item in self._items(out)]
        found.sort(key=lambda item: (item.message.time, _place(item)))
        return (self.line(item.message.time, item.event, self._fields(item)) for item in found)

    def line(self, time: int, event: str, fields: Line) -> Line:
        return {"event": event, "at": format_time(time, self._timezone)} | fields

    def _items(self, out: SessionOutput) -> Iterator[_Item]:
        buy: reports.Filled | None = None
        for message in (*out.read_reports(), *out.read_updates(), *out.events):
            if isinstance(message, reports.Filled):
                if message.side is Side.BUY:
                    buy = message
                elif buy is not None:
                    yield _Item("trade", message, buy)
            elif isinstance(message, events.Settled):
                yield _Item("settlement", message)
            elif type(message) in _SHOWN and self._is_news(message):
                yield _Item(_SHOWN[type(message)][0], message)

    def _fields(self, item: _Item) -> Line:
        message = item.message
        if item.buy is not None:
            return self._trade(item.buy, message)
        if isinstance(message, events.Settled):
            return _pick(message.result, "symbol date price method basis open_interest")
        _, order, shown = _SHOWN[type(message)]
        label = {"id": self.labels[getattr(message, order)]} if order else {}
        return label | _pick(message, shown)

    def _is_news(self, message: object) -> bool:
        """The feed repeats each series' phase every session, and a delisting after a correction."""
        if isinstance(message, marketdata.Delisted):
            is_news = message.symbol not in self._delisted
            self._delisted.add(message.symbol)
            return is_news
        if not isinstance(message, marketdata.PhaseChanged):
            return True
        known = self._phases.get(message.symbol, message.phase)
        self._phases[message.symbol] = message.phase
        return known is not message.phase

    def _trade(self, buy: reports.Filled, sell: reports.Filled) -> Line:
        labels = {"buy": self.labels[buy.order], "sell": self.labels[sell.order]}
        line = _pick(buy, "symbol price qty") | labels | {"trade": buy.trade}
        spread = buy.spread or sell.spread
        return line | {"spread": spread} if spread else line


def _place(item: _Item) -> int:
    """Orders expire after the settlement price is set, since one of them may give it."""
    expired = getattr(item.message, "cause", None) is Cause.EXPIRED
    return _PLACES.get("expired" if expired else item.event, _PLACES[""])


def _pick(source: object, names: str) -> Line:
    """A spread has no `successor`, so that is empty."""
    values = {name: getattr(source, name, "") for name in names.split()}
    return {
        name: value if value is None or type(value) in (int, str) else str(value)
        for name, value in values.items()
    }
