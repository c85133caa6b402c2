"""Space that the lidar has looked through, coarsely and out to the camera's range.

It vouches for a view, never for a flight: a wire would not have answered from so far.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Ints
from fcvd.geometry.blocks import (
    EMPTY,
    Blocks,
    claim_nearby,
    doubled,
    empty_blocks,
    find,
    none_nearby,
    padded,
)
from fcvd.geometry.camera import Vector, along, scaled
from fcvd.geometry.voxels import bit_of
from fcvd.jit import inline, leaf
from fcvd.mapping.range_image import OUTSIDE, RangeImage, bin_towards, spread_direction
from fcvd.tuning import LIDAR_REACH_M

_RAYS = 700  # a sweep
_CELLS_PER_REACH = 24
_MOST_NEW_BLOCKS = 8**3  # that one sweep can reach


class FarSight(NamedTuple):
    blocks: Blocks
    bits: Ints  # (capacity, 8): a word for each z, bit 8 y + x
    cell_m: float
    everything: bool = False  # a survey has shown the whole site


def no_far_sight(reach_m: float) -> FarSight:
    cell_m = min(reach_m, LIDAR_REACH_M) / _CELLS_PER_REACH
    return FarSight(empty_blocks(1024), np.zeros((1024, 8), np.uint64), cell_m)


def look_far(sight: FarSight, image: RangeImage, shaded: Bools, sweep: int) -> FarSight:
    if sight.blocks.used[0] + _MOST_NEW_BLOCKS > len(sight.bits):
        blocks = doubled(sight.blocks)
        sight = sight._replace(blocks=blocks, bits=padded(sight.bits, blocks))
    _cross(sight, image, shaded, sweep % 1000 * _RAYS, none_nearby())
    return sight


@leaf
def _cross(sight: FarSight, image: RangeImage, shaded: Bools, first: int, nearby: Ints) -> None:
    start = scaled(image.origin, 1.0 / sight.cell_m)
    for index in range(first, first + _RAYS):
        ray = spread_direction(image, index)
        at = bin_towards(image, ray, 1.0)
        if at == OUTSIDE or shaded[at]:
            continue
        free_m = image.nearest_m[at] if image.nearest_m[at] < math.inf else image.around_m[at]
        for step in range(int(min(free_m / sight.cell_m + 1.0, _CELLS_PER_REACH))):
            place = along(start, ray, 1.0 * step)
            x, y, z = math.floor(place[0]), math.floor(place[1]), math.floor(place[2])
            slot = claim_nearby(sight.blocks, nearby, x >> 3, y >> 3, z >> 3)
            sight.bits[slot, z & 7] |= bit_of(x, y)


@inline
def in_far_sight(sight: FarSight, point: Vector) -> bool:
    place = scaled(point, 1.0 / sight.cell_m)
    x, y, z = math.floor(place[0]), math.floor(place[1]), math.floor(place[2])
    slot = find(sight.blocks, x >> 3, y >> 3, z >> 3)
    return sight.everything or (slot != EMPTY and sight.bits[slot, z & 7] & bit_of(x, y) != 0)
