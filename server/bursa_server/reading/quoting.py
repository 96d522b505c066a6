"""Keeps an error message short, even if it quotes a very long input."""

from typing import Final

_HEAD_CHARS: Final = 400
_TAIL_CHARS: Final = 200


def shortened(message: str) -> str:
    """Cuts the middle out of each long line of a message.

    Both ends are kept, because a message gives the location before the quoted input and the cause
    after it.
    """
    return "\n".join(map(_shorten_line, message.split("\n")))


def _shorten_line(line: str) -> str:
    if len(line) <= _HEAD_CHARS + _TAIL_CHARS:
        return line
    return f"{line[:_HEAD_CHARS]} ... {line[-_TAIL_CHARS:]}"
