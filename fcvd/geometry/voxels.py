"""A sparse set of 0.1 m voxels, one bit each, with distance and ray queries."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from fcvd.arrays import Floats, Ints, finite_rows
from fcvd.geometry.blocks import EMPTY, ONE, Blocks, claim, doubled, empty_blocks, find, padded
from fcvd.geometry.camera import Vector
from fcvd.jit import inline, leaf

VOXEL_M = 0.1
BLOCK_M = 8 * VOXEL_M


class Voxels(NamedTuple):
    blocks: Blocks
    bits: Ints  # (capacity, 8): a word for each z, bit 8 y + x
    bounds: Ints  # (capacity, 6): 7 - least x, y, z and greatest x, y, z that were ever set
    # The corners of a box that holds them all, in voxels.
    low: Vector = (-1e9, -1e9, -1e9)
    high: Vector = (1e9, 1e9, 1e9)


def voxels_of(points_enu_m: Floats) -> Voxels:
    points = finite_rows(points_enu_m, 3, "the cloud")
    voxels = Voxels(empty_blocks(256), np.zeros((256, 8), np.uint64), np.zeros((256, 6), np.uint8))
    done = 0
    while (done := _add_points(voxels, points, done)) < len(points):
        voxels = with_more_room(voxels)
    return voxels


def fixed_voxels(points_enu_m: Floats) -> Voxels:
    """A set that will not grow, so rays need follow it only within its box."""
    voxels = voxels_of(points_enu_m)
    if len(corners := voxels.blocks.corners[: voxels.blocks.used[0]]) == 0:
        return voxels
    low, high = 8.0 * corners.min(axis=0), 8.0 * corners.max(axis=0) + 8.0
    return voxels._replace(low=tuple(low.tolist()), high=tuple(high.tolist()))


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
def highest_bit(word: np.uint64) -> int:
    return 63 - np.int64(leading_zeros(word))  # type: ignore[call-arg,return-value]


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
    beside = _outside(voxels, slot, 0, x) ** 2
    level = beside + _outside(voxels, slot, 1, y) ** 2
    if level + _outside(voxels, slot, 2, z) ** 2 >= best:
        return best
    for layer in range(8):
        word, rise = voxels.bits[slot, layer], (layer - z) ** 2
        while word and level + rise < best:
            line = lowest_bit(word) >> 3
            bits = word >> np.uint64(8 * line) & np.uint64(255)
            word ^= bits << np.uint64(8 * line)
            away = rise + (line - y) ** 2
            while bits and away + beside < best:
                best = min(best, away + (lowest_bit(bits) - x) ** 2)
                bits &= bits - ONE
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


@inline
def near(voxels: Voxels, point_m: Vector, reach_m: float) -> bool:
    """Whether `distance` is less than `reach_m`, which must be 0.26 m or more. It is quick for a
    point in or beside a voxel."""
    x, y, z = voxel_of(*point_m)
    slot = find(voxels.blocks, x >> 3, y >> 3, z >> 3)
    if slot != EMPTY:
        beside = np.uint64(7 << (x & 7) >> 1 & 255) * np.uint64(0x010101) << np.uint64(8 * (y & 7))
        for layer in range(max((z & 7) - 1, 0), min((z & 7) + 2, 8)):
            if voxels.bits[slot, layer] & beside >> np.uint64(8):
                return True
    return distance(voxels, point_m[0], point_m[1], point_m[2], reach_m) < reach_m


@leaf
def trace(voxels: Voxels, start_m: Vector, ray_m: Vector, limit: float) -> float:
    """The multiple of the ray at which it first enters a voxel; infinity if none before `limit`."""
    ox, oy, oz = start_m[0] / VOXEL_M, start_m[1] / VOXEL_M, start_m[2] / VOXEL_M
    dx, dy, dz = ray_m[0] / VOXEL_M, ray_m[1] / VOXEL_M, ray_m[2] / VOXEL_M
    ray = dx, dy, dz = _nonzero(dx), _nonzero(dy), _nonzero(dz)
    per = ix, iy, iz = 1.0 / dx, 1.0 / dy, 1.0 / dz
    t, end = 0.0, limit
    for axis, origin in enumerate((ox, oy, oz)):
        low, high = (
            (voxels.low[axis] - origin) * per[axis],
            (voxels.high[axis] - origin) * per[axis],
        )
        t, end = max(t, min(low, high)), min(end, max(low, high))
    if t >= end:
        return math.inf
    x, y = math.floor(ox + t * dx) >> 3, math.floor(oy + t * dy) >> 3
    z = math.floor(oz + t * dz) >> 3
    step_x, step_y, step_z = 2 * (dx > 0) - 1, 2 * (dy > 0) - 1, 2 * (dz > 0) - 1
    next_x = (8 * (x + (dx > 0)) - ox) * ix
    next_y = (8 * (y + (dy > 0)) - oy) * iy
    next_z = (8 * (z + (dz > 0)) - oz) * iz
    while t < end:
        slot = find(voxels.blocks, x, y, z)
        if slot != EMPTY:
            hit = _trace_in_block(voxels, slot, (ox - 8 * x, oy - 8 * y, oz - 8 * z), ray, per)
            if hit < math.inf:
                return hit if hit < limit else math.inf
        # With no branch, as the next side cannot be predicted.
        t = min(next_x, next_y, next_z)
        on_x, on_y, on_z = next_x == t, next_y == t, next_z == t
        x, next_x = x + step_x * on_x, next_x + 8.0 * abs(ix) * on_x
        y, next_y = y + step_y * on_y, next_y + 8.0 * abs(iy) * on_y
        z, next_z = z + step_z * on_z, next_z + 8.0 * abs(iz) * on_z
    return math.inf


@inline
def _trace_in_block(voxels: Voxels, slot: int, start: Vector, ray: Vector, per: Vector) -> float:
    t, end = 0.0, math.inf
    for axis in range(3):
        low = (7.0 - voxels.bounds[slot, axis] - start[axis]) * per[axis]
        high = (1.0 + voxels.bounds[slot, 3 + axis] - start[axis]) * per[axis]
        t, end = max(t, min(low, high)), min(end, max(low, high))
    nudge = 1e-4 / (abs(ray[0]) + abs(ray[1]) + abs(ray[2]))
    t += nudge
    while t < end:
        x = min(int(start[0] + t * ray[0]), 7)
        y = min(int(start[1] + t * ray[1]), 7)
        z = min(int(start[2] + t * ray[2]), 7)
        if voxels.bits[slot, z & 7] & bit_of(x, y):
            return t
        leave = min(
            (x + (ray[0] > 0) - start[0]) * per[0],
            (y + (ray[1] > 0) - start[1]) * per[1],
            (z + (ray[2] > 0) - start[2]) * per[2],
        )
        t = max(leave, t) + nudge
    return math.inf


@inline
def _nonzero(value: float) -> float:
    return value if abs(value) > 1e-9 else 1e-9
