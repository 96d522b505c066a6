"""The faults that a sandbox passes on to a bridge. See protocol.md#login-options."""

from enum import StrEnum, auto
from typing import NamedTuple, Self


class BridgeFault(StrEnum):
    """A fault that only a bridge can carry out, because it holds the user's connection."""

    DISCONNECT = auto()
    SKIP_SEQUENCE = auto()
    DROP_REPORTS = auto()


class FaultNotice(NamedTuple):
    """Tells a bridge to carry out a fault `times` times. It travels in a text packet."""

    fault: BridgeFault
    times: int = 1

    def text(self) -> str:
        return f"fault: {self.fault} {self.times}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Returns the notice in a text packet, or None if it holds something else."""
        match text.split():
            case ["fault:", name, times] if name in tuple(BridgeFault) and times.isdecimal():
                return cls(BridgeFault(name), int(times))
        return None
