"""Puts requests into a record as the bytes that they came in."""

from collections.abc import Callable
from typing import Final

from librt.strings import BytesWriter, write_u32_be
from msgspec import Raw

from bursa_server.market.inputs.commands import SubmitRequests
from bursa_server.market.inputs.parsed_requests import ParsedRequest

# MessagePack's mark of an array, before its length in four bytes.
_ARRAY: Final = 0xDD
# Without the types of its fields, which compiled code would enforce.
_command: Final[Callable[..., SubmitRequests]] = SubmitRequests


def packed(time: int, user: str, tickets: list[ParsedRequest]) -> SubmitRequests:
    """A command that is only good for encoding. It decodes to their requests."""
    array = BytesWriter()
    array.append(_ARRAY)
    write_u32_be(array, len(tickets))
    for ticket in tickets:
        array.write(ticket.encoded())
    return _command(time, user, Raw(array.getvalue()))
