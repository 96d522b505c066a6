"""The size of the slices in which a server takes a long scheduled step. See limits.md#work.

The journal records what each slice did, so these values can change without affecting replay.
"""

from typing import NamedTuple


class SliceLimits(NamedTuple):
    # The work of one slice.
    work: int = 2048
    # The first slice is larger, so that it covers the whole step of a small exchange. It runs jobs
    # on the spot until they have visited `at_once` accounts and orders.
    first_work: int = 16_384
    at_once: int = 2000
    # The pause after a slice, in which requests and logins are answered without delay.
    pause_s: float = 0.004
