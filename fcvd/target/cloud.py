"""Turns a cloud into a surface: normals, and triangles across the gaps between its points.

Each point is joined to its Delaunay neighbours in its own tangent plane. Such triangles never
reach past the points, so the shape does not grow as it would under discs or balls.
"""

import math

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.jit import kernel, leaf
from fcvd.target.planes import plane_of
from fcvd.target.reach import Reach
from fcvd.target.sampling import Sampler
from fcvd.target.surface import Surface

_NEIGHBOURS = 20
_NORMAL_NEIGHBOURS = 10
_CHUNK = 50_000
_MAX_EDGE_M = 2.0
_MAX_COTANGENT = 8.0  # of a triangle's angles: slivers along an outline are left out
_LINE_BELOW = 0.02  # a neighbourhood's second variance over its first
_ROW_SPACING_M = 0.24


def cloud_surface(points_m: Floats, reach: Reach, max_points: int) -> Surface:
    """`points_m` are already thinned to the surface's spacing."""
    from scipy.spatial import cKDTree

    sampler = Sampler(reach, max_points)
    normals, in_line = _join(points_m, sampler)
    if in_line.sum() > 0.05 * len(points_m):
        # A scanner's rows: a point's neighbours all lie in its own row, until that is thinned.
        thinner = Sampler(reach, max_points, _ROW_SPACING_M)
        thinner.add_points(points_m[in_line])
        thinned = thinner.surface().points_enu_m
        nearest = cKDTree(thinned).query(points_m[in_line])[1]
        normals[in_line] = _join(thinned, sampler)[0][nearest]
    sampler.add_points(points_m, normals)
    return sampler.surface()


def _join(points_m: Floats, sampler: Sampler) -> tuple[Floats, Bools]:
    """Returns each point's normal, and whether it lies in a dense row."""
    from scipy.spatial import cKDTree

    normals = np.tile((0.0, 0.0, 1.0), (len(points_m), 1))
    in_line = np.zeros(len(points_m), np.bool_)
    if len(points_m) < 3:
        return normals, in_line
    tree = cKDTree(points_m, balanced_tree=False)
    radii = np.full(len(points_m), np.inf)
    fans = []
    for start in range(0, len(points_m), _CHUNK):
        ids = tree.indices[start : start + _CHUNK]  # in the tree's order, neighbours are in cache
        distances, near = tree.query(points_m[ids], min(_NEIGHBOURS + 1, len(points_m)))
        radii[ids] = distances[:, -1]
        fans.append(_once_each(_fans(points_m, near, normals, in_line)))
    for triangles in fans:
        sampler.add_triangles(_sound_corners(points_m, triangles, radii))
    return normals, in_line & (radii < _MAX_EDGE_M / 2)


def _once_each(triangles: Ints) -> Ints:
    """Most triangles are found from all three of their corners."""
    mixed = triangles.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    _, firsts = np.unique(mixed[:, 0] + mixed[:, 1] + mixed[:, 2], return_index=True)
    return triangles[np.sort(firsts)]


@kernel
def _sound_corners(points: Floats, triangles: Ints, radii: Floats) -> Floats:
    """A stray point's neighbours are far off, and must not be pulled out to meet it."""
    corners, count = np.empty((len(triangles), 3, 3)), 0
    for ids in triangles:
        allowed = min(2 * min(radii[ids[0]], radii[ids[1]], radii[ids[2]]), _MAX_EDGE_M)
        longest = 0.0
        for k in range(3):
            squared = 0.0
            for axis in range(3):
                corners[count, k, axis] = points[ids[k], axis]
                squared += (points[ids[k], axis] - points[ids[k - 1], axis]) ** 2
            longest = max(longest, squared)
        count += longest <= allowed**2
    return corners[:count]


@leaf
def _next_corner(flat: Floats, current: int, side: float) -> int:
    """The neighbour that makes a Delaunay triangle with the origin and `current`, on one side."""
    best, least = -1, _MAX_COTANGENT
    u, v = flat[current, 0], flat[current, 1]
    for k in range(1, len(flat)):
        p, q = flat[k, 0], flat[k, 1]
        area = side * (u * q - v * p)
        if area > 1e-9 and p * (p - u) + q * (q - v) < least * area:
            best, least = k, (p * (p - u) + q * (q - v)) / area
    return best


@kernel
def _fans(points: Floats, near: Ints, normals: Floats, in_line: Bools) -> Ints:
    """`near` holds a point and then its neighbours, nearest first, in each row."""
    triangles = np.empty((len(near) * near.shape[1], 3), np.int32)
    flat = np.empty((near.shape[1], 2))
    count = 0
    for ids in near:
        centre, normal = ids[0], normals[ids[0]]
        _, second, first = plane_of(points, ids[:_NORMAL_NEIGHBOURS], normal)
        in_line[centre] = second < 5 * _LINE_BELOW * first
        if in_line[centre]:
            _, second, first = plane_of(points, ids, normal)
        if second < _LINE_BELOW * first:
            continue
        x, y, z = normal[0], normal[1], normal[2]
        sign = math.copysign(1.0, z)
        a = -1 / (sign + z)
        for k in range(len(ids)):
            dx, dy = points[ids[k], 0] - points[centre, 0], points[ids[k], 1] - points[centre, 1]
            dz = points[ids[k], 2] - points[centre, 2]
            flat[k, 0] = (1 + sign * x * x * a) * dx + sign * x * y * a * dy - sign * x * dz
            flat[k, 1] = x * y * a * dx + (sign + y * y * a) * dy - y * dz
        start = 1
        while start < len(ids) - 1 and flat[start, 0] ** 2 + flat[start, 1] ** 2 < 1e-6:
            start += 1
        room = count + len(ids)
        for side in (1.0, -1.0):  # an open fan is walked both ways
            current = start
            while count < room:
                corner = _next_corner(flat, current, side)
                if corner < 0:
                    break
                triangles[count, 0], triangles[count, 1] = centre, ids[current]
                triangles[count, 2] = ids[corner]
                count, current = count + 1, corner
                if corner == start:
                    room = count
    return triangles[:count].copy()
