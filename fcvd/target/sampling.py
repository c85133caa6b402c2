"""Spreads points evenly over triangles and clouds: at most one in each small voxel."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, kernel, leaf
from fcvd.target.reach import Reach, touches
from fcvd.target.surface import SPACING_M, Surface

Vector = tuple[float, float, float]
Store = tuple[Ints, Floats, Ints, float]  # voxel keys, rows, their count, and the spacing

_PHASE = 0.4142  # keeps voxel faces off the round numbers where models put their walls
_PIECE_M = 2.0  # longer triangles are halved, so that work follows the area within reach
_PIECE_POINTS = 2048  # more than one piece can add
_STACK_DEPTH = 200
_EMPTY = -1


class TooLargeError(Exception):
    """The surface needs more points than allowed."""


class Sampler:
    """Collects points within reach. The first to arrive in a voxel keeps it."""

    def __init__(self, reach: Reach, max_points: int, spacing_m: float = SPACING_M) -> None:
        self._reach, self._max_points, self._spacing_m = reach, max_points, spacing_m
        self._count = np.zeros(1, np.int64)
        self._rows = np.empty((1 << 18, 6))  # position and normal
        self._keys = np.full(2 * len(self._rows), _EMPTY, np.int64)

    def add_points(self, points_m: Floats, normals: Floats | None = None) -> None:
        rows = np.zeros((len(points_m), 6))
        rows[:, :3], rows[:, 3:] = points_m, 0.0 if normals is None else normals
        while len(rows := rows[_add_points(self._store(), self._reach, rows) :]):
            self._grow()

    def add_triangles(self, corners_m: Floats, edges: bool = False) -> None:
        """Cover (n, 3, 3) triangles with a lattice, or else put points along their edges, which
        is what keeps outlines and parts thinner than the lattice."""
        corners = np.ascontiguousarray(corners_m, np.float64)
        while len(corners := corners[_add_triangles(self._store(), self._reach, corners, edges) :]):
            self._grow()

    def surface(self) -> Surface:
        rows = self._rows[: self._count[0]]
        return Surface(rows[:, :3].copy(), rows[:, 3:].copy())

    def _store(self) -> Store:
        return self._keys, self._rows, self._count, self._spacing_m

    def _grow(self) -> None:
        if len(self._rows) >= self._max_points:
            raise TooLargeError
        old_keys, rows = self._keys, np.empty((2 * len(self._rows), 6))
        rows[: len(self._rows)] = self._rows
        self._rows, self._keys = rows, np.full(2 * len(rows), _EMPTY, np.int64)
        _rehash(old_keys, self._keys)


@inline
def _claim(keys: Ints, key: int) -> bool:
    slot = ((key * 0x2545F4914F6CDD1D) >> 32) & (len(keys) - 1)
    while keys[slot] != _EMPTY:
        if keys[slot] == key:
            return False
        slot = (slot + 1) & (len(keys) - 1)
    keys[slot] = key
    return True


@leaf
def _rehash(old_keys: Ints, keys: Ints) -> None:
    for key in old_keys:
        if key != _EMPTY:
            _claim(keys, key)


@leaf
def _put(store: Store, point: Vector, normal: Vector) -> None:
    keys, rows, count, spacing = store
    key = 0
    for axis in range(3):
        key = key << 21 | (math.floor(point[axis] / spacing + _PHASE) & 0x1FFFFF)
    if _claim(keys, key):
        for axis in range(3):
            rows[count[0], axis], rows[count[0], 3 + axis] = point[axis], normal[axis]
        count[0] += 1


@leaf
def _add_points(store: Store, reach: Reach, rows: Floats) -> int:
    """Returns how many were handled before the store filled."""
    for n in range(len(rows)):
        if store[2][0] == len(store[1]):
            return n
        point = (rows[n, 0], rows[n, 1], rows[n, 2])
        if touches(reach, point, point):
            _put(store, point, (rows[n, 3], rows[n, 4], rows[n, 5]))
    return len(rows)


@inline
def _mix(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inline
def _distance(a: Vector, b: Vector) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@inline
def _normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """Zero for a triangle with no area."""
    x = (b[1] - a[1]) * (c[2] - a[2]) - (b[2] - a[2]) * (c[1] - a[1])
    y = (b[2] - a[2]) * (c[0] - a[0]) - (b[0] - a[0]) * (c[2] - a[2])
    z = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
    size = math.sqrt(x * x + y * y + z * z)
    return (x / size, y / size, z / size) if size > 1e-14 else (0.0, 0.0, 0.0)


@leaf
def _edge(store: Store, a: Vector, b: Vector, normal: Vector) -> None:
    steps = int(_distance(a, b) / store[3]) + 1
    for step in range(steps):
        _put(store, _mix(a, b, step / steps), normal)


@leaf
def _lattice(store: Store, a: Vector, b: Vector, c: Vector, normal: Vector) -> None:
    """Where the triangle cuts the voxels' centre lines that are most nearly normal to it."""
    spacing, w = store[3], 0
    for axis in (1, 2):
        w = axis if abs(normal[axis]) > abs(normal[w]) else w
    u, v = (w + 1) % 3, (w + 2) % 3
    bu, bv, cu, cv = b[u] - a[u], b[v] - a[v], c[u] - a[u], c[v] - a[v]
    area, shift = bu * cv - bv * cu, 0.5 - _PHASE
    first_u, last_u = min(a[u], b[u], c[u]) / spacing, max(a[u], b[u], c[u]) / spacing
    first_v, last_v = min(a[v], b[v], c[v]) / spacing, max(a[v], b[v], c[v]) / spacing
    for i in range(math.ceil(first_u - shift), math.floor(last_u - shift) + 1):
        for j in range(math.ceil(first_v - shift), math.floor(last_v - shift) + 1):
            du, dv = (i + shift) * spacing - a[u], (j + shift) * spacing - a[v]
            s, t = (du * cv - dv * cu) / area, (bu * dv - bv * du) / area
            if s >= -1e-9 and t >= -1e-9 and s + t <= 1 + 1e-9:
                x, y, z = _mix(a, b, s)
                point = x + t * (c[0] - a[0]), y + t * (c[1] - a[1]), z + t * (c[2] - a[2])
                _put(store, point, normal)


