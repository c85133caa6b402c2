"""What may hide the target, out to the camera's range, and how much of a picture it would hide.

A cell's area is its returns over the shots that crossed each square metre there. So a wire counts
as a wire, however far an error in pose has smeared it, and a near look outweighs many far ones.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, ONE, Blocks, claim, doubled, empty_blocks, find, padded
from fcvd.geometry.camera import Vector, along, dot, minus, norm, row, scaled
from fcvd.geometry.voxels import Voxels, bit_of, lowest_bit, near, voxel_of
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.ground import SMEAR_M, GroundLayer, above_ground_m
from fcvd.mapping.occupancy import RANGE_M, Occupancy, band_at_m
from fcvd.mapping.range_image import (
    HIGHEST_SINE,
    LOWEST_SINE,
    OUTSIDE,
    RangeImage,
    bin_towards,
    within_view_m,
)

_RETURNS, _SHOTS, _FOUND = 3, 4, 5  # a cell's columns after the mean place of its returns
_SHOTS_PER_SR = 20_000 / (math.tau * (HIGHEST_SINE - LOWEST_SINE))  # in a sweep
_MISSED_SWEEPS = 3.0  # that a cell is taken to have had before its first return
_MOST_SHOTS = 3000.0  # older evidence fades, so that what has gone is forgotten
_BEST_RANGE_M = 6.0  # nearer looks weigh no more, as the rim of the lidar's view sweeps by too fast
_LEAST_AREA_M2 = 3e-4
_EXPOSE_EVERY = 4  # sweeps
_STANDING_SWEEPS, _STANDING_M2, _BESIDE_M = 25, 0.004, 0.35
_FAR_STRIDE = 3  # past the range of the solids, one return stands for this many


class Clutter(NamedTuple):
    """Blocks of 4 × 4 × 4 cells."""

    blocks: Blocks
    filled: Ints  # a bit for each cell
    struck: Ints  # those with a return since their shots were last counted
    changes: Ints  # of each block; it counts up
    cells: Floats  # (capacity, 64, 6)
    cell_m: float


def no_clutter(cell_m: float) -> Clutter:
    filled, struck = np.zeros(512, np.uint64), np.zeros(512, np.uint64)
    cells = np.zeros((512, 64, _FOUND + 1), np.float32)
    return Clutter(empty_blocks(512), filled, struck, np.zeros(512, np.int64), cells, cell_m)


@inline
def _index(x: int, y: int, z: int) -> int:
    return (z & 3) << 4 | (y & 3) << 2 | x & 3


@inline
def _shots_per_m2(range_m: float) -> float:
    return _SHOTS_PER_SR / max(range_m, _BEST_RANGE_M) ** 2


@inline
def area_m2(clutter: Clutter, slot: int, cell: int) -> float:
    seen_m2 = clutter.cells[slot, cell, _RETURNS] / clutter.cells[slot, cell, _SHOTS]
    return min(seen_m2, 1.5 * clutter.cell_m**2)


@inline
def block_middle(clutter: Clutter, slot: int) -> Vector:
    corner = along(row(clutter.blocks.corners, slot), (1.0, 1.0, 1.0), 0.5)
    return scaled(corner, 4.0 * clutter.cell_m)


@kernel
def foreign_returns(
    grid: Occupancy, target: Voxels, points: Floats, doubtful: Bools, lidar: Vector, reach_m: float
) -> Floats:
    """Those that are not of the target: x, y, z, how many returns each stands for, and the shots
    that a square metre there gets in a sweep."""
    kept, count = np.empty((len(points), 5)), 0
    for i in range(len(points)):
        point = row(points, i)
        range_m = norm(minus(point, lidar))
        if range_m <= RANGE_M:
            x, y, z = voxel_of(*point)
            slot = find(grid.solid.blocks, x >> 3, y >> 3, z >> 3)
            foreign = slot != EMPTY and grid.obstacle[slot, z & 7] & bit_of(x, y) != 0
        else:
            foreign = i % _FAR_STRIDE == 0 and range_m < reach_m and not doubtful[i]
            foreign = foreign and not near(target, point, band_at_m(grid, range_m))
        kept[count, 0], kept[count, 1], kept[count, 2] = point
        weight = min(range_m / _BEST_RANGE_M, 1.0) ** 2
        kept[count, _RETURNS] = weight if range_m <= RANGE_M else _FAR_STRIDE
        kept[count, _SHOTS] = _shots_per_m2(range_m)
        count += foreign
    return kept[:count]


def surveyed(voxels_enu_m: Floats, voxel_m: float) -> Floats:
    """As `foreign_returns`, for one point in each voxel of a solid surface."""
    shots = np.full(len(voxels_enu_m), _MOST_SHOTS)
    return np.column_stack([voxels_enu_m, shots * voxel_m**2, shots / _MISSED_SWEEPS])


def add_clutter(
    clutter: Clutter, ground: GroundLayer, returns: Floats, sweep: int
) -> tuple[Clutter, Ints]:
    """The clutter, which may have grown, and the blocks that have a new cell."""
    fresh, done = np.full(len(returns), EMPTY), 0
    while (done := _add(clutter, ground, returns, sweep, done, fresh)) < len(returns):
        blocks = doubled(clutter.blocks)
        clutter = Clutter(blocks, *(padded(old, blocks) for old in clutter[1:-1]), clutter.cell_m)  # type: ignore[arg-type,call-arg]
    return clutter, np.unique(fresh[fresh != EMPTY])


@leaf
def _add(
    clutter: Clutter, ground: GroundLayer, returns: Floats, sweep: int, first: int, fresh: Ints
) -> int:
    for i in range(first, len(returns)):
        point = row(returns, i)
        if above_ground_m(ground, point) < SMEAR_M:
            continue
        place = scaled(point, 1.0 / clutter.cell_m)
        x, y, z = math.floor(place[0]), math.floor(place[1]), math.floor(place[2])
        slot = claim(clutter.blocks, x >> 2, y >> 2, z >> 2)
        if slot == EMPTY:
            return i
        index = _index(x, y, z)
        cell, bit = clutter.cells[slot, index], ONE << np.uint64(index)
        if not clutter.filled[slot] & bit:
            cell[_RETURNS], cell[_SHOTS] = 0.0, _MISSED_SWEEPS * returns[i, _SHOTS]
            cell[_FOUND], fresh[i] = sweep, slot
        cell[_RETURNS] += returns[i, _RETURNS]
        share = min(returns[i, _RETURNS] / cell[_RETURNS], 1.0)
        for axis in range(3):
            cell[axis] += share * (point[axis] - cell[axis])
        clutter.filled[slot] |= bit
        clutter.struck[slot] |= bit
        clutter.changes[slot] += 1
    return len(returns)


@leaf
def count_shots(
    clutter: Clutter,
    ground: GroundLayer,
    image: RangeImage,
    shaded: Bools,
    reach_m: float,
    sweep: int,
) -> None:
    """At the cells that are in the lidar's view. Those that prove empty, or ground, are dropped."""
    for slot in range(sweep % _EXPOSE_EVERY, clutter.blocks.used[0], _EXPOSE_EVERY):
        word, middle = clutter.filled[slot], minus(block_middle(clutter, slot), image.origin)
        if not word or dot(middle, middle) > reach_m**2:
            continue
        while word:
            index = lowest_bit(word)
            word &= word - ONE
            cell, bit = clutter.cells[slot, index], ONE << np.uint64(index)
            point = row(clutter.cells[slot], index)
            offset = minus(point, image.origin)
            range_m = norm(offset) + 1e-9
            at = bin_towards(image, offset, range_m)
            inside = within_view_m(image.axes[2], offset) > clutter.cell_m / 2.0
            open_to = at != OUTSIDE and not shaded[at] and image.nearest_m[at] > range_m - SMEAR_M
            if clutter.struck[slot] & bit or (inside and open_to):
                shots = cell[_SHOTS] + _EXPOSE_EVERY * _shots_per_m2(range_m)
                cell[_SHOTS] = min(shots, _MOST_SHOTS)
                cell[_RETURNS] *= cell[_SHOTS] / shots
            empty = cell[_RETURNS] < _LEAST_AREA_M2 * cell[_SHOTS]
            if empty or above_ground_m(ground, point) < SMEAR_M:
                clutter.filled[slot] &= ~bit
        clutter.struck[slot] = 0
        clutter.changes[slot] += 1


