"""Guesses the part of a wall that lies below the lidar's view.

The lidar looks only a little way down, so from close by it misses the foot of a wall. Surface that
is not known is not scanned, so a wall is taken to go on down until a ray has shown otherwise.
"""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, doubled, empty_blocks, find, padded
from fcvd.jit import inline, kernel, leaf
from fcvd.target.patches import CELL_M, Flats, cell_of

_RAYS = 1000  # of each sweep
_RANGE_M = 15.0
_SHORT_OF_RETURN_M = 0.8
_UPRIGHT = 0.25  # the most that a wall's normal points up or down
_MOST_CELLS_DOWN = 20
_LEDGE_CELLS = 2  # a sill does not go on down where the wall behind it has been seen


class Footings:
    def __init__(self, box_m: Floats, floor_m: float) -> None:
        self._box_m, self._floor_m = np.ascontiguousarray(box_m, np.float64), floor_m
        self._blocks = empty_blocks(4096)  # of 4 x 4 x 4 cells
        self._crossed: Ints = np.zeros(4096, np.int64)  # a bit for each cell

    def add(self, points_m: Floats, eye_m: Floats) -> None:
        ends = np.ascontiguousarray(points_m[:: (len(points_m) // _RAYS) | 1], np.float64)
        _cross(self._blocks, self._crossed, self._box_m, ends, np.array(eye_m, np.float64))
        if 2 * self._blocks.used[0] > len(self._crossed):
            self._blocks = doubled(self._blocks)
            self._crossed = padded(self._crossed, self._blocks)

    def under(self, flats: Flats) -> Flats:
        """The patches, and copies of the upright ones in the unseen cells beneath them."""
        taken = empty_blocks(len(flats.normals) + 1)
        depths = _depths(
            self._blocks, self._crossed, taken, flats.centres_m, flats.normals, self._floor_m
        )
        sources = np.repeat(np.arange(len(depths)), depths + 1)
        drops_m = CELL_M * (np.arange(len(sources)) - np.searchsorted(sources, sources))
        result = flats.rows(sources)
        guessed = drops_m > 0
        result.corners_m[:, 2] -= drops_m
        result.centres_m[guessed, 2] = result.corners_m[guessed, 2] + CELL_M / 2
        result.normals[guessed, 2] = 0.0
        result.normals[guessed] /= np.linalg.norm(result.normals[guessed], axis=1, keepdims=True)
        result.spreads_m2[guessed, 2], result.spreads_m2[guessed, 4:] = CELL_M**2 / 12, 0.0
        return result


@inline
def _bit(i: int, j: int, k: int) -> int:
    return 1 << ((i & 3) << 4 | (j & 3) << 2 | k & 3)


@leaf
def _cross(blocks: Blocks, crossed: Ints, box: Floats, ends: Floats, eye: Floats) -> None:
    for n in range(len(ends)):
        dx, dy, dz = ends[n, 0] - eye[0], ends[n, 1] - eye[1], ends[n, 2] - eye[2]
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        for step in range(int(min(length - _SHORT_OF_RETURN_M, _RANGE_M) / CELL_M)):
            share = step * CELL_M / length
            x, y, z = eye[0] + share * dx, eye[1] + share * dy, eye[2] + share * dz
            if box[0, 0] <= x <= box[1, 0] and box[0, 1] <= y <= box[1, 1] and z <= box[1, 2]:
                i, j, k = cell_of(x), cell_of(y), cell_of(z)
                slot = claim(blocks, i >> 2, j >> 2, k >> 2)
                if slot != EMPTY:
                    crossed[slot] |= _bit(i, j, k)


@kernel
def _depths(
    blocks: Blocks, crossed: Ints, taken: Blocks, centres: Floats, normals: Floats, floor_m: float
) -> Ints:
    """How many cells down each patch goes on."""
    for x, y, z in centres:
        claim(taken, cell_of(x), cell_of(y), cell_of(z))
    depths = np.zeros(len(centres), np.int64)
    for n in range(len(centres)):
        i, j, top = cell_of(centres[n, 0]), cell_of(centres[n, 1]), cell_of(centres[n, 2])
        if abs(normals[n, 2]) > _UPRIGHT:
            continue
        di, dj = (1, 0) if abs(normals[n, 0]) > abs(normals[n, 1]) else (0, 1)
        for k in range(top - 1, max(top - _MOST_CELLS_DOWN, cell_of(floor_m)), -1):
            slot = find(blocks, i >> 2, j >> 2, k >> 2)
            known = slot != EMPTY and (crossed[slot] & _bit(i, j, k)) != 0
            for step in range(-_LEDGE_CELLS, _LEDGE_CELLS + 1):
                known |= find(taken, i + step * di, j + step * dj, k) != EMPTY
            if known:
                break
            depths[n] += 1
    return depths
