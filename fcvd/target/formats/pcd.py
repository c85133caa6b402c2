"""Point Cloud Library files: ascii, binary and binary_compressed."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fcvd.arrays import Floats
from fcvd.errors import InputError
from fcvd.target.formats.header import Header, read_header, whole_number
from fcvd.target.formats.shape import CHUNK, MAX_POINTS, Shape, check_count, check_size, gather
from fcvd.target.formats.tables import binary_points, text_points

_MAX_LZF_RATIO = 90  # three bytes unpack to 264 at most
_MAX_UNPACKED_BYTES = 2_000_000_000
_MAX_RECORD_BYTES = 1 << 16


def read_pcd(file: Path) -> Shape:
    header = read_header(file, "data")
    entries = {words[0]: words[1:] for words in header.lines if words}

    def wholes(key: str, default: list[int]) -> list[int]:
        return [whole_number(word, key.upper()) for word in entries.get(key, [])] or default

    fields = entries.get("fields") or entries.get("columns", [])
    sizes, counts = wholes("size", [4] * len(fields)), wholes("count", [1] * len(fields))
    kinds = entries.get("type", ["f"] * len(fields))
    if not {"x", "y", "z"} <= set(fields):
        raise InputError("the header's FIELDS lack x, y or z")
    if not len(fields) == len(sizes) == len(counts) == len(kinds):
        raise InputError("the header's FIELDS, SIZE, TYPE and COUNT differ in length")
    height = wholes("height", [1])[0]
    count = wholes("points", [wholes("width", [0])[0] * height])[0]
    check_count(count, MAX_POINTS, "points")
    axes = [fields.index(axis) for axis in "xyz"]
    holes = height > 1  # a depth image marks its misses with NaN
    widths = [size * times for size, times in zip(sizes, counts, strict=True)]
    if sum(widths) > _MAX_RECORD_BYTES or any(counts[axis] != 1 for axis in axes):
        raise InputError("the header's SIZE or COUNT is impossible")

    if entries["data"] == ["ascii"]:
        columns = [sum(counts[:axis]) for axis in axes]
        with header.text_body() as lines:
            blocks = lines.blocks(count, "points")
            cloud = gather(text_points(block, columns, sum(counts), holes) for block in blocks)
            if extra := lines.peek(1)[0]:
                raise InputError(f"line {extra[0]:,}: more points than the header's {count:,}")
            return cloud
    formats = [f"<{kinds[axis]}{sizes[axis]}" for axis in axes]
    if not set(formats) <= {"<f4", "<f8", *(f"<{k}{size}" for k in "iu" for size in (1, 2, 4, 8))}:
        raise InputError("the header's TYPE or SIZE of x, y and z is not a number's")
    offsets = [sum(widths[:axis]) for axis in axes]
    record = np.dtype(
        {"names": list("xyz"), "formats": formats, "offsets": offsets, "itemsize": sum(widths)}
    )
    if entries["data"] == ["binary_compressed"]:
        return _cloud(_unpacked(header, record, offsets, count), holes)
    if entries["data"] != ["binary"]:
        raise InputError("the header's DATA must be ascii, binary or binary_compressed")
    check_size(count * record.itemsize, header.body_bytes, f"{count:,} points")
    with header.binary_body() as stream:
        return _cloud(binary_points(stream, record, count), holes)


def _cloud(chunks: Iterable[Floats], holes: bool) -> Shape:
    return gather(chunk[~np.isnan(chunk).any(axis=1)] if holes else chunk for chunk in chunks)


def _unpacked(header: Header, record: np.dtype, offsets: list[int], count: int) -> Iterator[Floats]:
    """The compressed form holds all of one field, then all of the next."""
    import lzf

    check_size(8, header.body_bytes, "the packed sizes")
    with header.binary_body() as stream:
        packed_bytes, size_bytes = struct.unpack("<II", stream.read(8))
        check_size(packed_bytes, header.body_bytes - 8, f"{count:,} packed points")
        if size_bytes != count * record.itemsize or size_bytes > _MAX_LZF_RATIO * packed_bytes:
            raise InputError(f"its header is wrong: the data do not unpack to {count:,} points")
        check_count(size_bytes, _MAX_UNPACKED_BYTES, "unpacked bytes")
        try:
            data = lzf.decompress(stream.read(packed_bytes), size_bytes) if count else b""
        except ValueError:
            data = None
    if data is None or len(data) != size_bytes:
        raise InputError("the compressed data are damaged")
    columns = [
        np.frombuffer(data, record[axis], count, offset * count)
        for axis, offset in zip("xyz", offsets, strict=True)
    ]
    for start in range(0, count, CHUNK):
        yield np.column_stack([column[start : start + CHUNK] for column in columns])
