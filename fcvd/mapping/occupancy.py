"""Occupied voxels: which are obstacles, and when one that has gone is forgotten."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, claim, pack, padded, scatter, within_block
from fcvd.geometry.camera import Vector, minus, norm, row
from fcvd.geometry.voxels import (
    BLOCK_M,
    ONE,
    VOXEL_M,
    Voxels,
    bit_of,
    distance,
    lowest_bit,
    set_voxel,
    voxel_of,
    voxels_of,
    with_more_room,
)
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.range_image import OUTSIDE, RangeImage, bin_towards

RANGE_M = 15.0
BAND_M = 0.3  # a return this near the model is the target, unless the position is poor
_HEADING_ERROR_RAD, _BAND_HOLDS_TO_M = 0.03, 4.0  # further off, an error in heading widens it
SURE_HITS = 3  # an obstacle with fewer is kept clear of, but counts less as an occluder
_DUST_WITHIN_M = 2.0  # anything real this near returns again at once
_SUSPECT_SWEEPS = 20
_CHECK_EVERY = 2  # sweeps between two looks at a voxel
# Doubt counts, in twentieths, the returns that a 5 mm wire would have given and did not.
_DOUBT_M = 20 * 2.5 * _CHECK_EVERY  # over the range: in the 9° round a voxel
_DOUBT_M2 = 20 * 1.6 * _CHECK_EVERY  # over its square: in the voxel itself
_DOUBT_TO_CLEAR = (60, 160)  # a voxel hit once, and one hit again


class Occupancy(NamedTuple):
    solid: Voxels  # all that must not be hit: obstacles, the model, and returns from the target
    obstacle: Ints  # (capacity, 8): the bits of `solid` that are not the target
    hits: Ints  # (capacity, 512)
    doubt: Ints  # (capacity, 512)
    suspects: Ints  # (n, 3): cell, sweep and count of returns that are not believed yet
    band_m: float


def only_the_model(model_enu_m: Floats, band_m: float = BAND_M) -> Occupancy:
    solid = voxels_of(model_enu_m)
    hits, doubt = (np.zeros((len(solid.bits), 512), np.uint8) for _ in range(2))
    suspects = np.zeros((8192, 3), np.int64)
    return Occupancy(solid, np.zeros_like(solid.bits), hits, doubt, suspects, band_m)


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
    near, needed, count = np.empty_like(points), np.empty(len(points), np.uint8), 0
    ranges_m = np.empty(len(points))
    for i in range(len(points)):
        range_m = ranges_m[count] = norm(minus(row(points, i), origin))
        near[count, 0], near[count, 1], near[count, 2] = row(points, i)
        # Dust crowds round the lidar, but so do the returns from anything real.
        repeats = 3 + int(4.0 / max(range_m * range_m, 0.1)) if doubtful[i] else 3
        needed[count] = repeats if doubtful[i] or range_m < _DUST_WITHIN_M else 1
        count += range_m <= RANGE_M
    return near[:count], ranges_m[:count], needed[:count]


@inline
def _repeats(suspects: Ints, x: int, y: int, z: int, sweep: int) -> int:
    """Count a suspect return, and give how many its place has had within two seconds."""
    key = pack(x >> 1, y >> 1, z >> 1)
    at = scatter(key, len(suspects))
    if suspects[at, 0] != key or sweep - suspects[at, 1] > _SUSPECT_SWEEPS:
        suspects[at, 0], suspects[at, 1], suspects[at, 2] = key, sweep, 0
    suspects[at, 2] += 1
    return suspects[at, 2]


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
            band_m = grid.band_m + _HEADING_ERROR_RAD * max(ranges_m[i] - _BAND_HOLDS_TO_M, 0.0)
            if distance(target, point[0], point[1], point[2], band_m) >= band_m:
                grid.obstacle[slot, z & 7] |= bit_of(x, y)
                fresh[i] = True
        cell = within_block(x, y, z)
        grid.hits[slot, cell] = min(grid.hits[slot, cell] + 1, 255)
        grid.doubt[slot, cell] = 0
    return len(points)


@inline
def _centre(grid: Occupancy, slot: int, x: float, y: float, z: float) -> Vector:
    corners = grid.solid.blocks.corners
    return (
        (8 * corners[slot, 0] + x + 0.5) * VOXEL_M,
        (8 * corners[slot, 1] + y + 0.5) * VOXEL_M,
        (8 * corners[slot, 2] + z + 0.5) * VOXEL_M,
    )


@leaf
def clear_seen_through(grid: Occupancy, image: RangeImage, sweep: int) -> None:
    """Forget obstacle voxels round which the lidar has long had no return.

    Rays that merely pass a voxel prove little, since most rays pass a cable too.
    """
    for slot in range(sweep % _CHECK_EVERY, grid.solid.blocks.used[0], _CHECK_EVERY):
        if norm(minus(_centre(grid, slot, 3.5, 3.5, 3.5), image.origin)) > RANGE_M:
            continue
        for layer in range(8):
            word = grid.obstacle[slot, layer]
            while word:
                bit = lowest_bit(word)
                word &= word - ONE
                offset = minus(_centre(grid, slot, bit & 7, bit >> 3, layer), image.origin)
                range_m = norm(offset) + 1e-9
                at = bin_towards(image, offset, range_m)
                if at == OUTSIDE or image.nearest_m[at] < range_m + 0.3:
                    continue
                # Beside something that does answer, only the voxel's own silence counts.
                missed = _DOUBT_M2 / max(range_m, 2.0) ** 2
                if image.around_m[at] >= range_m + 0.3:
                    missed = _DOUBT_M / max(range_m, 4.0)
                cell = layer << 6 | bit
                doubt = grid.doubt[slot, cell] + int(missed)
                grid.doubt[slot, cell] = doubt
                if doubt >= _DOUBT_TO_CLEAR[1 if grid.hits[slot, cell] > 1 else 0]:
                    grid.obstacle[slot, layer] &= ~bit_of(bit, bit >> 3)
                    grid.solid.bits[slot, layer] &= ~bit_of(bit, bit >> 3)
                    grid.hits[slot, cell] = grid.doubt[slot, cell] = 0


@kernel
def blocks_near(grid: Occupancy, eyes: Floats, reach_m: float, low: Vector, high: Vector) -> Ints:
    """The blocks that hold an obstacle, lie in a box, and are within reach of one of `eyes`."""
    slots, count = np.empty(grid.solid.blocks.used[0], np.int64), 0
    for slot in range(len(slots)):
        x, y, z = centre = _centre(grid, slot, 3.5, 3.5, 3.5)
        beyond = max(low[0] - x, x - high[0], low[1] - y, y - high[1], low[2] - z, z - high[2])
        if beyond < BLOCK_M / 2:
            bits = np.uint64(0)
            for layer in range(8):
                bits |= grid.obstacle[slot, layer]
            for i in range(len(eyes) if bits else 0):
                if norm(minus(centre, row(eyes, i))) < reach_m:
                    slots[count], count = slot, count + 1
                    break
    return slots[:count]


@kernel
def obstacle_samples(
    grid: Occupancy, chosen: Ints, low_m: float, high_m: float
) -> tuple[Floats, Ints, Ints]:
    """The obstacles of some blocks between two heights, a sample for each 0.2 m: x, y, z and hits.
    Then, for the blocks that have any: where each one's samples start, and its slot."""
    slots, voxels = np.empty_like(chosen), 64 * len(chosen)
    samples, starts = np.empty((voxels, 4)), np.zeros(len(chosen) + 1, np.int64)
    sums = np.zeros((64, 4))
    found = groups = 0
    for slot in chosen:
        used = np.uint64(0)
        for layer in range(8):
            z = _centre(grid, slot, 0, 0, layer)[2]
            word = grid.obstacle[slot, layer] if low_m <= z <= high_m else np.uint64(0)
            while word:
                bit = lowest_bit(word)
                word &= word - ONE
                part = (layer >> 1) << 4 | (bit >> 4) << 2 | (bit & 7) >> 1
                used |= ONE << np.uint64(part)
                for axis, value in enumerate((bit & 7, bit >> 3, layer, 1)):
                    sums[part, axis] += grid.hits[slot, layer << 6 | bit] * value
        while used:
            part = lowest_bit(used)
            used &= used - ONE
            hits = sums[part, 3]
            x, y, z = _centre(
                grid, slot, sums[part, 0] / hits, sums[part, 1] / hits, sums[part, 2] / hits
            )
            for axis, mean in enumerate((x, y, z, hits)):
                samples[found, axis], sums[part, axis] = mean, 0.0
            found += 1
        if found > starts[groups]:
            slots[groups], groups = slot, groups + 1
            starts[groups] = found
    return samples[:found], starts[: groups + 1], slots[:groups]


def all_obstacles(grid: Occupancy) -> Floats:
    slots = np.arange(grid.solid.blocks.used[0])
    return obstacle_samples(grid, slots, -math.inf, math.inf)[0][:, :3].copy()
