"""The stages of a series' day, and the events that move a series between them.

The feed publishes a `Phase`, which tells traders what they may do. A `Stage` is more detailed,
because it also determines what comes next. For example, the phase `closed` covers both the time
before the open and the time after the close, and a halted series still follows the timetable. See
rules.md#trading-phases and rules.md#halts.
"""

from enum import IntEnum, auto
from typing import Final

from bursa_protocol.enums import Phase


class Stage(IntEnum):
    """Where a series is in its trading day, and whether it is halted."""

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
    """A scheduled time or an operator's action that can change a series' stage."""

    # The first four are the times of day in the product's settings.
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
    # A product may have no pre-open or no pre-close. Without a pre-close, the close also ends a
    # reopening call.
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
    # The timetable continues during a halt.
    (Stage.HALTED_BEFORE_OPEN, StageEvent.PRE_OPEN): Stage.HALTED_PRE_OPEN,
    (Stage.HALTED_PRE_OPEN, StageEvent.OPEN): Stage.HALTED_CONTINUOUS,
    (Stage.HALTED_CONTINUOUS, StageEvent.PRE_CLOSE): Stage.HALTED_PRE_CLOSE,
    (Stage.HALTED_PRE_CLOSE, StageEvent.CLOSE): Stage.HALTED_AFTER_CLOSE,
    (Stage.HALTED_AFTER_CLOSE, StageEvent.NEW_DAY): Stage.HALTED_BEFORE_OPEN,
    (Stage.HALTED_BEFORE_OPEN, StageEvent.OPEN): Stage.HALTED_CONTINUOUS,
    (Stage.HALTED_CONTINUOUS, StageEvent.CLOSE): Stage.HALTED_AFTER_CLOSE,
    # After a halt, continuous trading resumes only through a call.
    (Stage.HALTED_BEFORE_OPEN, StageEvent.REOPEN): Stage.BEFORE_OPEN,
    (Stage.HALTED_PRE_OPEN, StageEvent.REOPEN): Stage.PRE_OPEN,
    (Stage.HALTED_CONTINUOUS, StageEvent.REOPEN): Stage.REOPENING,
    (Stage.HALTED_PRE_CLOSE, StageEvent.REOPEN): Stage.PRE_CLOSE,
    (Stage.HALTED_AFTER_CLOSE, StageEvent.REOPEN): Stage.AFTER_CLOSE,
    (Stage.REOPENING, StageEvent.END_OF_CALL): Stage.CONTINUOUS,
    (Stage.REOPENING, StageEvent.PRE_CLOSE): Stage.PRE_CLOSE,
    # A series can expire in any stage.
    **{(stage, StageEvent.EXPIRE): Stage.EXPIRED for stage in Stage if stage is not Stage.EXPIRED},
}

# The phase that the feed publishes for each stage.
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

# The stages between the start of the day and the open.
STAGES_BEFORE_OPEN: Final = (
    Stage.BEFORE_OPEN,
    Stage.PRE_OPEN,
    Stage.HALTED_BEFORE_OPEN,
    Stage.HALTED_PRE_OPEN,
)
# The call stages, in which orders are collected for an auction and nothing trades.
CALLS: Final = (Stage.PRE_OPEN, Stage.REOPENING, Stage.PRE_CLOSE)
