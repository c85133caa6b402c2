"""Occupied voxels: which are obstacles, and when one that has gone is forgotten."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, ONE, claim, pack, padded, scatter, within_block
from fcvd.geometry.camera import Vector, dot, minus, norm, row
from fcvd.geometry.voxels import (
    BLOCK_M,
    VOXEL_M,
    Voxels,
    bit_of,
    lowest_bit,
    near,
    set_voxel,
    voxel_of,
    voxels_of,
    with_more_room,
)
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.free_space import FreeSpace, unsee
from fcvd.mapping.movers import from_movers
from fcvd.mapping.range_image import OUTSIDE, RangeImage, bin_towards, within_view_m

RANGE_M = 15.0
BAND_M = 0.3  # a return this near the model is the target, unless the position is poor
_HEADING_ERROR_RAD, _BAND_HOLDS_TO_M = 0.03, 4.0  # further off, an error in heading widens it
MOST_SMEAR_M = _HEADING_ERROR_RAD * (RANGE_M - _BAND_HOLDS_TO_M)
_DUST_WITHIN_M = 2.0  # anything real this near returns again at once
_SUSPECT_SWEEPS = 20
_KEY, _SWEEP, _COUNT = range(3)  # a suspect's columns
_CHECK_EVERY = 2  # sweeps between two looks at a voxel,
_SELDOM_FROM_M, _SELDOM = 6.0, 3  # and this many times as many at a distance
# Doubt counts, in twentieths, the returns that a 5 mm wire would have given and did not.
_DOUBT_M = 20 * 2.5 * _CHECK_EVERY  # over the range: in the 9° round a voxel
_DOUBT_M2 = 20 * 1.6 * _CHECK_EVERY  # over its square: in the voxel itself
_WIRE_ANSWERS_TO_M = 9.0  # further off, a dark one lets the shots pass on to what is behind it
_DOUBT_TO_CLEAR = (60, 160)  # a voxel hit once, and one hit again


class Occupancy(NamedTuple):
    solid: Voxels  # all that must not be hit: obstacles, the model, and returns from the target
    obstacle: Ints  # (capacity, 8): the bits of `solid` that are not the target
    hits: Ints  # (capacity, 512)
    doubt: Ints  # (capacity, 512)
    suspects: Ints  # returns that are not believed yet
    band_m: float


def only_the_model(model_enu_m: Floats) -> Occupancy:
    solid = voxels_of(model_enu_m)
    hits, doubt = (np.zeros((len(solid.bits), 512), np.uint8) for _ in range(2))
    suspects = np.zeros((8192, 3), np.int64)
    return Occupancy(solid, np.zeros_like(solid.bits), hits, doubt, suspects, BAND_M)


def roomier(grid: Occupancy) -> Occupancy:
    solid = with_more_room(grid.solid)
    obstacle, hits, doubt = (
        padded(old, solid.blocks) for old in (grid.obstacle, grid.hits, grid.doubt)
    )
    return grid._replace(solid=solid, obstacle=obstacle, hits=hits, doubt=doubt)


def add_returns(
    grid: Occupancy, target: Voxels, points: Floats, ranges_m: Floats, needed: Ints, sweep: int
) -> tuple[Occupancy, Floats]:
    """The grid, which may have grown, and the returns that made a new obstacle voxel."""
    fresh = np.zeros(len(points), np.bool_)
    done = 0
    while (done := _add(grid, target, points, ranges_m, needed, sweep, done, fresh)) < len(points):
        grid = roomier(grid)
    return grid, points[fresh]


@kernel
def in_range(points: Floats, doubtful: Bools, origin: Vector) -> tuple[Floats, Floats, Ints]:
    """The returns that the map takes, their ranges, and how often each must come to be believed."""
    kept, needed, count = np.empty_like(points), np.empty(len(points), np.uint8), 0
    ranges_m = np.empty(len(points))
    for i in range(len(points)):
        range_m = ranges_m[count] = norm(minus(row(points, i), origin))
        kept[count, 0], kept[count, 1], kept[count, 2] = row(points, i)
        # Dust crowds round the lidar, but so do the returns from anything real.
        repeats = 3 + int(4.0 / max(range_m * range_m, 0.1)) if doubtful[i] else 3
        needed[count] = repeats if doubtful[i] or range_m < _DUST_WITHIN_M else 1
        count += range_m <= RANGE_M
    return kept[:count], ranges_m[:count], needed[:count]


@inline
def band_at_m(grid: Occupancy, range_m: float) -> float:
    return grid.band_m + _HEADING_ERROR_RAD * max(range_m - _BAND_HOLDS_TO_M, 0.0)


@inline
def _repeats(suspects: Ints, x: int, y: int, z: int, sweep: int) -> int:
    """Count a suspect return, and give how many its place has had within two seconds."""
    key = pack(x >> 1, y >> 1, z >> 1)
    at = scatter(key, len(suspects))
    if suspects[at, _KEY] != key or sweep - suspects[at, _SWEEP] > _SUSPECT_SWEEPS:
        suspects[at, _KEY], suspects[at, _SWEEP], suspects[at, _COUNT] = key, sweep, 0
    suspects[at, _COUNT] += 1
    return suspects[at, _COUNT]


@leaf
def _add(
    grid: Occupancy,
    target: Voxels,
    points: Floats,
    ranges_m: Floats,
    needed: Ints,
    sweep: int,
    first: int,
    fresh: Bools,
) -> int:
    for i in range(first, len(points)):
        point = row(points, i)
        x, y, z = voxel_of(*point)
        if needed[i] > 1 and _repeats(grid.suspects, x, y, z, sweep) < needed[i]:
            continue
        slot = claim(grid.solid.blocks, x >> 3, y >> 3, z >> 3)
        if slot == EMPTY:
            return i
        if not grid.solid.bits[slot, z & 7] & bit_of(x, y):
            set_voxel(grid.solid, slot, x, y, z)
            if not near(target, point, band_at_m(grid, ranges_m[i])):
                grid.obstacle[slot, z & 7] |= bit_of(x, y)
                fresh[i] = True
        cell = within_block(x, y, z)
        grid.hits[slot, cell] = min(grid.hits[slot, cell] + 1, 255)
        grid.doubt[slot, cell] = 0
    return len(points)


@inline
def centre_of(corners: Ints, slot: int, x: float, y: float, z: float) -> Vector:
    """The place of a voxel of a block."""
    return (
        (8 * corners[slot, 0] + x + 0.5) * VOXEL_M,
        (8 * corners[slot, 1] + y + 0.5) * VOXEL_M,
        (8 * corners[slot, 2] + z + 0.5) * VOXEL_M,
    )


@leaf
def clear_seen_through(
    grid: Occupancy, seen: FreeSpace, image: RangeImage, shaded: Bools, movers: Floats, sweep: int
) -> None:
    """Forget obstacle voxels from behind which the lidar has long had its returns.

    Rays that merely pass a voxel prove little, since most rays pass a cable too. Silence against
    the sky proves nothing, but where something has been seen to move.
    """
    corners = grid.solid.blocks.corners
    for slot in range(sweep % _CHECK_EVERY, grid.solid.blocks.used[0], _CHECK_EVERY):
        middle = minus(centre_of(corners, slot, 3.5, 3.5, 3.5), image.origin)
        square = dot(middle, middle)
        if square > RANGE_M**2:
            continue
        times = _SELDOM if square > _SELDOM_FROM_M**2 else 1
        if (times > 1 and (slot + sweep) % _SELDOM) or within_view_m(
            image.axes[2], middle
        ) < -BLOCK_M:
            continue
        for layer in range(8):
            word = grid.obstacle[slot, layer]
            while word:
                bit = lowest_bit(word)
                word &= word - ONE
                place = centre_of(corners, slot, bit & 7, bit >> 3, layer)
                offset = minus(place, image.origin)
                range_m = norm(offset) + 1e-9
                at = bin_towards(image, offset, range_m)
                if at == OUTSIDE or shaded[at] or image.nearest_m[at] < range_m + 0.3:
                    continue
                moved = from_movers(movers, place) < 0.0
                if not moved and (image.nearest_m[at] == math.inf or range_m > _WIRE_ANSWERS_TO_M):
                    continue
                # Beside something that does answer, only the voxel's own silence counts.
                missed = _DOUBT_M2 / max(range_m, 2.0) ** 2
                if image.around_m[at] >= range_m + 0.3:
                    missed = _DOUBT_M / max(range_m, 4.0)
                cell = layer << 6 | bit
                doubt = grid.doubt[slot, cell] + int(times * missed)
                grid.doubt[slot, cell] = doubt
                if doubt >= _DOUBT_TO_CLEAR[1 if grid.hits[slot, cell] > 1 else 0]:
                    grid.obstacle[slot, layer] &= ~bit_of(bit, bit >> 3)
                    grid.solid.bits[slot, layer] &= ~bit_of(bit, bit >> 3)
                    grid.hits[slot, cell] = grid.doubt[slot, cell] = 0
                    unsee(seen, place)
