"""OBJ and STL meshes."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError
from fcvd.target.formats.shape import (
    CHUNK,
    MAX_BYTES,
    MAX_POINTS,
    MAX_TRIANGLES,
    Shape,
    check_count,
    check_size,
    gather,
    triangle_count,
    with_triangles,
)
from fcvd.target.formats.tables import Lines, text_points, whole_numbers
from fcvd.text import as_text, encoding_of, open_binary

_STL_HEADER_BYTES, _STL_RECORD_BYTES = 84, 50
_MAX_STATEMENT_CHARS = 100_000
_TEXTURE_AND_NORMAL = re.compile(r"/[-/0-9]*")
_KEYWORD = re.compile(r"\s*([A-Za-z]*)[\s;,]?(.*)")


def read_obj(file: Path) -> Shape:
    faces: list[Ints] = []

    def vertices(lines: Lines) -> Iterator[Floats]:
        count = 0
        for block in lines.blocks():
            numbers, points, polygons = [], [], []
            for number, keyword, rest in _statements(*block):
                if keyword == "v":
                    numbers.append(number)
                    points.append(rest)
                elif keyword == "f":
                    polygons.append((number, rest, count + len(points)))
            count += len(points)
            faces.extend(_faces(polygons))
            check_count(triangle_count(faces), MAX_TRIANGLES, "triangles or more")
            if points:
                yield text_points((numbers, points), (0, 1, 2))

    with as_text(open_binary(file, MAX_BYTES)) as stream:
        return with_triangles(gather(vertices(Lines(stream))), faces)


def read_stl(file: Path) -> Shape:
    with open_binary(file, MAX_BYTES) as stream:
        head = stream.read(4096)
        count = int.from_bytes(head[80:_STL_HEADER_BYTES], "little")
        needed_bytes, held_bytes = (
            _STL_HEADER_BYTES + count * _STL_RECORD_BYTES,
            file.stat().st_size,
        )
        text = head.decode(encoding_of(head), "replace").lower()
        stream.seek(0)
        # Many binary files start with "solid" too.
        if needed_bytes != held_bytes and "solid" in text and "\0" not in text:
            with as_text(stream) as lines:
                cloud = gather(_text_stl(Lines(lines)))
        else:
            check_size(needed_bytes, held_bytes, f"{count:,} triangles")
            check_count(count, MAX_POINTS // 3, "triangles")
            cloud = gather(_binary_stl(stream, count))
    if len(cloud.vertices) % 3:
        raise InputError("a facet does not have three vertices")
    return with_triangles(cloud, [np.arange(len(cloud.vertices), dtype=np.int32).reshape(-1, 3)])


def _binary_stl(stream: BinaryIO, count: int) -> Iterator[Floats]:
    """trimesh reads only whole files, so each chunk is given a header of its own."""
    from trimesh.exchange.stl import load_stl_binary

    stream.seek(_STL_HEADER_BYTES)
    for left in range(count, 0, -CHUNK):
        some = min(CHUNK, left)
        chunk = some.to_bytes(4, "little") + stream.read(some * _STL_RECORD_BYTES)
        yield load_stl_binary(io.BytesIO(bytes(_STL_HEADER_BYTES - 4) + chunk))["vertices"]


def _text_stl(lines: Lines) -> Iterator[Floats]:
    closed = False
    for block in lines.blocks():
        numbers, points = [], []
        for number, keyword, rest in _statements(*block):
            closed = keyword == "endsolid" or (closed and keyword not in ("solid", "facet"))
            if keyword == "vertex":
                numbers.append(number)
                points.append(rest)
        if points:
            yield text_points((numbers, points), (0, 1, 2), 3)
    if not closed:
        raise InputError(f"is cut off at line {lines.read:,}: it has no endsolid")


def _statements(numbers: Sequence[int], lines: list[str]) -> Iterator[tuple[int, str, str]]:
    start = ""
    for number, line in zip(numbers, lines, strict=True):
        if line.endswith("\\") and len(start) < _MAX_STATEMENT_CHARS:
            start += line[:-1] + " "
            continue
        found, start = _KEYWORD.match(start + line), ""
        assert found
        yield number, found[1].lower(), found[2] or "?"


def _faces(statements: list[tuple[int, str, int]]) -> list[Ints]:
    """From the arguments of `_corners`, an array for each size of polygon."""
    if not statements:
        return []
    text = _TEXTURE_AND_NORMAL.sub("", "\n".join(each[1] for each in statements))
    table = whole_numbers(text.split("\n")) if text[:1].isdigit() else None
    if table is not None and table.shape[1] >= 3 and table.min() > 0:
        return [table - 1]
    polygons = defaultdict(list)
    for statement in statements:
        corners = _corners(*statement)
        polygons[len(corners)].append(corners)
    return [np.array(same, np.int32) for same in polygons.values()]


def _corners(number: int, text: str, vertices_so_far: int) -> list[int]:
    """Zero-based indices. The file counts from 1, or back from its latest vertex."""
    words = text.partition("#")[0].replace(",", " ").replace(";", " ").split()
    try:
        given = [int(word.partition("/")[0]) for word in words]
        if len(given) < 3 or 0 in given or max(map(abs, given)) > MAX_POINTS:
            raise ValueError
    except ValueError:
        raise InputError(f"line {number:,}: the face is cut off or damaged") from None
    return [index - 1 if index > 0 else vertices_so_far + index for index in given]
