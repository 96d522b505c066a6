"""The few JetStream operations that the journal needs.

They are spelled out in JetStream's JSON API, since nats-py has no call for reading in batches.
"""

import base64
import json
import re
from typing import Any, Final, NamedTuple

from bursa_server.errors import InputError, StorageError
from bursa_server.journal.jetstream.connection import (
    NatsConnection,
    NoQuorumError,
    UnavailableError,
    status_of,
)

MAX_PIECE_BYTES: Final = 512 << 10

# A header, which a release that knows nothing of it passes over.
_LEASE: Final = "Bursa-Lease-Ms"
_HEADROOM_BYTES: Final = 256
_API_TIMEOUT_S: Final = 2
_BATCH: Final = {"batch": 1024, "max_bytes": 1 << 20}
_NO_MESSAGE: Final = 10037
_NO_STREAM: Final = 10059
_WRONG_SEQUENCE: Final = (10071, 10164)
# With any other value NATS could lose, drop or add messages by itself.
_REQUIRED: Final = {
    "storage": "file",
    "retention": "limits",
    "discard": "new",
    "max_age": 0,
    "max_msgs_per_subject": -1,
    "max_msg_size": -1,
    "allow_direct": True,
}


class StreamMessage(NamedTuple):
    sequence: int
    data: bytes
    # How long its writer's lease is, if that is stretched.
    lease_ms: int = 0


class NatsStream:
    """Any call may raise UnavailableError. A `topic` is a subject without the stream's prefix."""

    def __init__(self, connection: NatsConnection, name: str) -> None:
        self.name = name
        self._connection = connection
        self._prefix = f"bursa.{name}."

    @property
    def piece_bytes(self) -> int:
        """The most to put in one message, leaving room for its headers."""
        return min(self._connection.max_payload - _HEADROOM_BYTES, MAX_PIECE_BYTES)

    async def ensure(self, replicas: int, create: bool) -> None:
        """Refuses a stream that is set up too weakly to keep the promise."""
        required = _REQUIRED | {"subjects": [f"{self._prefix}>"]}
        info = await self._call("INFO", {}, absent=_NO_STREAM)
        if info is None and create:
            wanted = {"name": self.name, "num_replicas": replicas, "deny_delete": True}
            info = await self._call("CREATE", required | wanted)
        if info is None:
            raise StorageError(f"NATS has no stream {self.name}, which this directory is a copy of")
        found = info["config"]
        faults = [
            f"{key} is {json.dumps(found.get(key))}, not {json.dumps(value)}"
            for key, value in required.items()
            if found.get(key) != value
        ]
        if found["num_replicas"] < replicas:
            faults.append(f"num_replicas is {found['num_replicas']}, not {replicas}")
        if faults:
            raise InputError(f"the NATS stream {self.name} is not safe: {'; '.join(faults)}")

    async def append(
        self, topic: str, data: bytes, timeout_s: float, after: int | None = None, lease_ms: int = 0
    ) -> bool:
        """True once a quorum has it. False if `after` is not the stream's last sequence number."""
        headers = {} if after is None else {"Nats-Expected-Last-Sequence": str(after)}
        if lease_ms:
            headers[_LEASE] = str(lease_ms)
        subject = self._prefix + topic
        reply = await self._connection.request(subject, data, timeout_s, headers or None)
        error = json.loads(reply.data).get("error")
        if error and error.get("err_code") not in _WRONG_SEQUENCE:
            raise UnavailableError(f"NATS refuses to write: {error['description']}")
        return not error

    async def first(self, start: int, timeout_s: float = _API_TIMEOUT_S) -> StreamMessage | None:
        """The first message from `start` on, by the word of the stream's leader."""
        return await self._get({"seq": start, "next_by_subj": f"{self._prefix}>"}, timeout_s)

    async def last(self, topic: str = ">") -> StreamMessage | None:
        return await self._get({"last_by_subj": self._prefix + topic}, _API_TIMEOUT_S)

    async def read(self, start: int, topic: str = ">") -> list[StreamMessage]:
        """Some messages from `start` on. Any replica may answer, and it may be behind."""
        query = json.dumps(_BATCH | {"seq": start, "next_by_subj": self._prefix + topic}).encode()
        subject = f"$JS.API.DIRECT.GET.{self.name}"
        messages = []
        async with self._connection.ask_any(subject, query, _API_TIMEOUT_S) as replies:
            while not (status := status_of(reply := await replies.get())):
                headers = reply.headers or {}
                if "Nats-Num-Pending" not in headers:
                    raise InputError("journal.jetstream needs nats-server 2.11 or later")
                sequence, lease_ms = int(headers["Nats-Sequence"]), int(headers.get(_LEASE, 0))
                messages.append(StreamMessage(sequence, reply.data, lease_ms))
            if status not in ("204", "404"):
                raise NoQuorumError("NATS has no replica to read the stream from")
        return messages

    async def topics(self) -> list[str]:
        info = await self._call("INFO", {"subjects_filter": ">"})
        return [each.removeprefix(self._prefix) for each in info["state"].get("subjects") or ()]

    async def drop_before(self, sequence: int) -> None:
        if sequence > 1:
            await self._call("PURGE", {"seq": sequence})

    async def drop_topic(self, topic: str) -> None:
        await self._call("PURGE", {"filter": self._prefix + topic})

    async def _get(self, query: dict[str, Any], timeout_s: float) -> StreamMessage | None:
        answer = await self._call("MSG.GET", query, _NO_MESSAGE, timeout_s)
        if answer is None:
            return None
        stored = answer["message"]
        headers, data = (base64.b64decode(stored.get(part, "")) for part in ("hdrs", "data"))
        lease_ms = re.search(rf"\n{_LEASE}: *(\d+)".encode(), headers)
        return StreamMessage(stored["seq"], data, int(lease_ms[1]) if lease_ms else 0)

    async def _call(
        self, verb: str, body: dict[str, Any], absent: int = 0, timeout_s: float = _API_TIMEOUT_S
    ) -> Any:
        subject = f"$JS.API.STREAM.{verb}.{self.name}"
        reply = await self._connection.request(subject, json.dumps(body).encode(), timeout_s)
        answer = json.loads(reply.data)
        if "error" not in answer:
            return answer
        if answer["error"].get("err_code") == absent:
            return None
        cause = f"stream {self.name}: {answer['error']['description']}"
        if answer["error"]["code"] == 503:
            raise NoQuorumError(cause)
        raise UnavailableError(f"NATS refuses: {cause}")
