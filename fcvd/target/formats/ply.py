"""PLY meshes and clouds, in text or binary, with any mix of polygons."""

import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fcvd import rows
from fcvd.arrays import Ints
from fcvd.errors import InputError
from fcvd.target.formats.header import Header, read_header, whole_number
from fcvd.target.formats.shape import (
    MAX_POINTS,
    MAX_TRIANGLES,
    Shape,
    check_count,
    check_size,
    gather,
    with_triangles,
)
from fcvd.target.formats.tables import Block, binary_points, text_points, whole_numbers

_TYPES = {
    name: code
    for code, names in {
        "i1": "char int8",
        "u1": "uchar uint8",
        "i2": "short int16",
        "u2": "ushort uint16",
        "i4": "int int32",
        "u4": "uint uint32",
        "i8": "int64",
        "u8": "uint64",
        "f4": "float float32",
        "f8": "double float64",
    }.items()
    for name in names.split()
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = ("vertex_indices", "vertex_index")
_MAX_LIST = 10_000


@dataclass
class _Element:
    name: str
    count: int
    # Each property's type. A list has two: that of its length, and that of its entries.
    properties: dict[str, list[str]] = field(default_factory=dict)

    @property
    def corners(self) -> str | None:
        names = (name for name in _CORNERS if len(self.properties.get(name, ())) == 2)
        return next(names, None) if self.name == "face" else None


def read_ply(file: Path) -> Shape:
    header = read_header(file, "end_header")
    order, elements = _layout(header)
    vertex = next((element for element in elements if element.name == "vertex"), None)
    if vertex is None or not {"x", "y", "z"} <= set(vertex.properties):
        raise InputError("the header has no vertex element with x, y and z")
    if any(len(types) > 1 for types in vertex.properties.values()):
        raise InputError("its vertices hold lists; export it again with plain vertices")
    if any(each.name == "face" and each.count and not each.corners for each in elements):
        raise InputError("the header's faces have no vertex_indices list")
    faces: list[Ints] = []
    if not order:
        with header.text_body() as lines:
            for element in elements:
                blocks = lines.blocks(element.count, f"{element.name} rows")
                if element is vertex:
                    names = list(vertex.properties)
                    columns = [names.index(axis) for axis in "xyz"]
                    cloud = gather(text_points(block, columns, len(names)) for block in blocks)
                    continue
                for block in blocks:
                    faces += _text_faces(block, element) if element.corners else []
            if extra := lines.peek(1)[0]:
                raise InputError(f"line {extra[0]:,}: more rows than the header promises")
        return with_triangles(cloud, faces)
    with header.binary_body() as stream:
        end = header.size_bytes + header.body_bytes
        for element in elements:
            least = sum(int(types[0][1]) for types in element.properties.values()) * element.count
            check_size(least, end - stream.tell(), f"{element.count:,} {element.name} records")
            if element is vertex:
                record = np.dtype([(k, order + types[0]) for k, types in vertex.properties.items()])
                cloud = gather(binary_points(stream, record, vertex.count))
            elif least:
                polygons = defaultdict(list)
                for run in _runs(stream, element, order):
                    if element.corners:
                        polygons[run[element.corners].shape[1]].append(run[element.corners].copy())
                faces += [np.concatenate(runs).astype(int) for runs in polygons.values()]
    return with_triangles(cloud, faces)


def _layout(header: Header) -> tuple[str, list[_Element]]:
    order, elements = None, list[_Element]()
    for line, words in enumerate(header.lines, 1):
        match words:
            case ["format", name, *_] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count]:
                elements.append(_Element(name, whole_number(count, f"{name} count")))
                limit = MAX_TRIANGLES if name == "face" else MAX_POINTS
                check_count(elements[-1].count, limit, "points" if name == "vertex" else f"{name}s")
            case ["property", "list", length, kind, name] if elements and (
                _TYPES.get(length, "f")[0] != "f" and kind in _TYPES
            ):
                elements[-1].properties[name] = [_TYPES[length], _TYPES[kind]]
            case ["property", kind, name, *_] if elements and kind in _TYPES:
                elements[-1].properties[name] = [_TYPES[kind]]
            case ["format" | "element" | "property", *_]:
                raise InputError(f"line {line}: this {words[0]} is not valid PLY")
    if order is None:
        raise InputError("the header has no format line")
    return order, elements


def _runs(stream: io.BufferedReader, element: _Element, order: str) -> Iterator[np.ndarray]:
    """The element's records, in runs whose lists have the same lengths."""
    done, step = 0, 1
    lists = [name for name, types in element.properties.items() if len(types) == 2]
    while done < element.count:
        start = stream.tell()
        record = _next_record(stream, element, order)
        stream.seek(start)
        data = stream.read(min(step, element.count - done) * record.itemsize)
        run = np.frombuffer(data, record, len(data) // record.itemsize)
        if not len(run):
            raise InputError(f"is cut off in {element.name} {done + 1:,} of {element.count:,}")
        for name in lists:
            others = np.flatnonzero(run[f"{name} length"] != run[f"{name} length"][0])
            run = run[: others[0]] if len(others) else run
        stream.seek(start + run.nbytes)
        done, step = done + len(run), min(4 * len(run), 1 + (1 << 23) // record.itemsize)
        yield run


def _next_record(stream: io.BufferedReader, element: _Element, order: str) -> np.dtype:
    fields: list[tuple] = []
    for name, (first, *entry) in element.properties.items():
        data = stream.read(int(first[1]))
        if not entry:
            fields.append((name, order + first))
            continue
        length = int.from_bytes(data, "little" if order == "<" else "big")
        if length > _MAX_LIST:
            raise InputError(f"is damaged at byte {stream.tell():,}: a list of {length:,}")
        fields += [(f"{name} length", order + first), (name, order + entry[0], (length,))]
        stream.seek(length * int(entry[0][1]), io.SEEK_CUR)
    return np.dtype(fields)


def _text_faces(block: Block, element: _Element) -> list[Ints]:
    before = list(element.properties.values())[
        : list(element.properties).index(element.corners or "")
    ]
    table = None if before else whole_numbers(block[1])
    if table is not None and (table[:, 0] == table.shape[1] - 1).all():
        return [table[:, 1:]]
    polygons = defaultdict(list)
    for number, line in zip(*block, strict=True):
        cells = line.split()
        if not cells[0].isdigit():
            cells = rows.cells(line, rows.separator_of(line))
        try:
            at = 0
            for types in before:
                at += 1 + (int(cells[at]) if len(types) == 2 else 0)
            corners = [int(cell) for cell in cells[at + 1 : at + 1 + int(cells[at])]]
            if len(corners) != int(cells[at]) or max(map(abs, corners)) > MAX_POINTS:
                raise ValueError
        except (ValueError, IndexError):
            raise InputError(f"line {number:,}: the face is cut off or damaged") from None
        polygons[len(corners)].append(corners)
    return [np.array(same, np.int32) for same in polygons.values()]
