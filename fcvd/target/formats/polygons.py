"""Splits a mesh's polygons into triangles."""

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.errors import InputError

_CHUNK_CORNERS = 500_000
_MAX_CONCAVE_CORNERS = 500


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
    """Ear clipping. Returns triangles of places in the polygon."""
    if len(corners) > _MAX_CONCAVE_CORNERS:
        raise InputError(f"has a concave face of {len(corners):,} corners; export it as triangles")
    axis = int(np.argmax(abs(normal)))
    flat = corners[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * corners[:, (axis + 2) % 3]
    ring, ears, misses = list(range(len(flat))), [], 0
    while len(ring) > 2:
        a, b, c = flat[ring[:3]]
        others = flat[ring[3:]]
        others = others[(others != a) & (others != b) & (others != c)]
        sides = [(np.conj(q - p) * (others - p)).imag for p, q in ((a, b), (b, c), (c, a))]
        is_ear = (np.conj(b - a) * (c - b)).imag > 0 and not (np.min(sides, axis=0) >= 0).any()
        if is_ear or misses > len(ring):  # a polygon that crosses itself may have no ear
            ears.append(ring[:3])
            del ring[1]
            misses = 0
        else:
            misses += 1
        ring.append(ring.pop(0))
    return np.array(ears)
