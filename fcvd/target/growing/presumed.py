"""Confirms or removes presumed walls, by whether the lidar's rays end on them or pass through."""

import math

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, empty_blocks, find
from fcvd.geometry.camera import along, dot, minus, norm, row, scaled
from fcvd.geometry.voxels import Voxels, trace, voxel_of, voxels_of
from fcvd.jit import kernel, leaf
from fcvd.target.surface import Surface

_RAYS = 700  # of each sweep
_RANGE_M = 20.0
_CELL_VOXELS = 4
_ON_WALL_M = 0.45
_LEAST_RAYS, _MOST_THROUGH = 3, 0.5  # a share
_ENDED, _PASSED = 0, 1
# A ray into the sky brings no return, so a cell with few rays is like the nearest that has enough.
# A wall stands on the ground, so one far below counts as near.
_ALIKE_M, _UPRIGHT_SCALE = 0.6, (1.0, 1.0, 0.03)


class PresumedWalls:
    def __init__(self, walls: Surface) -> None:
        self._walls, self._voxels = walls, voxels_of(walls.points_enu_m)
        self._cells = empty_blocks(8 * int(self._voxels.blocks.used[0]) + 1)
        self._cell_of = np.empty(len(walls.normals), np.int64)
        _number(self._cells, walls.points_enu_m, self._cell_of)
        firsts = np.unique(self._cell_of, return_index=True)[1]
        self._places_m, self._normals = walls.points_enu_m[firsts], walls.normals[firsts]
        self._column = _columns(self._cells)
        self.forget()

    def forget(self) -> None:
        self._rays = np.zeros((len(self._normals), 2), np.int64)

    def add(self, points_m: Floats, eye_m: Floats) -> None:
        ends_m = np.ascontiguousarray(points_m[:: len(points_m) // _RAYS | 1])
        _tally(self._voxels, self._cells, self._normals, ends_m, eye_m, self._rays)

    def standing(self) -> Bools:
        """For each point of the walls."""
        from scipy.spatial import cKDTree

        counts = self._rays.sum(axis=1)
        judged = counts >= _LEAST_RAYS
        # Rays that end on the ground, or on a board that crosses the wall, must leave no strip.
        shares = np.append(self._rays[:, _PASSED] / counts.clip(1) * judged, 0.0)[self._column]
        voters = np.append(judged, False)[self._column].sum(axis=1)
        gone = judged & (shares.sum(axis=1) > _MOST_THROUGH * voters)
        if gone.any():
            places_m = self._places_m * _UPRIGHT_SCALE
            tree = cKDTree(places_m[judged], balanced_tree=False)
            nearest = tree.query(places_m[~judged], distance_upper_bound=_ALIKE_M)[1]
            gone[~judged] = np.append(gone[judged], False)[nearest]
        return ~gone[self._cell_of]


@leaf
def _number(cells: Blocks, points: Floats, numbers: Ints) -> None:
    for n in range(len(points)):
        x, y, z = voxel_of(*row(points, n))
        numbers[n] = claim(cells, x // _CELL_VOXELS, y // _CELL_VOXELS, z // _CELL_VOXELS)


@kernel
def _columns(cells: Blocks) -> Ints:
    """For each cell: the one below, itself, and the one above; or EMPTY."""
    columns = np.empty((cells.used[0], 3), np.int64)
    for n in range(len(columns)):
        i, j, k = cells.corners[n, 0] + 0, cells.corners[n, 1] + 0, cells.corners[n, 2]
        for up in range(3):
            columns[n, up] = find(cells, i, j, k + up - 1)
    return columns


@leaf
def _tally(
    walls: Voxels, cells: Blocks, normals: Floats, ends: Floats, lidar: Floats, rays: Ints
) -> None:
    eye = lidar[0], lidar[1], lidar[2]
    for n in range(len(ends)):
        line = minus(row(ends, n), eye)
        length_m, done_m = norm(line) + 1e-9, 0.0
        way = scaled(line, 1.0 / length_m)
        limit_m = min(length_m + _ON_WALL_M, _RANGE_M)
        while done_m < limit_m:
            done_m += trace(walls, along(eye, way, done_m), way, limit_m - done_m)
            if done_m == math.inf:
                break
            x, y, z = voxel_of(*along(eye, way, done_m))
            cell = find(cells, x // _CELL_VOXELS, y // _CELL_VOXELS, z // _CELL_VOXELS)
            if cell != EMPTY:
                behind_m = (length_m - done_m) * abs(dot(way, row(normals, cell)))
                rays[cell, _PASSED if behind_m > _ON_WALL_M else _ENDED] += 1
            done_m += _ON_WALL_M
