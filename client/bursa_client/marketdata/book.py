"""The public books of a series and of a calendar spread."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final

from bursa_client.marketdata.depth import Depth
from bursa_protocol import (
    DaySummary,
    Definition,
    FundingRate,
    Indicative,
    Limits,
    MarkPrice,
    OpenInterest,
    Phase,
    PhaseChanged,
    Settlement,
    SpreadDefinition,
    SpreadSummary,
    SpreadTrade,
    Trade,
    Volume,
)
from bursa_protocol.message import to_datetime

_KEPT_SETTLEMENTS: Final = 60


class Book(Depth):
    """The order book and the market data of one series. Get it from `Subscriber.books`.

    The subscriber updates the book in place, and the values can be trusted only while `stale` is
    false. Besides its properties and methods, a book has these attributes:

    - `symbol` and `definition` describe the series.
    - `phase` is its trading phase, and `limits` holds its reference price and price limits.
    - `indicative` is the price and volume at which an auction would trade, or None.
    - `volume` is the number of contracts traded on this trading day.
    - `open_interest` is the number of open contracts.
    - `settlements` lists up to 60 recent settlements, oldest first.
    """

    definition: Definition

    def __init__(self, definition: Definition, is_stale: Callable[[], bool]) -> None:
        super().__init__(definition.symbol, is_stale)
        self._clear(definition)

    @property
    def mark(self) -> Decimal | None:
        """The exchange's mark price, at which it values positions, or None if there is none.

        It is usually the day's last trade. If the market is closed or nothing has traded, it is the
        latest settlement price, or else the reference price. See rules.md#the-mark-price.
        """
        if self._mark is not None and self._mark.price is not None:
            return self._mark.price
        if self._last is not None and self.phase is not Phase.CLOSED:
            return self.last
        return self.settlements[-1].price if self.settlements else self.limits.reference

    @property
    def index(self) -> Decimal | None:
        """The index price of the series' product, or None if the operator has given none."""
        return None if self._mark is None else self._mark.index

    @property
    def funding_rate(self) -> Decimal | None:
        """The rate so far of a perpetual future's next funding. If it is positive, longs pay.

        It is a fraction, and is None until the interval has a sample. See rules.md#funding.
        """
        return None if self._funding is None else self._funding.rate

    @property
    def next_funding(self) -> dt.datetime | None:
        """The time of the next funding in UTC, or None if the series is not a perpetual future."""
        return None if self._funding is None else to_datetime(self._funding.next_funding)

    def _clear(self, definition: Definition) -> None:
        self._mark: MarkPrice | None = None
        self._funding: FundingRate | None = None
        self.definition = definition
        self.phase = Phase.CLOSED
        limits = Limits.in_scale(definition.scale)
        self.limits = limits(definition.time, definition.symbol, None, None, None)
        self.indicative: Indicative | None = None
        self.open_interest = 0
        self.settlements: list[Settlement] = []
        self._empty()

    def _phase(self) -> Phase:
        return self.phase

    def _add_settlement(self, settlement: Settlement) -> None:
        earlier = [old for old in self.settlements if old.date != settlement.date]
        self.settlements = [*earlier, settlement][-_KEPT_SETTLEMENTS:]

    def _set_mark(self, update: MarkPrice) -> None:
        self._mark = update

    def _set_funding(self, update: FundingRate) -> None:
        self._funding = update

    def _update_status(
        self, update: PhaseChanged | Limits | Indicative | OpenInterest | Volume
    ) -> None:
        if isinstance(update, PhaseChanged):
            self.phase = update.phase
        elif isinstance(update, Limits):
            self.limits = update
        elif isinstance(update, Indicative):
            self.indicative = None if update.price_units is None else update
        elif isinstance(update, Volume):
            self.volume = update.contracts
        else:
            self.open_interest = update.contracts


class SpreadBook(Depth):
    """The order book of a calendar spread. Get it from `Subscriber.spreads`.

    Like a `Book`, it has `symbol`, `definition` and `volume`, and can be trusted only while `stale`
    is false. `near` and `far` are the books of its legs, which determine its phase and limits. A
    spread's price is the near leg's price minus the far leg's.
    """

    definition: SpreadDefinition

    def __init__(
        self, definition: SpreadDefinition, near: Book, far: Book, is_stale: Callable[[], bool]
    ) -> None:
        super().__init__(definition.symbol, is_stale)
        self.definition = definition
        self.near = near
        self.far = far

    @property
    def phase(self) -> Phase:
        """The trading phase. The spread takes orders only while this is continuous.

        It is continuous while both legs are. Otherwise it is the phase of a leg that is not.
        """
        return self.far.phase if self.near.phase is Phase.CONTINUOUS else self.near.phase

    @property
    def limits(self) -> Limits:
        """The widest price limits that the legs' limits allow.

        The reference price is the near leg's reference price minus the far leg's.
        """
        near, far = self.near.limits, self.far.limits
        return Limits.in_scale(near.scale)(
            max(near.time, far.time),
            self.symbol,
            _difference(near.reference_units, far.reference_units),
            _difference(near.low_units, far.high_units),
            _difference(near.high_units, far.low_units),
        )

    def _phase(self) -> Phase:
        return self.phase


# The method that applies each type of update. `BookBuilder` handles the other types itself.
HANDLERS: Final[dict[type, Callable[[Book, Any], None]]] = {
    Trade: Book._add_trade,
    DaySummary: Book._set_summary,
    MarkPrice: Book._set_mark,
    FundingRate: Book._set_funding,
    Settlement: Book._add_settlement,
    PhaseChanged: Book._update_status,
    Limits: Book._update_status,
    Indicative: Book._update_status,
    OpenInterest: Book._update_status,
    Volume: Book._update_status,
}
SPREAD_HANDLERS: Final[dict[type, Callable[[SpreadBook, Any], None]]] = {
    SpreadTrade: SpreadBook._add_trade,
    SpreadSummary: SpreadBook._set_summary,
}


def _difference(near: int | None, far: int | None) -> int | None:
    return None if near is None or far is None else near - far
