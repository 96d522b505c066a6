"""Where a series stands in its day, and what moves it on: rules.md#the-day and rules.md#halts.

The feed shows a `Phase`, which says what a trader may do. A `Stage` also says what comes next:
closed before the open is not closed for the day, and a halt does not stop the timetable.
"""

from enum import IntEnum, auto
from typing import Final

from bursa_protocol.enums import Phase


class Stage(IntEnum):
    BEFORE_OPEN = auto()
    PRE_OPEN = auto()
    CONTINUOUS = auto()
    REOPENING = auto()
    PRE_CLOSE = auto()
    AFTER_CLOSE = auto()
    HALTED_BEFORE_OPEN = auto()
    HALTED_PRE_OPEN = auto()
    HALTED_CONTINUOUS = auto()
    HALTED_PRE_CLOSE = auto()
    HALTED_AFTER_CLOSE = auto()
    EXPIRED = auto()


class StageEvent(IntEnum):
    # The product's four hours.
    PRE_OPEN = auto()
    OPEN = auto()
    PRE_CLOSE = auto()
    CLOSE = auto()
    NEW_DAY = auto()
    HALT = auto()
    REOPEN = auto()
    END_OF_CALL = auto()
    EXPIRE = auto()


TRANSITIONS: Final[dict[tuple[Stage, StageEvent], Stage]] = {
    # An ordinary day.
    (Stage.BEFORE_OPEN, StageEvent.PRE_OPEN): Stage.PRE_OPEN,
    (Stage.PRE_OPEN, StageEvent.OPEN): Stage.CONTINUOUS,
    (Stage.CONTINUOUS, StageEvent.PRE_CLOSE): Stage.PRE_CLOSE,
    (Stage.PRE_CLOSE, StageEvent.CLOSE): Stage.AFTER_CLOSE,
    (Stage.AFTER_CLOSE, StageEvent.NEW_DAY): Stage.BEFORE_OPEN,
    # A product may do without either call. Its close then ends a call after a halt.
    (Stage.BEFORE_OPEN, StageEvent.OPEN): Stage.CONTINUOUS,
    (Stage.CONTINUOUS, StageEvent.CLOSE): Stage.AFTER_CLOSE,
    (Stage.REOPENING, StageEvent.CLOSE): Stage.AFTER_CLOSE,
    # A halt can come at any time.
    (Stage.BEFORE_OPEN, StageEvent.HALT): Stage.HALTED_BEFORE_OPEN,
    (Stage.PRE_OPEN, StageEvent.HALT): Stage.HALTED_PRE_OPEN,
    (Stage.CONTINUOUS, StageEvent.HALT): Stage.HALTED_CONTINUOUS,
    (Stage.REOPENING, StageEvent.HALT): Stage.HALTED_CONTINUOUS,
    (Stage.PRE_CLOSE, StageEvent.HALT): Stage.HALTED_PRE_CLOSE,
    (Stage.AFTER_CLOSE, StageEvent.HALT): Stage.HALTED_AFTER_CLOSE,
    # The day goes on beneath it.
    (Stage.HALTED_BEFORE_OPEN, StageEvent.PRE_OPEN): Stage.HALTED_PRE_OPEN,
    (Stage.HALTED_PRE_OPEN, StageEvent.OPEN): Stage.HALTED_CONTINUOUS,
    (Stage.HALTED_CONTINUOUS, StageEvent.PRE_CLOSE): Stage.HALTED_PRE_CLOSE,
    (Stage.HALTED_PRE_CLOSE, StageEvent.CLOSE): Stage.HALTED_AFTER_CLOSE,
    (Stage.HALTED_AFTER_CLOSE, StageEvent.NEW_DAY): Stage.HALTED_BEFORE_OPEN,
    (Stage.HALTED_BEFORE_OPEN, StageEvent.OPEN): Stage.HALTED_CONTINUOUS,
    (Stage.HALTED_CONTINUOUS, StageEvent.CLOSE): Stage.HALTED_AFTER_CLOSE,
    # Continuous trading comes back only through a call.
    (Stage.HALTED_BEFORE_OPEN, StageEvent.REOPEN): Stage.BEFORE_OPEN,
    (Stage.HALTED_PRE_OPEN, StageEvent.REOPEN): Stage.PRE_OPEN,
    (Stage.HALTED_CONTINUOUS, StageEvent.REOPEN): Stage.REOPENING,
    (Stage.HALTED_PRE_CLOSE, StageEvent.REOPEN): Stage.PRE_CLOSE,
    (Stage.HALTED_AFTER_CLOSE, StageEvent.REOPEN): Stage.AFTER_CLOSE,
    (Stage.REOPENING, StageEvent.END_OF_CALL): Stage.CONTINUOUS,
    (Stage.REOPENING, StageEvent.PRE_CLOSE): Stage.PRE_CLOSE,
    # The end of the last trading day cuts every stage short.
    **{(stage, StageEvent.EXPIRE): Stage.EXPIRED for stage in Stage if stage is not Stage.EXPIRED},
}

PHASES: Final = {
    Stage.BEFORE_OPEN: Phase.CLOSED,
    Stage.PRE_OPEN: Phase.PRE_OPEN,
    Stage.CONTINUOUS: Phase.CONTINUOUS,
    Stage.REOPENING: Phase.REOPENING,
    Stage.PRE_CLOSE: Phase.PRE_CLOSE,
    Stage.AFTER_CLOSE: Phase.CLOSED,
    Stage.HALTED_BEFORE_OPEN: Phase.CLOSED,
    Stage.HALTED_PRE_OPEN: Phase.HALTED,
    Stage.HALTED_CONTINUOUS: Phase.HALTED,
    Stage.HALTED_PRE_CLOSE: Phase.HALTED,
    Stage.HALTED_AFTER_CLOSE: Phase.CLOSED,
    Stage.EXPIRED: Phase.AWAITING_FINAL,
}

# From the day's start to the open.
MORNING: Final = (
    Stage.BEFORE_OPEN,
    Stage.PRE_OPEN,
    Stage.HALTED_BEFORE_OPEN,
    Stage.HALTED_PRE_OPEN,
)
# Orders rest, and nothing trades.
CALLS: Final = (Stage.PRE_OPEN, Stage.REOPENING, Stage.PRE_CLOSE)
