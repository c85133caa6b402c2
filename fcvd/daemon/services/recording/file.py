"""A recording on disk: an MCAP file that is whole after every flush."""

import contextlib
import json
import os
import struct
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import zstandard
from mcap.exceptions import McapError
from mcap.records import Channel, Message, Metadata
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from mcap_protobuf.schema import register_schema

from fcvd.config.load import validate
from fcvd.config.settings import Settings
from fcvd.daemon.services.storage import RECORDING, flight_folders
from fcvd.durable import sync_folder
from fcvd.errors import InputError
from fcvd.text import open_binary

FORMAT = 1

_MAGIC = b"\x89MCAP0\r\n"
# Data End, then a Footer that names no summary: the shortest way to end a file.
_ENDING = struct.pack("<BQIBQQQI", 0x0F, 4, 0, 0x02, 20, 0, 0, 0) + _MAGIC
_ANY_OBJECT = b'{"type":"object","properties":{}}'  # some viewers throw without the second key
_KEPT_TABLES = {"version", "vehicle", "camera", "planner"}  # none of which holds a secret
_LONGEST_RECORD = 1 << 30


class FlushedWriter:
    def __init__(self, file: Path, name: str, facts: dict[str, str]) -> None:
        """The file starts with a metadata record of that name."""
        self._stream = file.open("xb")
        sync_folder(file.parent)
        self._file = file
        self._writer = Writer(self._stream, chunk_size=_LONGEST_RECORD)  # only `flush` ends one
        self._size = 0  # up to the end of the last whole flush
        self._writer.start(library="fcvd")
        self._writer.add_metadata(name, {**facts, "fcvd": _ours()})

    def flush(self) -> None:
        """Write what has been added and an ending, which the next flush overwrites."""
        self._writer.flush()
        end = self._stream.tell()
        self._stream.write(_ENDING)
        self._stream.seek(end)
        os.fdatasync(self._stream)
        self._size = end

    def close(self) -> None:
        """Add the index."""
        self.flush()
        self._writer.finish()
        self._stream.flush()
        os.fdatasync(self._stream)
        self._stream.close()

    def abandon(self) -> None:
        """After a failed write, go back to the last flush. That needs no more disk."""
        with contextlib.suppress(OSError):
            self._stream.close()
        with contextlib.suppress(OSError):
            if not self._size:
                self._file.unlink()
                return
            with self._file.open("r+b") as stream:
                stream.seek(self._size)
                stream.write(_ENDING)
                stream.truncate()


class RecordingWriter(FlushedWriter):
    def __init__(self, file: Path, settings: Settings) -> None:
        kept = settings.model_dump_json(include=_KEPT_TABLES)
        super().__init__(file, "fcvd", {"format": str(FORMAT), "settings": kept})
        self._channels: dict[str, int] = {}

    def add(self, topic: str, time_ns: int, message: Any) -> None:
        """`message` is a dict, or one of Foxglove's protobuf messages."""
        plain = isinstance(message, dict)
        if topic not in self._channels:
            if plain:
                name = topic[1:].replace("/", ".")
                schema = self._writer.register_schema(name, "jsonschema", _ANY_OBJECT)
            else:
                schema = register_schema(self._writer, type(message))
            encoding = "json" if plain else "protobuf"
            self._channels[topic] = self._writer.register_channel(topic, encoding, schema)
        data = json.dumps(message).encode() if plain else message.SerializeToString()
        self._writer.add_message(self._channels[topic], time_ns, data, time_ns)


def _ours() -> str:
    try:
        return metadata.version("fcvd")
    except metadata.PackageNotFoundError:  # run from a checkout
        return "unknown"


class Entry(NamedTuple):
    topic: str
    time_ns: int
    data: bytes


class Recording:
    """Reads a recording as far as it is sound."""

    def __init__(self, place: Path) -> None:
        """`place` is the file, its flight's folder, or a storage folder for its newest flight."""
        self.file = _find(place)
        self.damaged = False  # known once `entries` has run out
        with open_binary(self.file, 1 << 50) as stream:
            if stream.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{self.file}: not an MCAP recording")
        first = next((r for r in self._records() if isinstance(r, Metadata | Message)), None)
        if not isinstance(first, Metadata) or first.name != "fcvd":
            raise InputError(f"{self.file}: not a recording by fcvd, or cut off at its start")
        if (found := first.metadata.get("format")) != str(FORMAT):
            raise InputError(f"{self.file}: has format {found!r}; this fcvd reads format {FORMAT}")
        self.made_by = first.metadata.get("fcvd", "unknown")
        with self.reading():
            self.settings = validate(Settings, json.loads(first.metadata["settings"]), self.file)

    def entries(self) -> Iterator[Entry]:
        topics = {}
        for record in self._records():
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Message) and record.channel_id in topics:
                yield Entry(topics[record.channel_id], record.log_time, record.data)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Blames the file for a message of the wrong shape."""
        from google.protobuf.message import DecodeError

        try:
            yield
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError, DecodeError) as error:
            raise InputError(f"{self.file}: holds a malformed message ({error})") from error

    def _records(self) -> Iterator[object]:
        with self.file.open("rb") as stream:
            limit = min(self.file.stat().st_size, _LONGEST_RECORD)
            try:
                yield from StreamReader(stream, validate_crcs=True, record_size_limit=limit).records
            except (
                McapError,
                struct.error,
                zstandard.ZstdError,
                ValueError,
                OverflowError,
                MemoryError,
            ):
                self.damaged = True


def _find(place: Path) -> Path:
    if not place.is_dir():
        return place
    for folder in (place, *reversed(flight_folders(place))):
        if (folder / RECORDING).is_file():
            return folder / RECORDING
    raise InputError(f"{place}: holds no {RECORDING}, and no flights/ folder with one")
