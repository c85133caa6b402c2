"""The clutter as the view tests take it: a group for each block, kept until the block changes."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import ONE, padded
from fcvd.geometry.camera import DIRECTIONS, Vector, along, dot, minus, norm, row, scaled
from fcvd.geometry.voxels import lowest_bit
from fcvd.jit import kernel, leaf
from fcvd.mapping.clutter import Clutter, area_m2, block_middle

# A group's columns after the mean place of its area: the ball that holds its cells; its half-width
# and half-height, which stray cells do not stretch; and its block.
AREA, RADIUS, WIDE, TALL, SLOT = range(3, 8)
COLUMNS = 8
_SPREAD = 1.7  # standard deviations to the edge of an even slab


class Groups(NamedTuple):
    """A row for each block of the clutter."""

    rows: Floats
    live: Ints  # the cells that count
    summed: Ints  # the block's count of changes when its row was made
    # By direction, of a fan of rays through the block: 256 times how many go on to the target, and
    # how far the shortest goes. It is 0 where that is not known yet.
    behind: Ints
    told: Floats  # the row that the attitude masks have


def groups_for(clutter: Clutter, old: Groups | None) -> Groups:
    """With room for every block."""
    if old is None:
        rows, words = np.zeros((0, COLUMNS), np.float32), np.zeros(0, np.uint64)
        old = Groups(rows, words, np.zeros(0, np.int64), np.zeros((0, DIRECTIONS), np.uint16), rows)
    if len(old.rows) == len(clutter.filled):
        return old
    return Groups._make(padded(rows, clutter.blocks) for rows in old)


@kernel
def blocks_near(clutter: Clutter, eyes: Floats, reach_m: float, low: Vector, high: Vector) -> Ints:
    """Those that reach into a box, and are within reach of one of `eyes`."""
    corners, block_m = clutter.blocks.corners, 4.0 * clutter.cell_m
    slots, count = np.empty(clutter.blocks.used[0], np.int64), 0
    x, y, z = [math.floor(low[axis] / block_m) for axis in range(3)]
    to_x, to_y, to_z = [math.floor(high[axis] / block_m) for axis in range(3)]
    for slot in range(len(slots)):
        i, j, k = corners[slot, 0], corners[slot, 1], corners[slot, 2]
        slots[count] = slot
        inside = (x <= i) & (i <= to_x) & (y <= j) & (j <= to_y) & (z <= k) & (k <= to_z)
        count += inside & (clutter.filled[slot] != 0)
    boxed, count = count, 0
    for slot in slots[:boxed]:
        middle, least = block_middle(clutter, slot), math.inf
        for eye in range(len(eyes)):
            line = minus(middle, row(eyes, eye))
            least = min(least, dot(line, line))
        slots[count] = slot
        count += least < reach_m * reach_m
    return slots[:count]


@kernel
def gathered(
    clutter: Clutter, groups: Groups, slots: Ints, edges_m: tuple[float, float, float]
) -> Floats:
    """The rows of those of the blocks that hold something, as columns. `edges_m` holds the heights
    of the target's foot and top, and within what of them a cell is ground or ceiling."""
    count = 0
    for slot in slots:
        if groups.summed[slot] != clutter.changes[slot]:
            _sum_up(clutter, groups, slot, edges_m)
        count += groups.live[slot] != 0
    columns, count = np.empty((COLUMNS, count), np.float32), 0
    for slot in slots:
        if groups.live[slot]:
            for column in range(COLUMNS):
                columns[column, count] = groups.rows[slot, column]
            count += 1
    return columns


@leaf
def _sum_up(
    clutter: Clutter, groups: Groups, slot: int, edges_m: tuple[float, float, float]
) -> None:
    cells, middle, out = clutter.cells[slot], block_middle(clutter, slot), groups.rows[slot]
    word = live = clutter.filled[slot]
    total_m2, moment, level, upright = 1e-12, (0.0, 0.0, 0.0), 0.0, 0.0
    while word:
        cell = lowest_bit(word)
        word &= word - ONE
        if min(abs(cells[cell, 2] - edges_m[0]), abs(cells[cell, 2] - edges_m[1])) < edges_m[2]:
            live &= ~(ONE << np.uint64(cell))
            continue
        area, offset = area_m2(clutter, slot, cell), minus(row(cells, cell), middle)
        total_m2, moment = total_m2 + area, along(moment, offset, area)
        level += area * (offset[0] ** 2 + offset[1] ** 2)
        upright += area * offset[2] ** 2
    mean = scaled(moment, 1.0 / total_m2)
    centre, radius_m, word = along(middle, mean, 1.0), 0.0, live
    while word:
        radius_m = max(radius_m, norm(minus(row(cells, lowest_bit(word)), centre)))
        word &= word - ONE
    level = max(level / total_m2 - mean[0] ** 2 - mean[1] ** 2, 0.0)
    out[0], out[1], out[2] = centre
    out[AREA], out[RADIUS], out[SLOT] = total_m2, radius_m + clutter.cell_m / 2, slot
    out[WIDE] = _SPREAD * math.sqrt(0.7 * level)
    out[TALL] = _SPREAD * math.sqrt(max(upright / total_m2 - mean[2] ** 2, 0.0))
    groups.live[slot], groups.summed[slot] = live, clutter.changes[slot]