@inline
def _load(corners: Floats, n: int, k: int) -> Vector:
    return corners[n, k, 0], corners[n, k, 1], corners[n, k, 2]


@inline
def _save(corners: Floats, n: int, a: Vector, b: Vector, c: Vector) -> None:
    for axis in range(3):
        corners[n, 0, axis], corners[n, 1, axis], corners[n, 2, axis] = a[axis], b[axis], c[axis]


@kernel
def _add_triangles(store: Store, reach: Reach, corners: Floats, edges: bool) -> int:
    """Returns how many were finished before the store filled."""
    stack = np.empty((_STACK_DEPTH, 3, 3))
    for n in range(len(corners)):
        a, b, c = _load(corners, n, 0), _load(corners, n, 1), _load(corners, n, 2)
        normal = _normal(a, b, c)
        _save(stack, 0, a, b, c)
        depth = 1 if normal != (0.0, 0.0, 0.0) else 0
        while depth:
            depth -= 1
            a, b, c = _load(stack, depth, 0), _load(stack, depth, 1), _load(stack, depth, 2)
            low = min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2])
            high = max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2])
            if not touches(reach, low, high):
                continue
            for _ in range(2):  # turn the corners until the longest edge is from a to b
                if _distance(a, b) < max(_distance(b, c), _distance(c, a)):
                    a, b, c = b, c, a
            if _distance(a, b) > _PIECE_M:
                _save(stack, depth, a, _mix(a, b, 0.5), c)
                _save(stack, depth + 1, _mix(a, b, 0.5), b, c)
                depth += 2
            elif store[2][0] + _PIECE_POINTS > len(store[1]):
                return n
            elif edges:
                _edge(store, a, b, normal)
                _edge(store, b, c, normal)
                _edge(store, c, a, normal)
            else:
                _lattice(store, a, b, c, normal)
    return len(corners)
