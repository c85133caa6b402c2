"""ROS 1 bags and ROS 2's SQLite files, read without the index that a cut-off file lacks."""

import bz2
import contextlib
import io
import sqlite3
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import lz4.frame

from fcvd.capture.formats.file import LONGEST_RECORD_BYTES, CaptureFile
from fcvd.capture.formats.readings import BagMessage
from fcvd.errors import InputError

BAG_MAGIC = b"#ROSBAG V"
SQLITE_MAGIC = b"SQLite format 3\0"

_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\2", b"\3", b"\5", b"\7"
_UNPACKERS = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}
_LENGTH = struct.Struct("<I")
_SQLITE_SIZE = struct.Struct(">16xH10xI")  # of a page, and in pages

_Fields = dict[bytes, bytes]


def read_bag(file: CaptureFile) -> Iterator[BagMessage]:
    if file.read(len(BAG_MAGIC) + 4) != BAG_MAGIC + b"2.0\n":
        raise InputError("is a ROS bag of another version than 2.0, or was copied as text")
    connections: dict[bytes, tuple[str, str]] = {}
    index_at = 0
    for fields, data in _records(file.read, file.more):
        if fields[b"op"] == _MESSAGE:
            yield BagMessage(*connections[fields[b"conn"]], data, ros1=True)
        elif fields[b"op"] == _CONNECTION:
            topic, kind = fields[b"topic"], _fields(data)[b"type"]
            connections[fields[b"conn"]] = topic.decode(errors="replace"), kind.decode()
        elif fields[b"op"] == _BAG_HEADER:
            index_at = int.from_bytes(fields[b"index_pos"], "little")
    if not 0 < index_at <= file.at:
        raise EOFError


def _records(
    read: Callable[[int], bytes], more: Callable[[], bool]
) -> Iterator[tuple[_Fields, bytes]]:
    """With those inside the chunks."""
    while more():
        fields = _fields(read(*_LENGTH.unpack(read(4))))
        (length,) = _LENGTH.unpack(read(4))
        if fields[b"op"] != _CHUNK:
            yield fields, read(length)
        elif fields[b"compression"] != b"none":  # a plain chunk's records simply follow
            if not length:  # it is filled in when the chunk is closed
                raise EOFError
            unpacker = _UNPACKERS[fields[b"compression"]]()
            yield from _records_in(unpacker.decompress(read(length), LONGEST_RECORD_BYTES))


def _records_in(chunk: bytes) -> Iterator[tuple[_Fields, bytes]]:
    stream = io.BytesIO(chunk)
    return _records(stream.read, lambda: stream.tell() < len(chunk))


def _fields(header: bytes) -> _Fields:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _LENGTH.unpack_from(header, at)[0]
        name, fields[name] = header[at + 4 : end].split(b"=", 1)
        at = end
    return fields


def read_sqlite(file: CaptureFile) -> Iterator[BagMessage]:
    page_bytes, pages = _SQLITE_SIZE.unpack(file.read(_SQLITE_SIZE.size))
    cut_off = file.path.stat().st_size < page_bytes * pages
    # A recorder that was killed may have left its last messages in a log beside the file.
    mode = "mode=ro" if Path(f"{file.path}-wal").exists() else "immutable=1"
    address = f"{file.path.absolute().as_uri()}?{mode}"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as bag:
            bag.execute("PRAGMA writable_schema = ON")  # else SQLite refuses a file that is cut off
            tables = {name for (name,) in bag.execute("SELECT name FROM sqlite_master")}
            if not {"topics", "messages"} <= tables:
                raise InputError("is an SQLite database, but not a ROS 2 bag")
            topics = {row[0]: row[1:] for row in bag.execute("SELECT id, name, type FROM topics")}
            for topic, data in bag.execute("SELECT topic_id, data FROM messages ORDER BY id"):
                file.at += len(data)
                name, kind = map(str, topics[topic])
                yield BagMessage(name, kind, data, ros1=False)
    except (sqlite3.Error, TypeError) as error:
        raise EOFError if cut_off else ValueError(error) from error
    if cut_off:
        raise EOFError