@leaf
def beside_standing(clutter: Clutter, point: Vector, sweep: int) -> bool:
    """Whether something has long stood close to a point, and still answers."""
    place, within_m = scaled(point, 1.0 / clutter.cell_m), _BESIDE_M + clutter.cell_m / 2.0
    for way in range(27):
        x, y = math.floor(place[0]) + way % 3 - 1, math.floor(place[1]) + way // 3 % 3 - 1
        z = math.floor(place[2]) + way // 9 - 1
        slot, index = find(clutter.blocks, x >> 2, y >> 2, z >> 2), _index(x, y, z)
        if slot != EMPTY and clutter.filled[slot] >> np.uint64(index) & ONE:
            old = sweep - clutter.cells[slot, index, _FOUND] > _STANDING_SWEEPS
            close = norm(minus(row(clutter.cells[slot], index), point)) < within_m
            if old and close and area_m2(clutter, slot, index) > _STANDING_M2:
                return True
    return False


@leaf
def drop_near(clutter: Clutter, target: Voxels, band_m: float) -> None:
    """Forget the cells that a new target, or a wider band round it, has taken in."""
    for slot in range(clutter.blocks.used[0]):
        word = clutter.filled[slot]
        while word:
            index = lowest_bit(word)
            word &= word - ONE
            if near(target, row(clutter.cells[slot], index), band_m):
                clutter.filled[slot] &= ~(ONE << np.uint64(index))
                clutter.changes[slot] += 1
