"""A capture's bytes, unpacked if need be."""

import gzip
from pathlib import Path
from typing import Any

import zstandard

from fcvd.text import open_binary

LONGEST_RECORD_BYTES = 1 << 28
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_GZIP_MAGIC = b"\x1f\x8b"
_HEAD_BYTES = 16
_PIECE_BYTES = 1 << 16


class CaptureFile:
    """Readers raise EOFError where it is cut off, and ValueError where it is damaged."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.at = 0  # bytes read, after unpacking
        self.raw = open_binary(path, 1 << 62)
        magic = self.raw.read(len(ZSTD_MAGIC))
        self.raw.seek(0)
        self._stream: Any = self.raw
        if magic.startswith(_GZIP_MAGIC):
            self._stream = gzip.GzipFile(fileobj=self.raw)
        elif magic == ZSTD_MAGIC:
            unpacker = zstandard.ZstdDecompressor()
            self._stream = unpacker.stream_reader(self.raw, read_across_frames=True)
        self._buffer, self._used = b"", 0

    @property
    def packed(self) -> bool:
        return self._stream is not self.raw

    @property
    def done_bytes(self) -> int:
        return self.raw.tell() if self.packed else max(self.raw.tell(), self.at)

    def head(self) -> bytes:
        self._fill(_HEAD_BYTES)
        return self._buffer[:_HEAD_BYTES]

    def more(self) -> bool:
        return self._used < len(self._buffer) or self._fill(1)

    def read(self, count: int) -> bytes:
        if not 0 <= count <= LONGEST_RECORD_BYTES:
            raise ValueError(f"a record claims {count:,} bytes")
        if self._used + count > len(self._buffer) and not self._fill(count):
            raise EOFError
        self.at += count
        self._used += count
        return self._buffer[self._used - count : self._used]

    def close(self) -> None:
        self._stream.close()
        self.raw.close()

    def _fill(self, count: int) -> bool:
        pieces = [self._buffer[self._used :]]
        held = len(pieces[0])
        while held < count and (piece := self._stream.read1(max(count - held, _PIECE_BYTES))):
            pieces.append(piece)
            held += len(piece)
        self._buffer, self._used = b"".join(pieces), 0
        return held >= count
