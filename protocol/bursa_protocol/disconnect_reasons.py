"""The reasons for which a server closes a connection."""

from enum import StrEnum
from typing import Self


class DisconnectReason(StrEnum):
    """A server's last `+` packet holds one of these words, a colon and a text for people."""

    SHUTDOWN = "shutdown"
    TIMEOUT = "timeout"
    REPLACED = "replaced"
    DISABLED = "disabled"
    MALFORMED = "malformed"
    EXPIRED = "expired"
    DAMAGED = "damaged"

    def with_text(self, explanation: object) -> str:
        """Returns the text of the packet."""
        return f"{self}: {explanation}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Returns the reason that a packet's text gives, or None if a later release added it."""
        word = text.partition(":")[0]
        return next((each for each in cls if each == word), None)
