"""LAS and LAZ files whose points are in the lidar's own frame, in the order they were shot."""

import io
import struct
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import laspy
import numpy as np

from fcvd.arrays import Floats
from fcvd.capture.formats.file import CaptureFile
from fcvd.capture.formats.frame_times import frame_times_s
from fcvd.capture.formats.readings import Remark, TimedPoints
from fcvd.errors import InputError

LAS_MAGIC = b"LASF"

_HEADER = struct.Struct("<96xII")  # where the points start, and how many records come before
_VLR_BYTES = 54
_CHUNK = 10_000  # the most that is lost where a file is cut off
_FARTHEST_M = 500.0
_MOST_IN_A_FRAME = 2_000_000
_UNTIMED_S = 0.1
_BACKWARDS_S, _MOST_BACKWARDS = 0.5, 2
_NOWHERE = 1 << 62
_NEED = "a capture has points in the lidar's own frame, each with its time or its frame's number"


def read_las(file: CaptureFile) -> Iterator[TimedPoints | Remark]:
    chunks = _chunks(file)
    for first in chunks:
        if np.median(np.linalg.norm(_points_m(first), axis=1)) > _FARTHEST_M:
            raise InputError(f"is a cloud in map coordinates; {_NEED}")
        if "gps_time" in first.point_format.dimension_names and first.array["gps_time"].any():
            yield from _by_time(chain([first], chunks))
        else:
            yield from _by_frame(chain([first], chunks), file)


def _by_time(chunks: Iterator[Any]) -> Iterator[TimedPoints]:
    for chunk in chunks:
        times_s = chunk.array["gps_time"]
        if not (np.abs(times_s) < 9e9).all():
            raise ValueError("a point's time is not in seconds")
        if np.count_nonzero(np.diff(times_s) < -_BACKWARDS_S) > _MOST_BACKWARDS:
            raise InputError(f"has its points out of time order; {_NEED}")
        yield _timed(chunk, times_s)


def _by_frame(chunks: Iterator[Any], file: CaptureFile) -> Iterator[TimedPoints | Remark]:
    table = file.path.with_suffix(".csv")
    times_s = frame_times_s(table) if table.is_file() else None
    if times_s is None:
        yield Remark(f"no {table.name} gives the frames' times, so they are taken as 0.1 s apart")
    last = held = 0
    for chunk in chunks:
        frames = chunk.array["point_source_id"].astype(np.intp)
        held = held + len(frames) if frames[-1] == last else 0
        if (np.diff(frames, prepend=last) < 0).any() or held > _MOST_IN_A_FRAME:
            raise InputError(f"is a finished cloud; {_NEED}")
        last = frames[-1]
        if times_s is not None and np.isnan(times_s[frames]).any():
            lacking = frames[np.isnan(times_s[frames])][0]
            raise InputError(f"{table.name} has no time for frame {lacking}")
        yield _timed(chunk, frames * _UNTIMED_S if times_s is None else times_s[frames])


def _timed(chunk: Any, times_s: Floats) -> TimedPoints:
    times_ns = np.rint(times_s * 1e9).astype(np.int64)
    return TimedPoints("the lidar", times_ns, _points_m(chunk), np.zeros(len(chunk), np.uint8))


def _points_m(chunk: Any) -> Floats:
    return np.column_stack([chunk.x, chunk.y, chunk.z])


def _chunks(file: CaptureFile) -> Iterator[Any]:
    start, records = _HEADER.unpack(file.read(_HEADER.size))
    size = file.path.stat().st_size
    if max(start, records * _VLR_BYTES) > size:
        raise EOFError
    file.raw.seek(0)
    header = laspy.LasHeader.read_from(file.raw)
    if not (np.abs([*header.scales, *header.offsets]) < 1e9).all():
        raise ValueError("its scales or offsets make no sense")
    file.raw.seek(0)
    packed = header.are_points_compressed
    stream: Any = _WithoutChunkTable(file.raw, start) if packed else file.raw
    reader = laspy.open(stream, closefd=False, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False)
    room = _NOWHERE if packed else (size - start) // header.point_format.size
    # A writer that was killed has left the count at 0.
    claimed = header.point_count or (room + 1 if size > start + 2 * _VLR_BYTES else 0)
    reader.header.point_count = min(claimed, room)
    try:
        yield from reader.chunk_iterator(_CHUNK)
    except RuntimeError as error:
        raise EOFError if file.raw.tell() >= size else ValueError(error) from error
    if claimed > room:
        raise EOFError


class _WithoutChunkTable(io.RawIOBase):
    """A LAZ file's table of chunks is at its end, and the decompressor refuses a file that has
    lost it. Reading in order needs none, so it is pointed to an empty one that is not there."""

    def __init__(self, stream: BinaryIO, pointer_at: int) -> None:
        self._stream, self._pointer_at = stream, pointer_at
        self._at = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (self._at if whence == io.SEEK_CUR else 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        before = self._pointer_at - self._at
        if self._at >= _NOWHERE:
            data = bytes(len(buffer))
        elif before == 0:
            data = _NOWHERE.to_bytes(8, "little")[: len(buffer)]
        else:
            self._stream.seek(self._at)
            data = self._stream.read(min(len(buffer), before) if before > 0 else len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
