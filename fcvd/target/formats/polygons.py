"""Splits a mesh's polygons into triangles."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError

_CHUNK_CORNERS = 500_000
_MAX_CONCAVE_CORNERS = 10_000


def triangulated(vertices: Floats, polygons: Ints) -> Ints:
    """(n, 3) triangles from polygons that all have the same number of corners."""
    corners = polygons.shape[1]
    if corners <= 3:
        return polygons if corners == 3 else np.empty((0, 3), np.int32)
    second = np.arange(1, corners - 1)
    fans = polygons[:, np.column_stack([0 * second, second, second + 1])]
    step = _CHUNK_CORNERS // corners + 1
    for start in range(0, len(polygons), step):
        spokes = vertices[polygons[start : start + step]].astype(np.float64)
        spokes -= spokes[:, :1]
        areas = np.cross(spokes[:, 1:-1], spokes[:, 2:])
        normals = areas.sum(axis=1)
        # A fan that folds over would cover the notch of an L-shaped roof.
        folding = np.einsum("nkd,nd->nk", areas, normals).min(axis=1)
        for row in np.flatnonzero(folding < -1e-6 * (normals**2).sum(axis=1)):
            fans[start + row] = polygons[start + row][_ears(spokes[row], normals[row])]
    return fans.reshape(-1, 3)


def _ears(corners: Floats, normal: Floats) -> Ints:
    """Triangles of places in the polygon. Any that it does not need have no area."""
    from mapbox_earcut import triangulate_float64

    if len(corners) > _MAX_CONCAVE_CORNERS:
        raise InputError(f"has a concave face of {len(corners):,} corners; export it as triangles")
    flat = np.delete(corners, np.argmax(abs(normal)), axis=1).astype(np.float64, order="C")
    found = triangulate_float64(flat, np.array([len(flat)], np.uint32)).reshape(-1, 3)
    ears = np.zeros((len(corners) - 2, 3), np.int64)
    ears[: len(found)] = found[: len(ears)]
    return ears
