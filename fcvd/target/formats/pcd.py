"""Point Cloud Library files. pypcd4 decodes binary ones, once the header has been checked."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fcvd.arrays import Floats
from fcvd.errors import InputError
from fcvd.target.formats.header import Header, read_header, whole_number
from fcvd.target.formats.shape import CHUNK, MAX_POINTS, Shape, check_count, check_size, gather
from fcvd.target.formats.tables import BLOCK_BYTES, text_points

_MAX_LZF_RATIO = 90  # three bytes unpack to 264 at most
_MAX_UNPACKED_BYTES = 1_000_000_000
_MAX_RECORD_BYTES = 1 << 16

_Columns = list[tuple[str, int, str, int]]  # FIELDS, SIZE, TYPE and COUNT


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
        places = [sum(counts[:axis]) for axis in axes]
        with header.text_body() as lines:
            blocks = lines.blocks(count, "points")
            cloud = gather(text_points(block, places, sum(counts), holes) for block in blocks)
            if extra := lines.peek(1)[0]:
                raise InputError(f"line {extra[0]:,}: more points than the header's {count:,}")
            return cloud
    if not all(size in (1, 2, 4, 8) for size in sizes) or any(
        kinds[axis] not in ("i", "u", "f") or (kinds[axis] == "f" and sizes[axis] < 4)
        for axis in axes
    ):
        raise InputError("the header's TYPE or SIZE is not a number's")
    # The other fields are only passed over, and their names may repeat.
    columns = [
        (fields[n], size, kinds[n].upper(), 1) if n in axes else (f"other{n}", size, "U", times)
        for n, (size, times) in enumerate(zip(sizes, counts, strict=True))
        if times
    ]
    readers = {"binary": _plain, "binary_compressed": _packed}
    if (reader := readers.get(" ".join(entries["data"]))) is None:
        raise InputError("the header's DATA must be ascii, binary or binary_compressed")
    chunks = reader(header, columns, sum(widths), count)
    return gather(chunk[~np.isnan(chunk).any(axis=1)] if holes else chunk for chunk in chunks)


def _plain(header: Header, columns: _Columns, record_bytes: int, count: int) -> Iterator[Floats]:
    check_size(count * record_bytes, header.body_bytes, f"{count:,} points")
    step = BLOCK_BYTES // record_bytes
    with header.binary_body() as stream:
        for left in range(count, 0, -step):
            some = min(step, left)
            yield from _decoded(columns, some, "binary", stream.read(some * record_bytes))


def _packed(header: Header, columns: _Columns, record_bytes: int, count: int) -> Iterator[Floats]:
    check_size(8, header.body_bytes, "the packed sizes")
    with header.binary_body() as stream:
        packed_bytes, size_bytes = struct.unpack("<II", stream.read(8))
        check_size(packed_bytes, header.body_bytes - 8, f"{count:,} packed points")
        if size_bytes != count * record_bytes or size_bytes > _MAX_LZF_RATIO * packed_bytes:
            raise InputError(f"its header is wrong: the data do not unpack to {count:,} points")
        check_count(size_bytes, _MAX_UNPACKED_BYTES, "unpacked bytes")
        stream.seek(header.size_bytes)
        return _decoded(columns, count, "binary_compressed", stream.read(8 + packed_bytes))


def _decoded(columns: _Columns, count: int, encoding: str, body: bytes) -> Iterator[Floats]:
    from pypcd4 import MetaData, PointCloud

    layout = dict(zip(("fields", "size", "type", "count"), zip(*columns, strict=True), strict=True))
    meta = MetaData.model_validate(layout | {"points": count, "width": count, "data": encoding})
    stream = io.BytesIO(meta.compose_header().encode() + body)
    del body
    try:
        records = PointCloud.from_fileobj(io.BufferedReader(stream)).pc_data
    except (ValueError, TypeError, RuntimeError):
        raise InputError("the compressed data are damaged") from None
    return (
        np.column_stack([records[axis][start : start + CHUNK] for axis in "xyz"])
        for start in range(0, count, CHUNK)
    )
