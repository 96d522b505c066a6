"""One group commit, as the journal holds it."""

import msgspec

from bursa_protocol.names import stable_name
from bursa_server.market.inputs.commands import Command


@stable_name("Record")
class JournalRecord(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """Indexes count from 1, without gaps. `digest` is the checksum of all that was sent."""

    index: int
    digest: int
    commands: list[Command]
    # Of the market's rejections, as they were worded when they were sent.
    texts: list[str] = msgspec.field(default_factory=list)
