"""How far a sweep is turned from the model, by the directions of their straight walls.

Only directions are compared, so an error in position or a rough model changes nothing.
"""

import itertools
import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import kernel
from fcvd.target.surface import Surface

_LEAST_PATCHES = 15
_AGREE_RAD = math.radians(2.5)  # half of the patches must be this near their median
_STRAIGHT = 0.95  # a round tower turns its wall as the position errs, so it is no compass
_MODEL_STRIDE = 13
_REACH, _HEIGHT = 12, 6  # in cells of one metre, each way from the lidar
_LEAST_RETURNS = 12
_THICK_M, _WIDE_M = 0.04, 0.15  # as standard deviations
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
_PACKING = np.array([1 << 42, 1 << 21, 1])


class Walls:
    """Angles are kept as e^(4iθ), in which the walls of a square corner all agree."""

    def __init__(self, model: Surface) -> None:
        """Note the direction of the walls round each cell where they have just one."""
        east, north, _ = model.normals[::_MODEL_STRIDE].T
        upright = np.hypot(east, north) > 0.5
        walls = np.exp(4j * np.arctan2(north[upright], east[upright]))
        cells = _cells(model.points_enu_m[::_MODEL_STRIDE][upright])
        cells, sums = _summed(cells, np.column_stack([walls.real, walls.imag, np.ones(len(walls))]))
        around = (cells[:, None] + _NEIGHBOURS @ _PACKING).ravel()
        cells, sums = _summed(around, sums.repeat(len(_NEIGHBOURS), axis=0))
        walls = (sums[:, 0] + 1j * sums[:, 1]) / sums[:, 2]
        straight = (abs(walls) > _STRAIGHT) & (sums[:, 2] > _LEAST_RETURNS)
        self._cells, self._walls = cells[straight], walls[straight]

    def turn_rad(self, points_enu_m: Floats, eye_enu_m: Floats) -> float | None:
        if not len(self._cells):
            return None
        patches = _upright_patches(points_enu_m, eye_enu_m)
        cells = _cells(patches[:, :3])
        at = np.searchsorted(self._cells, cells) % len(self._cells)
        known = self._cells[at] == cells
        if np.count_nonzero(known) < _LEAST_PATCHES:
            return None
        offs_rad = np.sort(np.angle(np.exp(4j * patches[known, 3]) / self._walls[at[known]])) / 4
        median_rad = float(offs_rad[len(offs_rad) // 2])
        near_rad = offs_rad[abs(offs_rad - median_rad) < _AGREE_RAD]
        return float(near_rad.mean()) if 2 * len(near_rad) >= len(offs_rad) else None


def warm_up() -> None:
    _upright_patches(np.zeros((1, 3)), np.zeros(3))


def _cells(points_enu_m: Floats) -> Ints:
    return np.floor(points_enu_m).astype(np.int64) @ _PACKING


def _summed(cells: Ints, rows: Floats) -> tuple[Ints, Floats]:
    distinct, which = np.unique(cells, return_inverse=True)
    return distinct, np.column_stack([np.bincount(which, c, len(distinct)) for c in rows.T])


@kernel
def _upright_patches(points: Floats, origin: Floats) -> Floats:
    """The centre and the direction of each cell's returns, where they lie on an upright plane."""
    slots = np.full((2 * _REACH, 2 * _REACH, 2 * _HEIGHT), -1, np.int16)
    sums, used = np.empty((slots.size, 8)), 0
    for i in range(len(points)):
        x, y, z = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        if not (abs(x) < _REACH - 1e-6 and abs(y) < _REACH - 1e-6 and abs(z) < _HEIGHT - 1e-6):
            continue
        cell = int(x + _REACH), int(y + _REACH), int(z + _HEIGHT)
        if slots[cell] < 0:
            slots[cell], sums[used] = used, 0.0
            used += 1
        slot = slots[cell]
        for column, value in enumerate((1.0, x, y, z, x * x, y * y, z * z, x * y)):
            sums[slot, column] += value
    patches, count = np.empty((used, 4)), 0
    for slot in range(used):
        n = sums[slot, 0]
        x, y, z = sums[slot, 1] / n, sums[slot, 2] / n, sums[slot, 3] / n
        xx, yy = sums[slot, 4] / n - x * x, sums[slot, 5] / n - y * y
        zz, xy = sums[slot, 6] / n - z * z, sums[slot, 7] / n - x * y
        mean, apart = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        thin, wide = mean - apart < _THICK_M**2, min(mean + apart, zz) > _WIDE_M**2
        if n >= _LEAST_RETURNS and thin and wide:
            direction = math.atan2(2 * xy, xx - yy) / 2
            patches[count, 0], patches[count, 1] = x + origin[0], y + origin[1]
            patches[count, 2], patches[count, 3] = z + origin[2], direction
            count += 1
    return patches[:count]
