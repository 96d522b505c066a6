"""Converts the market's output to the events that a script prints."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, Final, NamedTuple

from bursa_protocol import marketdata, reports
from bursa_protocol.enums import Cause, Liquidity, Side
from bursa_protocol.message import Message
from bursa_protocol.units import plain_text
from bursa_server.market.book.order import EXCHANGE_ORDER
from bursa_server.market.output.events import Listed, NotionalSet, ReferenceSet, Settled
from bursa_server.market.output.session_output import SessionOutput
from bursa_server.runtime.clock import format_time
from bursa_server.script.orders import Label

ScriptEvent = dict[str, Any]

# For each type of message: the event's name, the field that identifies the order, and the fields
# that the event shows.
_EVENT_FORMATS: Final[dict[type, tuple[str, str, str]]] = {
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
        "account date collateral variation fees balance requirement "
        "funding liquidation_fees insurance",
    ),
    reports.MarginCall: ("margin_call", "", "account date amount"),
    reports.FundingPayment: ("funding_payment", "", "account symbol amount net"),
    reports.Liquidation: ("liquidation", "", "account equity maintenance"),
    reports.InsurancePayment: ("insurance", "", "account amount"),
    marketdata.Funding: ("funding", "", "symbol rate price"),
    marketdata.TradeBusted: ("busted", "", "symbol price qty trade"),
    marketdata.PhaseChanged: ("phase", "", "symbol phase"),
    marketdata.Indicative: ("indicative", "", "symbol price volume surplus"),
    marketdata.MarkPrice: ("mark", "", "symbol price index"),
    marketdata.News: ("news", "", "root text"),
    marketdata.Delisted: ("delisted", "", "symbol successor"),
    marketdata.SpreadDelisted: ("delisted", "", "symbol successor"),
    Listed: ("listed", "", "symbol date expiry"),
    ReferenceSet: ("reference", "", "symbol date price"),
    NotionalSet: ("notional", "", "root notional fee_class"),
}
# The order of the events within one instant. The empty name stands for all events that are not
# listed, which are those about orders and trades.
_EVENT_ORDER: Final = (
    *("funding", "funding_payment"),
    *("listed", "reference", "", "mark", "indicative", "phase", "settlement"),
    *("variation", "expired", "delisted", "notional", "statement", "margin_call"),
)
_RANKS: Final = {event: rank for rank, event in enumerate(_EVENT_ORDER)}


class _PendingEvent(NamedTuple):
    """A message that will become an event."""

    event: str
    message: Any
    # For a trade, `message` is the seller's fill and this is the buyer's.
    buy: reports.Filled | None = None


class Transcript:
    """Turns messages into events, and leaves out those that tell the reader nothing new."""

    def __init__(self, timezone: str) -> None:
        # Many events share one instant, so its text is reused.
        self._format_time = lru_cache(maxsize=1)(partial(format_time, timezone=timezone))
        # The script's label for each request id. In a script, request ids are unique across all
        # users and symbols.
        self.labels: dict[int, Label] = {}
        self._phases: dict[str, object] = {}
        self._delisted: set[str] = set()

    def events(self, output: list[SessionOutput]) -> Iterable[ScriptEvent]:
        """Returns the events in `output`, in the order in which a reader expects them.

        Each event is built only when it is read, because one close can cause a million of them.
        """
        found = [item for out in output for item in self._select(out)]
        if not found:
            return ()
        found.sort(key=lambda item: (item.message.time, _rank(item)))
        return (
            self.make_event(item.message.time, item.event, self._fields(item)) for item in found
        )

    def make_event(self, time: int, event: str, fields: ScriptEvent) -> ScriptEvent:
        return {"event": event, "at": self._format_time(time)} | fields

    def _select(self, out: SessionOutput) -> Iterator[_PendingEvent]:
        buy: reports.Filled | None = None
        for message in (*out.read_reports(), *out.read_updates(), *out.events):
            if isinstance(message, reports.Filled):
                if message.side is Side.BUY:
                    buy = message
                elif buy is not None:
                    is_deleveraging = Liquidity.DELEVERAGING in (buy.liquidity, message.liquidity)
                    yield _PendingEvent("deleveraged" if is_deleveraging else "trade", message, buy)
            elif isinstance(message, Settled):
                yield _PendingEvent("settlement", message)
            elif _kind(message) in _EVENT_FORMATS and self._is_new(message):
                yield _PendingEvent(_EVENT_FORMATS[_kind(message)][0], message)

    def _fields(self, item: _PendingEvent) -> ScriptEvent:
        message = item.message
        if item.buy is not None and item.event == "deleveraged":
            fills = {fill.liquidity: fill for fill in (item.buy, message)}
            fields = _pick_fields(fills[Liquidity.DELEVERAGING], "account symbol qty price trade")
            return fields | {"bankrupt": fills[Liquidity.BANKRUPTCY].account}
        if item.buy is not None:
            return self._trade_fields(item.buy, message)
        if isinstance(message, Settled):
            return _pick_fields(message.result, "symbol date price method basis open_interest")
        _, order, shown = _EVENT_FORMATS[_kind(message)]
        label = {"id": self._label(getattr(message, order))} if order else {}
        return label | _pick_fields(message, shown)

    def _label(self, id: int) -> Label:
        return "liquidation" if id == EXCHANGE_ORDER else self.labels[id]

    def _is_new(self, message: object) -> bool:
        """Returns False for a message that repeats what the script has already shown.

        The feed repeats each series' phase in every session, and repeats a delisting after a final
        price is corrected.
        """
        if isinstance(message, marketdata.Delisted):
            is_new = message.symbol not in self._delisted
            self._delisted.add(message.symbol)
            return is_new
        if not isinstance(message, marketdata.PhaseChanged):
            return True
        known = self._phases.get(message.symbol, message.phase)
        self._phases[message.symbol] = message.phase
        return known is not message.phase

    def _trade_fields(self, buy: reports.Filled, sell: reports.Filled) -> ScriptEvent:
        labels = {"buy": self._label(buy.order), "sell": self._label(sell.order)}
        if buy.liquidity is Liquidity.RESET:
            labels = dict.fromkeys(labels, "reset")
        fields = _pick_fields(buy, "symbol price qty") | labels | {"trade": buy.trade}
        spread = buy.spread or sell.spread
        return fields | {"spread": spread} if spread else fields


def _kind(message: object) -> type:
    return message.kind if isinstance(message, Message) else type(message)


def _rank(item: _PendingEvent) -> int:
    """Returns an event's rank among those of the same instant.

    Expired orders come after the settlement price, because one of them may have set it.
    """
    expired = getattr(item.message, "cause", None) is Cause.EXPIRED
    return _RANKS.get("expired" if expired else item.event, _RANKS[""])


def _pick_fields(source: object, names: str) -> ScriptEvent:
    """Returns the named attributes as JSON values.

    A missing attribute, such as a spread's `successor`, becomes an empty string.
    """
    values = {name: getattr(source, name, "") for name in names.split()}
    return {
        name: value if value is None or type(value) in (int, str) else plain_text(value)
        for name, value in values.items()
    }
