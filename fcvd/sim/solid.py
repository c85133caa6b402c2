"""Rays and distances against true triangle meshes. The planner shares none of this."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fcvd.arrays import Floats, Ints, finite_rows
from fcvd.jit import inline, leaf
from fcvd.sim.bvh import LEAF_BITS, MOST_DEPTH, build

_single: Callable[[float], float] = np.float32  # type: ignore[assignment]
_ZERO, _ONE, _FAR = _single(0), _single(1), _single(3e38)
_SEAM = _single(1e-5)  # triangles overlap by this share, so no ray slips between two
_TINY = _single(1e-20)
_COUNT_MASK = (1 << LEAF_BITS) - 1
_Triple = tuple[float, float, float]


class Solid:
    """Triangles, as an (n, 3, 3) array of corners, indexed for queries. There may be none."""

    def __init__(self, triangles: ArrayLike) -> None:
        self.triangles = finite_rows(np.reshape(triangles, (-1, 9)), 9, "mesh").reshape(-1, 3, 3)
        boxes = np.hstack([self.triangles.min(axis=1), self.triangles.max(axis=1)])
        bounds, children, order = build(boxes)
        faces = self.triangles[order]
        faces[:, 1:] -= faces[:, :1]  # a corner and two edges
        self._tree = (bounds, children, faces.reshape(-1, 9).astype(np.float32))
        self._stack = (np.empty(MOST_DEPTH, np.int32), np.empty(MOST_DEPTH, np.float32))

    def cast(self, origins: ArrayLike, rays: ArrayLike, limit: ArrayLike = np.inf) -> Floats:
        """The first hit along each of the (n, 3) rays, in multiples of that ray, or `limit` if
        there is none before it. One origin and one limit may serve all."""
        rays = np.ascontiguousarray(rays, np.float32).reshape(-1, 3)
        starts, reach = np.empty_like(rays), np.empty(len(rays), np.float32)
        starts[:], reach[:] = origins, limit
        self.shorten(starts, rays, reach)
        return reach

    def shorten(self, origins: Floats, rays: Floats, reach: Floats) -> None:
        """As `cast`, in place, on contiguous single-precision arrays."""
        if not origins.shape == rays.shape == (len(reach), 3):
            raise ValueError("need an origin, a direction and a reach for each ray")
        _trace(*self._tree, *self._stack, origins, rays, reach)

    def distance(self, points: ArrayLike) -> Floats:
        """From each of the (n, 3) points to the nearest triangle."""
        rows = finite_rows(points, 3, "points")
        squares = np.full(len(rows), np.inf)
        _nearest(*self._tree, self._stack[0], rows, squares)
        return np.sqrt(squares)


@inline
def _dot(a: _Triple, b: _Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: _Triple, b: _Triple) -> _Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _minus(a: _Triple, b: _Triple) -> _Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def _triple(rows: Floats, row: int, column: int) -> _Triple:
    at = np.uint64(row)  # unsigned, so numba does not test for a negative index
    return rows[at, column], rows[at, column + 1], rows[at, column + 2]


@inline
def _slab(
    low: float, high: float, start: float, inverse: float, enter: float, leave: float
) -> tuple[float, float]:
    # Conditionals compile to single instructions; min and max, which mind NaN, do not.
    a, b = (low - start) * inverse, (high - start) * inverse
    near, far = (a if a < b else b), (a if a > b else b)
    return (near if near > enter else enter), (far if far < leave else leave)


@inline
def _box_entry(
    bounds: Floats, node: int, column: int, origin: _Triple, inverse: _Triple, reach: float
) -> float:
    low, high = _triple(bounds, node, column), _triple(bounds, node, column + 3)
    enter, leave = _slab(low[0], high[0], origin[0], inverse[0], _ZERO, reach)
    enter, leave = _slab(low[1], high[1], origin[1], inverse[1], enter, leave)
    enter, leave = _slab(low[2], high[2], origin[2], inverse[2], enter, leave)
    return enter if enter <= leave else _FAR


@inline
def _face_hit(faces: Floats, face: int, origin: _Triple, ray: _Triple, reach: float) -> float:
    """Möller and Trumbore's test."""
    first, second = _triple(faces, face, 3), _triple(faces, face, 6)
    offset = _minus(origin, _triple(faces, face, 0))
    p, q = _cross(ray, second), _cross(offset, first)
    scale = _ONE / _dot(first, p)
    u, v, along = _dot(offset, p) * scale, _dot(ray, q) * scale, _dot(second, q) * scale
    inside = (u >= -_SEAM) & (v >= -_SEAM) & (u + v <= _ONE + _SEAM)
    return along if inside & (along > _ZERO) & (along < reach) else reach


