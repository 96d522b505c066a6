"""Extends the lease when a piece of work takes longer than the configured lease.

Without this, such work would depose every leader in turn, for ever, because it comes back: the
client sends its request to the next leader, or the scheduled step is still due. A standby cannot
distinguish a busy leader from a dead one, but a leader that resumes knows how long it stalled. It
therefore asks for a longer lease when it next leads, and states that lease in each entry. A leader
that died asks for nothing, so an ordinary failover is not slowed. See
high-availability.md#work-that-outlasts-the-lease.
"""

import logging
import time
from typing import Final

# An extension is kept until a leader has been stable for this long, which gives a client or an
# operator time to send the slow request again.
STABLE_S: Final = 60

# An extended lease is this many times as long as the stall that caused it.
_STALL_MULTIPLE: Final = 2
_MAX_LEASE_S: Final = 600
_MAX_LEASES: Final = 64

log = logging.getLogger("bursa.journal")


def leases_for_first_record(empty_terms: int) -> int:
    """Returns how many leases a new leader may take to write its first record.

    The number doubles with each of the `empty_terms` in a row that ended without a record. Every
    release counts those terms from the claims in the log, so all processes agree on it.
    """
    return min(1 << empty_terms, _MAX_LEASES)


class LeaseBackoff:
    """Remembers one process's stalls from term to term.

    `lease_ms` is the extended lease that the process asks for, or 0 if it asks for none.
    """

    def __init__(self) -> None:
        self.lease_ms = 0
        self._has_stalled = False
        self._unstable_at_s = time.monotonic()

    def record_stall(self, seconds: float, was_working: bool) -> None:
        """Extends the next lease after a stall of `seconds` has cost this process its lease.

        A process that was not using the processor was probably paused from outside, so such a stall
        counts only if it is not the first.
        """
        if was_working or self._has_stalled:
            self.lease_ms = max(
                self.lease_ms, round(min(_STALL_MULTIPLE * seconds, _MAX_LEASE_S) * 1000)
            )
            details = {"held_up_ms": round(seconds * 1000), "lease_ms": self.lease_ms}
            log.warning("will ask for a longer lease if it leads again soon", extra=details)
        self._has_stalled = True
        self.mark_unstable()

    def mark_unstable(self) -> None:
        """Restarts the stable period, because the leader has changed or has been slow."""
        self._unstable_at_s = time.monotonic()

    def reset_if_stable(self) -> None:
        """Drops the extension after `STABLE_S` of stability. Call it when the leader writes."""
        if time.monotonic() - self._unstable_at_s > STABLE_S:
            self.reset()

    def reset(self) -> None:
        if self.lease_ms:
            log.info("the lease is back to its configured length")
        self.lease_ms = 0
        self._has_stalled = False
