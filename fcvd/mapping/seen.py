"""Space that the lidar has looked through for long enough to have found a cable in it.

Rays are spread evenly over the field of view and counted in each cell they cross. They thin out
with range just as the lidar's shots do, so one count means the same chance of a hit anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import (
    EMPTY,
    Blocks,
    claim,
    doubled,
    empty_blocks,
    find,
    padded,
    within_block,
)
from fcvd.geometry.camera import Vector, along, fraction, row, scaled
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.range_image import OUTSIDE, RangeImage, bin_towards, spread_direction

CELL_M = 0.25
RANGE_M = 13.0
_RAYS = 4000  # a sweep
_ENOUGH = 2  # crossings, in which a metre of 20 mm cable takes about three shots
_MOST_NEW_BLOCKS = 2800  # that one sweep can reach


class Seen(NamedTuple):
    blocks: Blocks
    crossings: Ints  # (capacity, 512)
    seen_cells: Ints  # of each block; rays skip one that is all seen
    everything: bool = False  # a survey has shown the whole site


def nothing_seen() -> Seen:
    return Seen(empty_blocks(4096), np.zeros((4096, 512), np.uint8), np.zeros(4096, np.int16))


def look(seen: Seen, image: RangeImage, sweep: int, trust_misses: bool, body_m: float) -> Seen:
    """Count one more sweep. The space within `body_m` of the lidar is free, as we are in it."""
    if seen.blocks.used[0] + _MOST_NEW_BLOCKS > len(seen.crossings):
        blocks = doubled(seen.blocks)
        rows = padded(seen.crossings, blocks), padded(seen.seen_cells, blocks)
        seen = Seen(blocks, *rows, seen.everything)
    _cross(seen, image, sweep % 1000 * _RAYS, trust_misses)
    _fill(seen, image.origin, body_m)
    return seen


@inline
def _cell_of(point: Vector) -> tuple[int, int, int]:
    return (
        math.floor(point[0] / CELL_M),
        math.floor(point[1] / CELL_M),
        math.floor(point[2] / CELL_M),
    )


@leaf
def _cross(seen: Seen, image: RangeImage, first: int, trust_misses: bool) -> None:
    crossings, seen_cells = seen.crossings, seen.seen_cells
    for index in range(first, first + _RAYS):
        ray = spread_direction(image, index)
        at = bin_towards(image, ray, 1.0)
        if at == OUTSIDE:
            continue
        free_m = image.nearest_m[at]
        if free_m == math.inf:  # a gap in the scan pattern, unless its neighbours are empty too
            free_m = image.around_m[at] if trust_misses else 0.0
        # Near the lidar far more rays cross than are needed, so most start further out.
        start_m = CELL_M * (fraction(index * 0.618034) + (0 if index & 3 == 0 else 12))
        steps = math.ceil((min(free_m, RANGE_M) - start_m) / CELL_M)
        # In 2 ** -16 of a cell, which makes each step three additions.
        start = scaled(along(image.origin, ray, start_m), 65536 / CELL_M)
        x, y, z = math.floor(start[0]), math.floor(start[1]), math.floor(start[2])
        dx, dy, dz = int(65536 * ray[0]), int(65536 * ray[1]), int(65536 * ray[2])
        per_x, per_y, per_z = 1.0 / (abs(dx) + 1), 1.0 / (abs(dy) + 1), 1.0 / (abs(dz) + 1)
        while steps > 0:
            slot = claim(seen.blocks, x >> 19, y >> 19, z >> 19)
            leave = min(_to_edge(x, dx) * per_x, _to_edge(y, dy) * per_y, _to_edge(z, dz) * per_z)
            inside = min(int(leave) + 1, steps)
            if seen_cells[slot] != 512:
                for k in range(inside):
                    cell = within_block(x + k * dx >> 16, y + k * dy >> 16, z + k * dz >> 16)
                    count = crossings[slot, cell]
                    seen_cells[slot] += count == _ENOUGH - 1
                    crossings[slot, cell] = min(count + 1, _ENOUGH)
            x, y, z, steps = x + inside * dx, y + inside * dy, z + inside * dz, steps - inside


@inline
def _to_edge(at: int, step: int) -> int:
    """The way left within a block along one axis."""
    return (~at if step > 0 else at) & (1 << 19) - 1


@leaf
def _fill(seen: Seen, centre: Vector, half_m: float) -> None:
    low = _cell_of(along(centre, (1.0, 1.0, 1.0), -half_m))
    high = _cell_of(along(centre, (1.0, 1.0, 1.0), half_m))
    for z in range(low[2], high[2] + 1):
        for y in range(low[1], high[1] + 1):
            for x in range(low[0], high[0] + 1):
                slot = claim(seen.blocks, x >> 3, y >> 3, z >> 3)
                seen.seen_cells[slot] += seen.crossings[slot, within_block(x, y, z)] < _ENOUGH
                seen.crossings[slot, within_block(x, y, z)] = _ENOUGH


@inline
def cell_seen(seen: Seen, point: Vector) -> bool:
    x, y, z = _cell_of(point)
    slot = find(seen.blocks, x >> 3, y >> 3, z >> 3)
    return seen.everything or (
        slot != EMPTY and seen.crossings[slot, within_block(x, y, z)] >= _ENOUGH
    )


@leaf
def is_seen(seen: Seen, centre: Vector, radius_m: float) -> bool:
    """Whether a ball's centre and its six poles have been seen."""
    for axis in ((0.0, 0.0, 1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0)):
        for offset_m in (-radius_m, radius_m):
            if not cell_seen(seen, along(centre, axis, offset_m)):
                return False
    return cell_seen(seen, centre)


@kernel
def which_seen(seen: Seen, points: Floats, radius_m: float) -> Bools:
    flags = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        flags[i] = is_seen(seen, row(points, i), radius_m)
    return flags
