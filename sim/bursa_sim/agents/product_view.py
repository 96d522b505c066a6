"""What the agents of one product know about its books and its value."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import Phase
from bursa_protocol.message import DAY
from bursa_sim.agents.fair_value import FairValue, carry_until
from bursa_sim.agents.impact import CALIBRATION_MINUTES, PriceImpact
from bursa_sim.agents.order_manager import InstrumentView, ReadBook
from bursa_sim.times import midnight_utc

# Trading moves to the next series this long before a last trading day.
_ROLL_PERIOD: Final = 7 * DAY


class ProductView:
    """A product's open books, with the price that the agents put on each.

    `instruments` are the series that accept orders, with the most active first. `expiring` is the
    one among them that positions are being rolled out of, if any. `spreads` are the calendar
    spreads that accept orders, with the nearest first. `size` is the number of contracts that the
    agents supply for each mean step by which the price moves.
    """

    def __init__(self, fair_value: FairValue, size: float, tick: int) -> None:
        self.fair_value = fair_value
        self.size = size
        self.instruments: list[InstrumentView] = []
        self.expiring: InstrumentView | None = None
        self.spreads: list[InstrumentView] = []
        self.all_books: list[InstrumentView] = []
        relative_tick = tick / fair_value.spot
        # If the value never moves, the agents trade as if its steps were half a tick.
        self._usual_step = step = fair_value.usual_step or relative_tick / 2
        steps = fair_value.clock.busy_rate * CALIBRATION_MINUTES
        volume = steps * size * _volume_per_step(step / relative_tick)
        self.impact = PriceImpact(step / size, step * fair_value.typical_move(steps), volume)

    def set_books(
        self, books: list[Book], spreads: Mapping[str, SpreadBook], read_book: ReadBook, now: int
    ) -> None:
        """Takes the books of the series that accept orders, in order of expiry."""
        self.instruments = [
            InstrumentView(book, read_book, carry_until(book.definition)) for book in books
        ]
        self.spreads = [
            InstrumentView(spread, read_book, near.expiry, far.expiry)
            for near, far in pairwise(self.instruments)
            if (spread := spreads.get(f"{near.symbol}-{far.symbol}")) is not None
            and spread.phase is Phase.CONTINUOUS
        ]
        self.expiring = None
        if len(books) > 1 and is_rolling(books[0], now):
            self.expiring = self.instruments.pop(0)
            self.instruments.insert(1, self.expiring)
        self.all_books = self.instruments + self.spreads

    def revalue(self) -> None:
        """Updates each book's value and step sizes from the fair value and the impact."""
        value, factor = self.fair_value, self.impact.factor()
        step = value.mean_step or self._usual_step
        for instrument in self.all_books:
            exposure = instrument.value = value.for_expiry(instrument.expiry) * factor
            far = instrument.far_expiry
            if far is not None:
                # A spread moves with the rate of carry between its two expiries.
                instrument.value -= value.for_expiry(far) * factor
                exposure *= value.years_to(far) - value.years_to(instrument.expiry)
            instrument.step = exposure * step
            # The impact assumes the usual depth, so a calm market must not become deeper.
            instrument.depth_step = max(exposure * max(step, self._usual_step), 1e-9)


def _volume_per_step(ticks: float) -> float:
    """Estimates an average step's volume, as a fraction of the size, from the mean step in ticks.

    Few steps reach a quote if the tick is wide, and little rests at the best price if it is narrow.
    The numbers are fitted to the simulation.
    """
    return min(0.025 + 0.75 * ticks, 0.29, 0.045 + 0.14 / ticks)


def is_rolling(nearest: Book, now: int) -> bool:
    return midnight_utc(nearest.definition.last_trading_day) - now < _ROLL_PERIOD