@inline
def _inverse(value: float) -> float:
    return _ONE / (value if abs(value) > _TINY else _TINY)


@leaf
def _trace(
    bounds: Floats,
    children: Ints,
    faces: Floats,
    stack: Ints,
    entries: Floats,
    origins: Floats,
    rays: Floats,
    reaches: Floats,
) -> None:
    for i in range(len(rays)):
        origin, ray, reach = _triple(origins, i, 0), _triple(rays, i, 0), reaches[i]
        inverse = _inverse(ray[0]), _inverse(ray[1]), _inverse(ray[2])
        node, depth = 0, 0
        while True:
            if node >= 0:
                near = _box_entry(bounds, node, 0, origin, inverse, reach)
                far = _box_entry(bounds, node, 6, origin, inverse, reach)
                node, other = children[np.uint64(node), 0], children[np.uint64(node), 1]
                if far < near:
                    near, far, node, other = far, near, other, node
                if far < _FAR:
                    stack[np.uint64(depth)], entries[np.uint64(depth)] = other, far
                    depth += 1
                if near < _FAR:
                    continue
            else:
                first = ~node >> LEAF_BITS
                for face in range(first, first + (~node & _COUNT_MASK)):
                    reach = _face_hit(faces, face, origin, ray, reach)
            depth -= 1
            while depth >= 0 and entries[np.uint64(depth)] > reach:
                depth -= 1
            if depth < 0:
                break
            node = stack[np.uint64(depth)]
        reaches[i] = reach


@inline
def _edge_square(offset: _Triple, edge: _Triple) -> float:
    share = min(max(_dot(offset, edge) / max(_dot(edge, edge), 1e-30), 0.0), 1.0)
    rest = _minus(offset, (edge[0] * share, edge[1] * share, edge[2] * share))
    return _dot(rest, rest)


@inline
def _face_square(faces: Floats, face: int, point: _Triple) -> float:
    first, second = _triple(faces, face, 3), _triple(faces, face, 6)
    offset, normal = _minus(point, _triple(faces, face, 0)), _cross(first, second)
    size = _dot(normal, normal)
    u, v = _dot(_cross(offset, second), normal), _dot(_cross(first, offset), normal)
    if size > 1e-20 and u >= 0 and v >= 0 and u + v <= size:
        return _dot(offset, normal) ** 2 / size
    third = _edge_square(_minus(offset, first), _minus(second, first))
    return min(_edge_square(offset, first), _edge_square(offset, second), third)


@inline
def _box_square(bounds: Floats, node: int, column: int, point: _Triple) -> float:
    square = 0.0
    for axis in range(3):
        low, high = bounds[node, column + axis], bounds[node, column + 3 + axis]
        square += max(low - point[axis], point[axis] - high, 0.0) ** 2
    return square


@leaf
def _nearest(
    bounds: Floats, children: Ints, faces: Floats, stack: Ints, points: Floats, squares: Floats
) -> None:
    for i in range(len(points)):
        point = _triple(points, i, 0)
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if node < 0:
                first = ~node >> LEAF_BITS
                for face in range(first, first + (~node & _COUNT_MASK)):
                    squares[i] = min(squares[i], _face_square(faces, face, point))
                continue
            gaps = _box_square(bounds, node, 0, point), _box_square(bounds, node, 6, point)
            nearer = int(gaps[1] < gaps[0])
            for side in (1 - nearer, nearer):
                if gaps[side] < squares[i]:
                    stack[depth] = children[node, side]
                    depth += 1
