"""The record that the journal stores for one group commit."""

import msgspec

from bursa_protocol.names import stable_name
from bursa_server.market.inputs.commands import Command


@stable_name("Record")
class JournalRecord(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """Holds the commands of one group commit, in the order in which they were applied."""

    # Records are numbered from 1, without gaps.
    index: int
    # The checksum of the output that the commands produced. See `Batch.digest`.
    digest: int
    commands: list[Command]
    # The texts of the market's rejections, as they were worded when they were sent.
    texts: list[str] = msgspec.field(default_factory=list)
