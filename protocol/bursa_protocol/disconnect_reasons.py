"""Why a server hangs up. Its `+` packet holds one of these words, a colon and a text for people."""

from enum import StrEnum
from typing import Self


class DisconnectReason(StrEnum):
    SHUTDOWN = "shutdown"
    TIMEOUT = "timeout"
    REPLACED = "replaced"
    DISABLED = "disabled"
    MALFORMED = "malformed"
    EXPIRED = "expired"
    DAMAGED = "damaged"

    def with_text(self, explanation: object) -> str:
        return f"{self}: {explanation}"

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """None for a word from a later release."""
        word = text.partition(":")[0]
        return next((each for each in cls if each == word), None)
