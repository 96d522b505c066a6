"""What the readers share: the file that each is in, and the recording that all of them add to."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from bursa_protocol.message import SECOND, to_datetime
from bursa_sim.recorded import instruments
from bursa_sim.recorded.levels import LevelBook
from bursa_sim.recorded.mbo import MboBook
from bursa_sim.recorded.recording import BAR_CLOSE, TRADE, DataKind, Recording

# A plausible time lies between the years 2000 and 2090.
_FIRST_INSTANT: Final = 946_684_800 * SECOND
_LAST_INSTANT: Final = 3_786_912_000 * SECOND
_MAX_NAMES_SHOWN: Final = 8
_MAX_NAMES: Final = 10_000
_MAX_BAR_GAPS: Final = 1000


class Source:
    """One file, and a reader's position in it.

    Each call of `read` yields the file's bytes from the start. The reader keeps `row` up to date,
    and sets `kind` before it yields its first time.
    """

    def __init__(self, name: str, read: Callable[[], Iterator[bytes]]) -> None:
        self.name = name
        self.read = read
        self.kind = DataKind.ORDERS
        self.row = 0
        # Messages give the row after this text, and less this offset.
        self.row_prefix, self.row_offset = ":", 0
        # The latest time so far, in this file or in an earlier one of the same kind.
        self.latest = 0
        self.time_error = ""

    def locate(self, problem: object) -> str:
        """Returns a message that names the file, the current row and a problem."""
        row = self.row - self.row_offset
        return (
            f"{self.name}{self.row_prefix}{row}: {problem}"
            if row > 0
            else f"{self.name}: {problem}"
        )

    def check_time(self, time: int) -> None:
        """Checks that a row's time is plausible and in order, as `reject_time` describes.

        Feeds are often out of order by a moment, so only bars must be in strict order.
        """
        if not _FIRST_INSTANT <= time < _LAST_INSTANT:
            self.reject_time("the time is not between the years 2000 and 2090")
        elif time > self.latest:
            self.latest = time
        elif time < self.latest - SECOND or self.kind is DataKind.BARS:
            shown, latest = (f"{to_datetime(t):%Y-%m-%d %H:%M:%S} UTC" for t in (time, self.latest))
            order = "is before" if time < self.latest else "repeats"
            self.reject_time(
                f"the time, {shown}, {order} an earlier row's, {latest}: "
                "rows must be in order of time, and files of one kind must not overlap"
            )

    def reject_time(self, problem: str) -> None:
        """Raises ValueError, except for single orders, which a replay can use without times."""
        if self.kind is not DataKind.ORDERS:
            raise ValueError(problem)
        self.time_error = self.time_error or self.locate(problem)


class RecordingBuilder:
    """Takes the rows of one instrument from all readers. Its methods raise ValueError.

    Prices and sizes are in fine units. `wanted` is the instrument that the user chose, if any.
    """

    def __init__(self, name: str, wanted: str | None) -> None:
        self.recording = Recording(name)
        self.orders = MboBook(self.recording)
        self.levels = LevelBook(self.recording)
        self._wanted = wanted
        self._symbol = self._venue = ""
        # The symbols that the files name, for error messages.
        self._names: dict[str, None] = {}
        self._bar_gaps: Counter[int] = Counter()
        self._bar_time = 0
        self._starts_with_close = False

    def note_names(self, names: Iterable[str]) -> None:
        if len(self._names) < _MAX_NAMES:
            self._names |= dict.fromkeys(filter(None, names))

    def selects(self, symbol: str, venue: str, *aliases: str) -> bool:
        """Returns whether a row is to be used, and refuses one of a second instrument.

        `symbol` and `venue` are empty if the file does not give them.
        """
        self.note_names([symbol])
        if self._wanted not in (None, symbol) and self._wanted not in aliases:
            return False
        if symbol and self._symbol not in ("", symbol):
            raise ValueError(several_instruments([self._symbol, symbol, *self._names]))
        if venue and self._venue not in ("", venue):
            raise ValueError(f"it mixes the data of {self._venue[:40]!r} and {venue[:40]!r}")
        self._symbol, self._venue = symbol or self._symbol, venue or self._venue
        return True

    def nothing_found(self) -> str:
        """Returns the message for files that have no row to use."""
        if self._wanted is None:
            return "there is no row of data in it"
        return f"there is no row for {self._wanted!r} in it; it names {_join_names(self._names)}"

    def trade(self, side: int, price: int, size: int) -> None:
        """Adds a trade. `side` is that of the incoming order, or 0 if it is unknown."""
        if self.recording.kind.has_book:
            self.levels.trade(side, price, size)
        else:
            self._add_price(TRADE, price)

    def bar(self, open: int | None, close: int) -> None:
        """Adds the bar that starts now."""
        if not self._bar_time:
            self._starts_with_close = open is None
        elif len(self._bar_gaps) < _MAX_BAR_GAPS:
            self._bar_gaps[self.recording.end - self._bar_time] += 1
        self._bar_time = self.recording.end
        if open is not None:
            self._add_price(TRADE, open)
        self._add_price(BAR_CLOSE, close)

    def finish(self) -> Recording:
        recording = self.recording
        recording.instrument = instruments.identify(self._venue, self._symbol)
        recording.start = recording.start or recording.end
        if recording.kind is DataKind.BARS:
            if not self._bar_gaps:
                raise ValueError("it needs two bars or more, to show how long a bar is")
            gaps = self._bar_gaps
            recording.bar_length = max(gaps, key=lambda gap: (gaps[gap], -gap))
            # The traders need some time after the last bar to reach its close.
            recording.end += 2 * recording.bar_length
            recording.start += recording.bar_length * self._starts_with_close
        return recording

    def _add_price(self, kind: int, price: int) -> None:
        self.recording.start = self.recording.start or self.recording.end
        self.recording.add_aggregate(kind, 0, price, 0)


def several_instruments(names: Iterable[str]) -> str:
    return f"it has several instruments; choose one with --instrument: {_join_names(names)}"


def _join_names(names: Iterable[str]) -> str:
    distinct = [(name if name.isprintable() else repr(name))[:40] for name in dict.fromkeys(names)]
    more = len(distinct) - _MAX_NAMES_SHOWN
    return (", ".join(distinct[:_MAX_NAMES_SHOWN]) or "none") + (f" and {more:,} more" * (more > 0))
