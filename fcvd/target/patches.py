"""What the lidar has seen, as small flat patches: a running plane fit in each cell of a grid."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, Blocks, claim, doubled, empty_blocks, padded
from fcvd.jit import inline, kernel, leaf
from fcvd.target.move import Move
from fcvd.target.planes import fit_plane

CELL_M = 0.3
PHASE = 0.37  # keeps the cells' faces off round numbers
LASTING_SWEEPS = 10  # someone who walks past has left a cell by then
_RANGE_M = 20.0
_MAX_CELLS = 1 << 20
_MIN_RETURNS = 6
_THICKEST_M = 0.05  # standard deviations: foliage is thicker than this,
_NARROWEST_M = 0.04  # and a cable is narrower
_SHARP_WITHIN_M = 3.0  # further off, an error in heading outweighs the lidar's own noise
# A cell's row: its returns' weight, the weighted sums of their offsets and of those offsets'
# products, the lidar's nearest place and squared range, the first and last sweeps, and the count.
# The first sight of a cell grazes something, which makes it a poor witness.
_WEIGHT, _SUMS, _PRODUCTS, _EYE, _NEAREST, _FIRST, _LAST, _COUNT = 0, 1, 4, 10, 13, 14, 15, 16
_WIDTH = 17


class Flats(NamedTuple):
    """Patches, a row each."""

    centres_m: Floats
    normals: Floats  # towards the lidar
    eyes_m: Floats
    spreads_m2: Floats  # covariances: xx, yy, zz, xy, xz, yz
    corners_m: Floats  # the least corner of each one's cell
    weights: Floats  # of its returns, of which a near one counts for more

    def rows(self, chosen: np.ndarray | slice) -> "Flats":
        return Flats(*(np.ascontiguousarray(column[chosen]) for column in self))

    def some(self, most: int) -> "Flats":
        count = len(self.normals)
        return self if count <= most else self.rows(np.linspace(0, count - 1, most).astype(int))

    def cells(self) -> Ints:
        return np.round(self.corners_m / CELL_M + PHASE).astype(np.int64)

    def keys(self) -> Ints:
        return self.cells() @ (1 << 42, 1 << 21, 1)

    def moved(self, move: Move) -> "Flats":
        """Each keeps its spread, and takes the cell that its centre falls in."""
        centres_m = move(self.centres_m)
        return self._replace(
            centres_m=centres_m,
            normals=move.turned(self.normals),
            eyes_m=move(self.eyes_m),
            corners_m=(np.floor(centres_m / CELL_M + PHASE) - PHASE) * CELL_M,
        )

    def updated(self, newer: "Flats") -> "Flats":
        """With those, which take the place of these in the same cell."""
        both = Flats(*map(np.concatenate, zip(newer, self, strict=True)))
        return both.rows(np.unique(both.keys(), return_index=True)[1])


class Patches:
    def __init__(self, box_m: Floats, cells: int = 4096) -> None:
        """Returns outside the (2, 3) box are ignored."""
        self._box_m = np.ascontiguousarray(box_m, np.float64)
        self._blocks = empty_blocks(cells)
        self._cells: Floats = np.zeros((cells, _WIDTH), np.float32)
        self.sweeps = 0

    def __len__(self) -> int:
        return int(self._blocks.used[0])

    def add(self, points_m: Floats, eye_m: Floats) -> None:
        self.sweeps += 1
        points, eye = (np.ascontiguousarray(each, np.float64) for each in (points_m, eye_m))
        _add(self._blocks, self._cells, self._box_m, points, eye, self.sweeps)
        if 2 * len(self) > len(self._cells) and len(self._cells) < _MAX_CELLS:
            self._blocks = doubled(self._blocks)
            self._cells = padded(self._cells, self._blocks)

    def flats(self) -> Flats:
        patches, flat = self.lasting(0)
        return patches.rows(flat)

    def lasting(self, sweeps: int) -> tuple[Flats, Bools]:
        """Those seen over so many sweeps at least, which a passer-by is not, and which are flat."""
        rows = _fitted(self._cells[: len(self)], self._blocks.corners, sweeps)
        columns = [*np.hsplit(rows[:, :18], [3, 6, 9, 15]), rows[:, 18]]
        return Flats(*columns), rows[:, 19] > 0


@inline
def cell_of(value_m: float) -> int:
    return math.floor(value_m / CELL_M + PHASE)


@leaf
def _add(
    blocks: Blocks, cells: Floats, box: Floats, points: Floats, eye: Floats, sweep: int
) -> None:
    for n in range(len(points)):
        wanted, squared = True, 0.0
        for axis in range(3):
            wanted &= box[0, axis] <= points[n, axis] <= box[1, axis]
            squared += (points[n, axis] - eye[axis]) ** 2
        if not wanted or squared > _RANGE_M**2:
            continue
        u, v = points[n, 0] / CELL_M + PHASE, points[n, 1] / CELL_M + PHASE
        w = points[n, 2] / CELL_M + PHASE
        i, j, k = math.floor(u), math.floor(v), math.floor(w)
        slot = claim(blocks, i, j, k)
        if slot == EMPTY:
            continue
        if cells[slot, _COUNT] == 0:
            cells[slot, _FIRST], cells[slot, _NEAREST] = sweep, math.inf
        if squared < cells[slot, _NEAREST]:
            cells[slot, _NEAREST] = squared
            for axis in range(3):
                cells[slot, _EYE + axis] = eye[axis]
        cells[slot, _LAST] = sweep
        cells[slot, _COUNT] += 1
        weight = 1.0 / (_SHARP_WITHIN_M**2 + squared)
        x, y, z = (u - i) * CELL_M, (v - j) * CELL_M, (w - k) * CELL_M
        for column, value in enumerate((1.0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z)):
            cells[slot, column] += weight * value


@kernel
def _fitted(cells: Floats, corners: Ints, lasting_sweeps: int) -> Floats:
    rows, count = np.empty((len(cells), 20)), 0
    for slot in range(len(cells)):
        cell, row = cells[slot], rows[count]
        weight = row[18] = float(cell[_WEIGHT])
        if cell[_COUNT] < _MIN_RETURNS or cell[_LAST] - cell[_FIRST] < lasting_sweeps:
            continue
        for axis in range(3):
            row[axis] = cell[_SUMS + axis] / weight
        for column, (a, b) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
            row[9 + column] = cell[_PRODUCTS + column] / weight - row[a] * row[b]
        least, second, _ = fit_plane(row[9], row[10], row[11], row[12], row[13], row[14], row[3:6])
        row[19] = least <= min(_THICKEST_M**2, second / 3) and second >= _NARROWEST_M**2
        facing = 0.0
        for axis in range(3):
            row[6 + axis], row[15 + axis] = (
                cell[_EYE + axis],
                (corners[slot, axis] - PHASE) * CELL_M,
            )
            row[axis] += row[15 + axis]
            facing += row[3 + axis] * (row[6 + axis] - row[axis])
        for axis in range(3):
            row[3 + axis] *= math.copysign(1.0, facing)
        count += 1
    return rows[:count]
