"""A flight's files, each with the thread that writes it."""

import errno
import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from fcvd.config.settings import Settings
from fcvd.daemon.services.recording.file import FlushedWriter, RecordingWriter
from fcvd.daemon.services.recording.raw import CaptureWriter
from fcvd.daemon.services.recording.topics import Messages
from fcvd.daemon.services.storage import (
    CAPTURE,
    RECORDING,
    FlightFolder,
    free_bytes,
    make_room,
    recorded_bytes,
)

_FLUSH_S = 1.0

_Writer = TypeVar("_Writer", bound=FlushedWriter)
_Item = TypeVar("_Item")


class Take(ABC, Generic[_Writer, _Item]):
    title: str  # for the pilot
    file_name: str
    most_queued: int
    most_in_a_flush: int
    reserve_bytes: int  # of the disk
    share: float  # of `recording.max_gb`, at which the flight's files stop this one

    def __init__(
        self,
        flight: FlightFolder,
        settings: Settings,
        start_s: float,
        closed: Callable[[Path], None] = lambda _: None,
    ) -> None:
        self.flight = flight
        self.failure: str | None = None
        self._settings, self._closed = settings, closed
        # The date is read once, so that a step of the wall clock cannot reorder the messages.
        self._start_s, self._start_ns = start_s, max(time.time_ns(), 0)
        self._queue: deque[tuple[float, _Item]] = deque()
        self._ended = threading.Event()
        self._others_bytes = math.inf
        self.thread = threading.Thread(target=self._write, name="recorder", daemon=True)
        self.thread.start()

    def put(self, time_s: float, item: _Item) -> None:
        if self.failure:
            return
        if len(self._queue) < self.most_queued:
            self._queue.append((time_s, item))
        else:  # a file with a hole would not replay
            self.failure = "disk too slow"
            self.end()

    def end(self) -> None:
        self._ended.set()

    @abstractmethod
    def _open(self, file: Path) -> _Writer: ...

    @abstractmethod
    def _add(self, writer: _Writer, time_ns: int, item: _Item) -> None: ...

    def _write(self) -> None:
        writer = None
        try:
            file = self.flight.folder() / self.file_name
            self._check_room(file.parent)
            writer = self._open(file)
            time_ns, ended = self._start_ns, False
            writer.flush()
            while not ended:
                # Waking for each message would be a fight with the loop for Python's lock.
                ended = self._ended.wait(_FLUSH_S)
                for left in range(len(self._queue), 0, -self.most_in_a_flush):
                    time_ns = self._add_queued(writer, time_ns, min(left, self.most_in_a_flush))
                    self._check_room(file.parent)
                    writer.flush()
            writer.close()
        except Exception as error:
            self.failure = _reason(error)
            self._queue.clear()
            if writer:
                writer.abandon()
        else:
            self._closed(file)

    def _add_queued(self, writer: _Writer, time_ns: int, count: int) -> int:
        for _ in range(count):
            time_s, item = self._queue.popleft()
            time_ns = max(time_ns, self._start_ns + round((time_s - self._start_s) * 1e9))
            self._add(writer, time_ns, item)
        return time_ns

    def _check_room(self, folder: Path) -> None:
        limit_bytes, held_bytes = self._settings.recording.max_gb * 1e9, recorded_bytes(folder)
        if held_bytes > self.share * limit_bytes:
            raise OSError(errno.EFBIG, "over recording.max_gb")
        if self._others_bytes > limit_bytes - held_bytes:
            self._others_bytes = make_room(self.flight.storage, folder, limit_bytes - held_bytes)
        if free_bytes(folder) < self.reserve_bytes:
            raise OSError(errno.ENOSPC, "disk full")


class RecordingTake(Take[RecordingWriter, Messages]):
    """Its items are generators, so their work is done by the thread that reads them."""

    title, file_name = "Recording", RECORDING
    most_queued = most_in_a_flush = 10_000  # over three minutes of flight
    reserve_bytes = 100_000_000  # for the photos and the saved progress
    share = 1.0

    def _open(self, file: Path) -> RecordingWriter:
        return RecordingWriter(file, self._settings)

    def _add(self, writer: RecordingWriter, time_ns: int, item: Messages) -> None:
        for topic, message in item:
            if not isinstance(message, dict):
                message.timestamp.FromNanoseconds(time_ns)
            writer.add(topic, time_ns, message)


class CaptureTake(Take[CaptureWriter, list[bytes]]):
    """Its items are a tick's datagrams. It stops while the recording and the photos have room."""

    title, file_name = "Raw lidar", CAPTURE
    most_queued, most_in_a_flush = 1800, 40  # a minute, which is 175 MB; and over a second
    reserve_bytes = 1_000_000_000
    share = 0.9

    def _open(self, file: Path) -> CaptureWriter:
        return CaptureWriter(file, self._settings)

    def _add(self, writer: CaptureWriter, time_ns: int, item: list[bytes]) -> None:
        writer.add(time_ns, item)


def _reason(error: Exception) -> str:
    if not isinstance(error, OSError):
        return repr(error)
    return "disk full" if error.errno == errno.ENOSPC else error.strerror or str(error)
