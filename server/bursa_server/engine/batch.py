"""The output of one group commit, framed once, ready for the wire and the disk."""

from typing import Final
from zlib import crc32

from bursa_protocol import mold, soup
from bursa_server.market.output.events import Event
from bursa_server.market.output.output import Output

_ROOM: Final = mold.MAX_DATAGRAM_BYTES - mold.HEADER_BYTES
# Looking a prefix up is cheaper than making it, and no message comes near these sizes.
_REPORT_PREFIXES: Final = [soup.packet(soup.REPORT, bytes(size))[:3] for size in range(2048)]
_UPDATE_PREFIXES: Final = [size.to_bytes(2, "big") for size in range(_ROOM - 1)]


class Run:
    """Consecutive messages, each with its framing."""

    def __init__(self, count: int, data: bytes) -> None:
        self.count = count
        self.data = data


class Page:
    """What a batch adds to one session."""

    def __init__(self, out: Output, feed_sequence: int) -> None:
        self.session = out.session
        self.reports = _reports_by_user(out)
        # Each run fills at most one datagram. The first starts at `feed_sequence`.
        self.updates = _datagram_runs(out)
        self.feed_sequence = feed_sequence
        self.next_feed_sequence = feed_sequence + len(out.updates)


class Batch:
    """`pages` has more than one entry only when the session changed."""

    def __init__(self, index: int, output: list[Output], feed_sequence: int) -> None:
        self.index = index
        self.pages: list[Page] = []
        self.events: list[Event] = []
        self.requests = 0
        self.messages = 0
        # The codes of the reasons for which requests were rejected.
        self.rejections: list[int] = []
        for out in output:
            self.pages.append(Page(out, 1 if self.pages else feed_sequence))
            self.events.extend(out.events)
            self.messages += len(out.reports) + len(out.updates)
            self.rejections.extend([each.reason for each in out.rejections])

    def turns_session(self) -> bool:
        return len(self.pages) > 1

    def digest(self) -> int:
        """A checksum of all that leaves the server. Replay must arrive at the same one."""
        digest = 0
        for page in self.pages:
            for user, run in page.reports.items():
                digest = crc32(run.data, crc32(user.encode(), digest))
            for run in page.updates:
                digest = crc32(run.data, digest)
        return digest


def _reports_by_user(out: Output) -> dict[str, Run]:
    by_user: dict[str, list[bytes]] = {}
    user = ""
    parts: list[bytes] = []
    for position, payload in enumerate(out.reports):
        if out.recipients[position] != user:
            user = out.recipients[position]
            parts = by_user.setdefault(user, [])
        parts.append(_REPORT_PREFIXES[len(payload)])
        parts.append(payload)
    return {name: _run(pieces) for name, pieces in by_user.items()}


def _datagram_runs(out: Output) -> list[Run]:
    runs: list[Run] = []
    parts: list[bytes] = []
    size = 0
    for payload in out.updates:
        size += 2 + len(payload)
        if size > _ROOM:
            runs.append(_run(parts))
            parts = []
            size = 2 + len(payload)
        parts.append(_UPDATE_PREFIXES[len(payload)])
        parts.append(payload)
    if parts:
        runs.append(_run(parts))
    return runs


def _run(parts: list[bytes]) -> Run:
    return Run(len(parts) // 2, b"".join(parts))
