"""One series or spread as the feed shows it."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, Final

from bursa_client.marketdata.depth import Depth
from bursa_protocol import (
    DaySummary,
    Definition,
    Indicative,
    Limits,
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

_KEPT_SETTLEMENTS: Final = 60


class Book(Depth):
    """The attributes hold the latest that the feed has said. Trust them only while not `stale`."""

    definition: Definition

    def __init__(self, definition: Definition, is_stale: Callable[[], bool]) -> None:
        super().__init__(definition.symbol, is_stale)
        self._clear(definition)

    @property
    def mark(self) -> Decimal | None:
        """The last trade while the market is open. Else the last settlement, or the reference."""
        if self._last is not None and self.phase is not Phase.CLOSED:
            return self.last
        return self.settlements[-1].price if self.settlements else self.limits.reference

    def _clear(self, definition: Definition) -> None:
        self.definition = definition
        self.phase = Phase.CLOSED
        self.limits = Limits(definition.time, definition.symbol, None, None, None)
        self.indicative: Indicative | None = None
        self.open_interest = 0
        # Oldest first.
        self.settlements: list[Settlement] = []
        self._empty()

    def _phase(self) -> Phase:
        return self.phase

    def _settle(self, settlement: Settlement) -> None:
        earlier = [each for each in self.settlements if each.date != settlement.date]
        self.settlements = [*earlier, settlement][-_KEPT_SETTLEMENTS:]

    def _note(self, update: PhaseChanged | Limits | Indicative | OpenInterest | Volume) -> None:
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
    """A calendar spread's book. Its legs' books, `near` and `far`, give its phase and limits."""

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
        """Continuous while both legs are, and only then does it take orders. Else a leg's phase."""
        return self.far.phase if self.near.phase is Phase.CONTINUOUS else self.near.phase

    @property
    def limits(self) -> Limits:
        """The widest that the legs' limits allow. Its reference is the difference of theirs."""
        near, far = self.near.limits, self.far.limits
        return Limits(
            max(near.time, far.time),
            self.symbol,
            _less(near.reference_units, far.reference_units),
            _less(near.low_units, far.high_units),
            _less(near.high_units, far.low_units),
        )

    def _phase(self) -> Phase:
        return self.phase


# What each update does to a book, but for those about its orders.
HANDLERS: Final[dict[type, Callable[[Book, Any], None]]] = {
    Trade: Book._trade,
    DaySummary: Book._summarise,
    Settlement: Book._settle,
    PhaseChanged: Book._note,
    Limits: Book._note,
    Indicative: Book._note,
    OpenInterest: Book._note,
    Volume: Book._note,
}
SPREAD_HANDLERS: Final[dict[type, Callable[[SpreadBook, Any], None]]] = {
    SpreadTrade: SpreadBook._trade,
    SpreadSummary: SpreadBook._summarise,
}


def _less(near: int | None, far: int | None) -> int | None:
    return None if near is None or far is None else near - far
