"""What every model reader returns, and the limits that they share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError
from fcvd.target.formats.polygons import triangulated

MAX_POINTS = 50_000_000
MAX_TRIANGLES = 30_000_000
MAX_BYTES = 4_000_000_000
CHUNK = 250_000  # rows handled at once
_MAX_COORDINATE = 1e8  # ten times the Earth's size in metres


@dataclass(frozen=True)
class Shape:
    """A mesh or a cloud in the file's own axes and units.

    Vertices are single precision about `offset`, which halves the memory and still keeps map
    coordinates to the millimetre.
    """

    vertices: Floats  # (n, 3)
    offset: Floats
    triangles: Ints = field(default_factory=lambda: np.empty((0, 3), np.int32))
    up: str = "z"
    crs: Any = None  # a pyproj.CRS, if the file names one


def check_count(count: int, limit: int, things: str) -> None:
    if not 0 <= count <= limit:
        raise InputError(f"has {count:,} {things}, outside the limit of {limit:,}; thin it")


def check_size(needed_bytes: int, held_bytes: int, promise: str) -> None:
    if needed_bytes > held_bytes:
        raise InputError(
            f"is cut off, or its header is wrong: {promise} need {needed_bytes:,} bytes, "
            f"and {max(held_bytes, 0):,} are there"
        )


def check_points(points: Floats, place: Callable[[int], str]) -> Floats:
    """`place` names a row in the file's own terms."""
    sound = abs(points) <= _MAX_COORDINATE
    if not sound.all():
        row, axis = np.argwhere(~sound)[0]
        value = points[row, axis]
        fault = "NaN" if np.isnan(value) else f"{value:g}, an impossible coordinate"
        raise InputError(f"{place(int(row))}: {'xyz'[axis]} is {fault}")
    return points


def gather(chunks: Iterable[Floats]) -> Shape:
    """Join (n, 3) chunks into a cloud."""
    parts: list[Floats] = []
    offset, count = np.zeros(3), 0
    for chunk in filter(len, chunks):
        check_points(chunk, lambda row: f"point {count + row + 1:,}")  # noqa: B023
        if not count:
            offset = chunk[0].astype(np.float64)
        count += len(chunk)
        check_count(count, MAX_POINTS, "points or more")
        parts.append((chunk - offset).astype(np.float32))
    if not count:
        raise InputError("holds no points")
    vertices = np.empty((count, 3), np.float32)
    while parts:  # each part is freed as it is copied
        part = parts.pop()
        vertices[count - len(part) : count] = part
        count -= len(part)
    return Shape(vertices, offset)


def with_triangles(cloud: Shape, parts: list[Ints]) -> Shape:
    """Each part holds polygons of one size, a row each."""
    if not parts:
        return cloud
    check_count(triangle_count(parts), MAX_TRIANGLES, "triangles")
    for part in parts:
        wrong = part[(part < 0) | (part >= len(cloud.vertices))]
        if len(wrong):
            raise InputError(
                f"a face uses vertex {int(wrong[0]) + 1:,} of {len(cloud.vertices):,}; "
                "the file is cut off or damaged"
            )
    triangles = [triangulated(cloud.vertices, part) for part in parts]
    return Shape(cloud.vertices, cloud.offset, np.concatenate(triangles, dtype=np.int32))


def triangle_count(parts: list[Ints]) -> int:
    return sum(len(part) * max(part.shape[1] - 2, 0) for part in parts)
