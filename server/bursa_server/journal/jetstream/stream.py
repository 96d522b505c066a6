"""The few JetStream operations that the journal needs.

They use JetStream's JSON API directly, because nats-py has no call for reading in batches.
"""

import base64
import json
import re
from typing import Any, Final, NamedTuple

from bursa_server.errors import InputError, StorageError
from bursa_server.journal.jetstream.connection import (
    NatsConnection,
    NatsUnavailableError,
    NoQuorumError,
    status_of,
)

MAX_CHUNK_BYTES: Final = 512 << 10

# The extended lease travels in a NATS header, which older releases ignore.
_LEASE_HEADER: Final = "Bursa-Lease-Ms"
_HEADROOM_BYTES: Final = 256
_API_TIMEOUT_S: Final = 2
_BATCH: Final = {"batch": 1024, "max_bytes": 1 << 20}
# JetStream's error codes.
_NO_MESSAGE: Final = 10037
_NO_STREAM: Final = 10059
_WRONG_SEQUENCE: Final = (10071, 10164)
# `read` needs `allow_direct`. With other values for the rest, NATS could lose or refuse messages.
_REQUIRED_CONFIG: Final = {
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
    # The writer's lease if it is extended, and otherwise 0.
    lease_ms: int = 0


class NatsStream:
    """One JetStream stream. Any request may raise NatsUnavailableError.

    A `topic` is a subject without the stream's prefix. The topic `>` matches all of them.
    """

    def __init__(self, connection: NatsConnection, name: str) -> None:
        self.name = name
        self._connection = connection
        self._prefix = f"bursa.{name}."

    @property
    def chunk_bytes(self) -> int:
        """The largest payload for one message, leaving room for its headers."""
        return min(self._connection.max_payload - _HEADROOM_BYTES, MAX_CHUNK_BYTES)

    async def ensure(self, replicas: int, create: bool) -> None:
        """Checks the configuration of the stream, after creating it if `create` allows that.

        Raises InputError if the configuration could lose acknowledged writes, and StorageError if
        the stream is missing.
        """
        required = _REQUIRED_CONFIG | {"subjects": [f"{self._prefix}>"]}
        info = await self._call("INFO", {}, not_found_code=_NO_STREAM)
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
        """Appends a message, and returns True once a quorum of the nodes has stored it.

        If `after` is given and is not the stream's last sequence number, NATS stores nothing and
        the result is False. This check is what fences a deposed leader.
        """
        headers = {} if after is None else {"Nats-Expected-Last-Sequence": str(after)}
        if lease_ms:
            headers[_LEASE_HEADER] = str(lease_ms)
        subject = self._prefix + topic
        reply = await self._connection.request(subject, data, timeout_s, headers or None)
        error = json.loads(reply.data).get("error")
        if error and error.get("err_code") not in _WRONG_SEQUENCE:
            raise NatsUnavailableError(f"NATS refuses to write: {error['description']}")
        return not error

    async def first(self, start: int, timeout_s: float | None = None) -> StreamMessage | None:
        """Returns the first message at or after sequence number `start`, if there is one.

        The node that leads the stream answers, and not a replica that may be behind.
        """
        return await self._get({"seq": start, "next_by_subj": f"{self._prefix}>"}, timeout_s)

    async def last(self, topic: str = ">") -> StreamMessage | None:
        """Returns the newest message of a topic, if there is one."""
        return await self._get({"last_by_subj": self._prefix + topic})

    async def read(self, start: int, topic: str = ">") -> list[StreamMessage]:
        """Returns a batch of messages from sequence number `start` on.

        Any replica may answer, and that replica may be behind.
        """
        query = json.dumps(_BATCH | {"seq": start, "next_by_subj": self._prefix + topic}).encode()
        subject = f"$JS.API.DIRECT.GET.{self.name}"
        messages = []
        async with self._connection.request_any_replica(subject, query, _API_TIMEOUT_S) as replies:
            while not (status := status_of(reply := await replies.get())):
                headers = reply.headers or {}
                if "Nats-Num-Pending" not in headers:
                    raise InputError("journal.jetstream needs nats-server 2.11 or later")
                sequence, lease_ms = (
                    int(headers["Nats-Sequence"]),
                    int(headers.get(_LEASE_HEADER, 0)),
                )
                messages.append(StreamMessage(sequence, reply.data, lease_ms))
            # 204 ends a batch, and 404 means that there are no messages to read.
            if status not in ("204", "404"):
                raise NoQuorumError("NATS has no replica to read the stream from")
        return messages

    async def topics(self) -> list[str]:
        info = await self._call("INFO", {"subjects_filter": ">"})
        return [
            subject.removeprefix(self._prefix) for subject in info["state"].get("subjects") or ()
        ]

    async def drop_before(self, sequence: int) -> None:
        """Deletes every message before the one at `sequence`."""
        if sequence > 1:
            await self._call("PURGE", {"seq": sequence})

    async def drop_topic(self, topic: str) -> None:
        """Deletes every message of a topic."""
        await self._call("PURGE", {"filter": self._prefix + topic})

    async def _get(
        self, query: dict[str, Any], timeout_s: float | None = None
    ) -> StreamMessage | None:
        answer = await self._call("MSG.GET", query, _NO_MESSAGE, timeout_s)
        if answer is None:
            return None
        stored = answer["message"]
        headers, data = (base64.b64decode(stored.get(part, "")) for part in ("hdrs", "data"))
        lease_ms = re.search(rf"\n{_LEASE_HEADER}: *(\d+)".encode(), headers)
        return StreamMessage(stored["seq"], data, int(lease_ms[1]) if lease_ms else 0)

    async def _call(
        self,
        verb: str,
        body: dict[str, Any],
        not_found_code: int = 0,
        timeout_s: float | None = None,
    ) -> Any:
        """Calls the stream API. Returns its answer, or None if the error is `not_found_code`."""
        subject = f"$JS.API.STREAM.{verb}.{self.name}"
        request = json.dumps(body).encode()
        reply = await self._connection.request(subject, request, timeout_s or _API_TIMEOUT_S)
        answer = json.loads(reply.data)
        if "error" not in answer:
            return answer
        if answer["error"].get("err_code") == not_found_code:
            return None
        cause = f"stream {self.name}: {answer['error']['description']}"
        if answer["error"]["code"] == 503:
            raise NoQuorumError(cause)
        raise NatsUnavailableError(f"NATS refuses: {cause}")
