"""The reasons for which a server closes a connection."""

from enum import StrEnum
from typing import Self


class DisconnectReason(StrEnum):
    """A server's last `+` packet holds one of these words, a colon and a text for people."""

    SHUTDOWN = "shutdown"
    """The server is stopping. Connect again."""
    TIMEOUT = "timeout"
    """Nothing arrived from the client for 15 seconds. Connect again."""
    REPLACED = "replaced"
    """The same user logged in again, or has too many observers. Do not connect again, because the
    two connections would keep replacing each other.
    """
    DISABLED = "disabled"
    """The operator disabled the user. Do not connect again."""
    MALFORMED = "malformed"
    """A packet had a length of 0 or above 1,024 or an unknown type, or a request had no readable
    tag, `id` and `symbol`. Correct the client before you connect again.
    """
    EXPIRED = "expired"
    """The session that was being replayed is no longer kept. Connect to a later session."""
    DAMAGED = "damaged"
    """The user's stored stream cannot be read. Do not connect again, and tell the operator."""

    def with_text(self, explanation: object) -> str:
        """Returns the text of the packet."""
        return f"{self}: {explanation}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Returns the reason that a packet's text gives, or None if a later release added it."""
        word = text.partition(":")[0]
        return next((each for each in cls if each == word), None)
