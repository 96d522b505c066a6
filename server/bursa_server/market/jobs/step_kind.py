"""The kinds of scheduled steps."""

from enum import IntEnum

from bursa_protocol.names import stable_name


@stable_name("StepKind")
class StepKind(IntEnum):
    """What a step does. Snapshots store these numbers, so a new kind goes at the end."""

    # A series moves to its next stage, for example by opening or closing.
    TRANSITION = 1
    # These four follow a change of day.
    BEGIN_SERIES = 2
    BEGIN_SPREAD = 3
    LIST_DUE = 4
    LIST_PLANNED = 5
    # A product's spreads follow a change in its series.
    LIST_SPREADS = 6
    # A perpetual future's funding interval ends.
    FUNDING = 7
