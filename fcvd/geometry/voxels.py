"""A sparse set of 0.1 m voxels, one bit each, with distance and ray queries."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fcvd.arrays import Floats, Ints, finite_rows
from fcvd.geometry.blocks import EMPTY, Blocks, claim, doubled, empty_blocks, find, padded
from fcvd.jit import inline, leaf

VOXEL_M = 0.1
BLOCK_M = 8 * VOXEL_M
ONE = np.uint64(1)


class Voxels(NamedTuple):
    blocks: Blocks
    bits: Ints  # (capacity, 8): a word for each z, bit 8 y + x
    bounds: Ints  # (capacity, 6): 7 - least x, y, z and greatest x, y, z that were ever set


def voxels_of(points_enu_m: Floats) -> Voxels:
    points = finite_rows(points_enu_m, 3, "the cloud")
    voxels = Voxels(empty_blocks(256), np.zeros((256, 8), np.uint64), np.zeros((256, 6), np.uint8))
    done = 0
    while (done := _add_points(voxels, points, done)) < len(points):
        voxels = with_more_room(voxels)
    return voxels


def with_more_room(voxels: Voxels) -> Voxels:
    blocks = doubled(voxels.blocks)
    return Voxels(blocks, padded(voxels.bits, blocks), padded(voxels.bounds, blocks))


@inline
def voxel_of(x: float, y: float, z: float) -> tuple[int, int, int]:
    return math.floor(x * 10.0), math.floor(y * 10.0), math.floor(z * 10.0)


@inline
def bit_of(x: int, y: int) -> np.uint64:
    return ONE << np.uint64((y & 7) << 3 | x & 7)


@inline
def lowest_bit(word: np.uint64) -> int:
    return np.int64(trailing_zeros(word))  # type: ignore[call-arg,return-value]


@inline
def set_voxel(voxels: Voxels, slot: int, x: int, y: int, z: int) -> None:
    voxels.bits[slot, z & 7] |= bit_of(x, y)
    for axis, cell in enumerate((x & 7, y & 7, z & 7)):
        voxels.bounds[slot, axis] = max(voxels.bounds[slot, axis], 7 - cell)
        voxels.bounds[slot, 3 + axis] = max(voxels.bounds[slot, 3 + axis], cell)


@leaf
def _add_points(voxels: Voxels, points: Floats, first: int) -> int:
    for i in range(first, len(points)):
        x, y, z = voxel_of(points[i, 0], points[i, 1], points[i, 2])
        slot = claim(voxels.blocks, x >> 3, y >> 3, z >> 3)
        if slot == EMPTY:
            return i
        set_voxel(voxels, slot, x, y, z)
    return len(points)


@inline
def _outside(voxels: Voxels, slot: int, axis: int, at: float) -> float:
    return max(7.0 - voxels.bounds[slot, axis] - at, at - voxels.bounds[slot, 3 + axis], 0.0)


@inline
def _nearest_in_block(
    voxels: Voxels, slot: int, x: float, y: float, z: float, best: float
) -> float:
    level = _outside(voxels, slot, 0, x) ** 2 + _outside(voxels, slot, 1, y) ** 2
    for layer in range(8):
        word, rise = voxels.bits[slot, layer], (layer - z) ** 2
        while word and level + rise < best:
            bit = lowest_bit(word)
            word &= word - ONE
            best = min(best, rise + ((bit & 7) - x) ** 2 + ((bit >> 3) - y) ** 2)
    return best


@leaf
def distance(voxels: Voxels, x_m: float, y_m: float, z_m: float, reach_m: float) -> float:
    """From a point to the nearest voxel's centre, or `reach_m` if that is less."""
    x, y, z = x_m / VOXEL_M - 0.5, y_m / VOXEL_M - 0.5, z_m / VOXEL_M - 0.5
    reach = reach_m / VOXEL_M
    best = limit = reach * reach
    for k in range(math.ceil(z - reach) >> 3, (math.floor(z + reach) >> 3) + 1):
        for j in range(math.ceil(y - reach) >> 3, (math.floor(y + reach) >> 3) + 1):
            for i in range(math.ceil(x - reach) >> 3, (math.floor(x + reach) >> 3) + 1):
                slot = find(voxels.blocks, i, j, k)
                if slot != EMPTY:
                    best = _nearest_in_block(voxels, slot, x - 8 * i, y - 8 * j, z - 8 * k, best)
    return reach_m if best >= limit else math.sqrt(best) * VOXEL_M


@leaf
def trace(
    voxels: Voxels,
    start_m: tuple[float, float, float],
    ray_m: tuple[float, float, float],
    limit: float,
) -> float:
    """The multiple of the ray at which it first enters a voxel; infinity if none before `limit`."""
    ox, oy, oz = start_m[0] / VOXEL_M, start_m[1] / VOXEL_M, start_m[2] / VOXEL_M
    dx, dy, dz = ray_m[0] / VOXEL_M, ray_m[1] / VOXEL_M, ray_m[2] / VOXEL_M
    dx, dy, dz = _nonzero(dx), _nonzero(dy), _nonzero(dz)
    ix, iy, iz = 1.0 / dx, 1.0 / dy, 1.0 / dz
    nudge = 1e-4 / (abs(dx) + abs(dy) + abs(dz))
    t = 0.0
    while t < limit:
        x, y, z = math.floor(ox + t * dx), math.floor(oy + t * dy), math.floor(oz + t * dz)
        slot = find(voxels.blocks, x >> 3, y >> 3, z >> 3)
        size = 8
        if slot != EMPTY:
            if voxels.bits[slot, z & 7] & bit_of(x, y):
                return t
            size = 1
        leave = min(
            ((x & -size) + size * (dx > 0) - ox) * ix,
            ((y & -size) + size * (dy > 0) - oy) * iy,
            ((z & -size) + size * (dz > 0) - oz) * iz,
        )
        t = max(leave, t) + nudge
    return math.inf


@inline
def _nonzero(value: float) -> float:
    return value if abs(value) > 1e-9 else 1e-9
