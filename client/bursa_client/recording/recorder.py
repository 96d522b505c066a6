"""Writes a feed to a file. It builds no books and decodes little, so that it keeps up."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.errors import DisconnectedError, FeedRecordingError, describe_os_error
from bursa_client.marketdata.feed_handler import FeedHandler
from bursa_client.marketdata.sequencer import FeedPosition
from bursa_client.recording.file_format import (
    FILE_HEADER,
    RecordedDatagram,
    RecordedSnapshot,
    RecordingEnd,
    encode_entry,
)
from bursa_protocol import Address, Channel

_BUFFER_BYTES: Final = 1 << 20
# A recorder that is killed loses at most this much of the feed.
_FLUSH_S: Final = 0.1
_CATCH_UP_S: Final = 3


class FeedRecorder(FeedHandler):
    """Records one partition's feed. Each snapshot after the first stands for a gap."""

    def __init__(self, path: Path, addresses: list[Address], interface: str | None = None) -> None:
        super().__init__(addresses, interface, "auto", Dispatcher(0, None))
        self.messages = 0
        self.snapshots = 0
        # Whether the file has everything that was published before the recording was stopped.
        self.has_caught_up = False
        self._path = path
        self._file: BinaryIO

    async def record(self, stop: asyncio.Event, on_start: Callable[[], object]) -> None:
        """Records until `stop` is set, and calls `on_start` once the file has the snapshot.

        Raises DisconnectedError if the feed cannot be followed, and FeedRecordingError if the file
        cannot be written or already holds something.
        """
        if self._path.is_file() and self._path.stat().st_size:
            raise FeedRecordingError(
                f"{self._path} exists already: remove it, or give another name"
            )
        try:
            with self._path.open("wb", _BUFFER_BYTES) as self._file:
                try:
                    await self._follow(stop, on_start)
                finally:
                    self.close()
                self._file.write(encode_entry(RecordingEnd()))
        except DisconnectedError:
            if not self.snapshots and self._path.is_file():
                self._path.unlink()
            raise
        except OSError as error:
            raise FeedRecordingError(
                f"cannot write {self._path}: {describe_os_error(error)}"
            ) from None

    async def _follow(self, stop: asyncio.Event, on_start: Callable[[], object]) -> None:
        await self.join()
        self._flush()
        on_start()
        following = asyncio.create_task(self.run())
        try:
            while not stop.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _FLUSH_S)
                self._flush()
            with suppress(TimeoutError, DisconnectedError):
                await asyncio.wait_for(self.sync(), _CATCH_UP_S)
                self.has_caught_up = True
            self._flush()
        finally:
            following.cancel()
            await asyncio.wait([following])

    def _flush(self) -> None:
        if self._dispatcher.failure is not None:
            raise self._dispatcher.failure
        self._file.flush()

    def _take_snapshot(
        self, channel: Channel, position: FeedPosition, messages: list[bytes]
    ) -> None:
        entry = encode_entry(RecordedSnapshot(time.time_ns(), *position, messages, channel))
        self._write(entry if self.snapshots else FILE_HEADER + entry)
        self.snapshots += 1

    def _take_messages(self, position: FeedPosition, messages: list[bytes]) -> None:
        self._write(encode_entry(RecordedDatagram(time.time_ns(), *position, messages)))
        self.messages += len(messages)

    def _write(self, data: bytes) -> None:
        try:
            if not self._dispatcher.closed:
                self._file.write(data)
        except OSError as error:
            # This may run in a socket's callback, so the error is raised by the next flush.
            self._dispatcher.close(error)
