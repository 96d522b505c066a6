"""Longer leases, so that work which outlasts one does not depose every leader in turn, for ever.

Such work comes back: a client sends its request again, and a step is still due. A standby cannot
tell a busy leader from a dead one, but a leader that wakes knows what held it up. So it asks for
longer when it next leads, and says so with each entry. The dead ask for nothing.
"""

import logging
import time
from typing import Final

# Long enough for a client or an operator to try again.
STEADY_S: Final = 60

_MARGIN: Final = 2
_LONGEST_S: Final = 600
_MOST_LEASES: Final = 64

log = logging.getLogger("bursa.journal")


def leases_for_first_record(barren_terms: int) -> int:
    """After that many leaders wrote none. Every release counts these from the log's claims."""
    return min(1 << barren_terms, _MOST_LEASES)


class LeaseBackoff:
    """What one process has learnt from its terms. `lease_ms` is what it asks for, or else 0."""

    def __init__(self) -> None:
        self.lease_ms = 0
        self._was_held_up = False
        self._disturbed_s = time.monotonic()

    def held_up(self, seconds: float, was_working: bool) -> None:
        """One that used no processor time was probably paused, unless it happens again."""
        if was_working or self._was_held_up:
            self.lease_ms = max(self.lease_ms, round(min(_MARGIN * seconds, _LONGEST_S) * 1000))
            details = {"held_up_ms": round(seconds * 1000), "lease_ms": self.lease_ms}
            log.warning("will ask for a longer lease if it leads again soon", extra=details)
        self._was_held_up = True
        self.disturb()

    def disturb(self) -> None:
        """The leader has changed, or has been slow."""
        self._disturbed_s = time.monotonic()

    def settle(self) -> None:
        """The leader is alive."""
        if time.monotonic() - self._disturbed_s > STEADY_S:
            self.forget()

    def forget(self) -> None:
        if self.lease_ms:
            log.info("no longer asks for a longer lease")
        self.lease_ms = 0
        self._was_held_up = False
