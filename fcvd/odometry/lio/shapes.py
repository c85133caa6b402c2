"""The odometer's own map: the mean and spread of the points in voxels of four sizes.

A voxel holds a point along each axis in which it is thin. The table has a fixed size, and the
voxel that was hit longest ago makes room.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.jit import inline, kernel

_FINEST_M, _LEVELS = 0.5, 4
_REACH = 60.0  # in voxel sizes; further off, so fine a voxel would hardly ever fill
_SLOTS, _WAYS = 1 << 17, 8
_FEWEST, _FEWEST_CLUTTER, _MOST = 10, 25, 4000  # points in a voxel
_REFIT = 1.25  # when its points have grown by this factor
_FLAT = 0.25**2  # a plane's thickness over its width, as variances
_NARROWEST, _THIN = 0.12, 0.15  # standard deviations in voxel sizes; a full voxel's is 0.29
_NOISE_M2 = 0.015**2
_COARSER = 0.7  # a larger plane has the better normal, so it wins unless it is this much thicker
# The columns of a voxel's sums, which are taken about its corner, and of its shape.
_COUNT, _SUM, _SQUARES, _DUE = 0, 1, 4, 13
_MEAN, _AXES, _VARIANCES, _HELD, _PLANAR, _WOBBLE = 0, 3, 12, 15, 16, 17


class Residuals(NamedTuple):
    """One row for each axis along which a voxel holds a point."""

    points_m: Floats
    normals: Floats
    offsets_m: Floats
    variances_m2: Floats
    wobbles_rad: Floats  # of the normals
    planar: Floats  # 1 or 0
    voxels: Floats


class ShapeMap:
    def __init__(self) -> None:
        self._keys, self._stamps = np.full((2, _SLOTS), -1, np.int64)
        self._sums = np.full((_SLOTS, _DUE + 1), 0.0)
        self._shapes = np.full((_SLOTS, _WOBBLE + 1), 0.0, np.float32)
        self.frames = 0

    def add(self, points_m: Floats, origin_m: Floats) -> None:
        self.frames += 1
        ranges_m = np.linalg.norm(points_m - origin_m, axis=1)
        _add(points_m, ranges_m, self.frames, self._keys, self._stamps, self._sums, self._shapes)

    def residuals(self, points_m: Floats) -> Residuals:
        rows = np.empty((3 * len(points_m), 11))
        rows = rows[: _match(points_m, self._keys, self._shapes, rows)]
        return Residuals(rows[:, :3], rows[:, 3:6], *rows[:, 6:].T)


def thinned(points_m: Floats, cell_m: float) -> Ints:
    """The index of about one point in each cell, so that near things do not outvote far ones."""
    kept = np.empty(len(points_m), np.intp)
    return kept[: _thin(points_m, cell_m, np.full(_SLOTS // 4, -1, np.int64), kept)]


@inline
def _cell(point: Floats, size_m: float) -> tuple[int, int, int]:
    x, y, z = point[0] / size_m, point[1] / size_m, point[2] / size_m
    return math.floor(x), math.floor(y), math.floor(z)


@inline
def _key(cell: tuple[int, int, int], level: int) -> int:
    return level << 60 | (cell[0] & 0xFFFFF) << 40 | (cell[1] & 0xFFFFF) << 20 | cell[2] & 0xFFFFF


@inline
def _hash(key: int, size: int) -> int:
    mixed = np.uint64(key ^ key >> 29) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(mixed >> np.uint64(40))) & size - 1


@inline
def _find(keys: Ints, key: int) -> int:
    first = _hash(key, _SLOTS // _WAYS) * _WAYS
    for slot in range(first, first + _WAYS):
        if keys[slot] == key:
            return slot
    return -1


@kernel
def _thin(points: Floats, cell_m: float, seen: Ints, kept: Ints) -> int:
    count = 0
    for i in range(len(points)):
        key = _key(_cell(points[i], cell_m), 0)
        slot = _hash(key, len(seen))
        kept[count] = i
        count += seen[slot] != key
        seen[slot] = key
    return count


@kernel
def _add(
    points: Floats,
    ranges_m: Floats,
    stamp: int,
    keys: Ints,
    stamps: Ints,
    sums: Floats,
    shapes: Floats,
) -> None:
    own, spread, axes = np.empty(3), np.empty((3, 3)), np.empty((3, 3))
    for i in range(len(points)):
        for level in range(_LEVELS):
            size_m = _FINEST_M * (1 << level)
            if ranges_m[i] > _REACH * size_m:
                continue
            cell = _cell(points[i], size_m)
            slot = _claim(keys, stamps, sums, shapes, _key(cell, level))
            stamps[slot] = stamp
            if sums[slot, _COUNT] >= _MOST:
                continue
            sums[slot, _COUNT] += 1
            for a in range(3):
                own[a] = points[i, a] - cell[a] * size_m
            for a in range(3):
                sums[slot, _SUM + a] += own[a]
                for b in range(3):
                    sums[slot, _SQUARES + 3 * a + b] += own[a] * own[b]
            if sums[slot, _COUNT] >= sums[slot, _DUE]:
                sums[slot, _DUE] = sums[slot, _COUNT] * _REFIT
                _fit(sums[slot], shapes[slot], spread, axes)
                _classify(shapes[slot], sums[slot, _COUNT], size_m)


@inline
def _claim(keys: Ints, stamps: Ints, sums: Floats, shapes: Floats, key: int) -> int:
    slot = _find(keys, key)
    if slot < 0:
        slot = first = _hash(key, _SLOTS // _WAYS) * _WAYS
        for other in range(first + 1, first + _WAYS):
            if stamps[other] < stamps[slot]:
                slot = other
        for column in range(_DUE):
            sums[slot, column] = 0.0
        keys[slot], sums[slot, _DUE], shapes[slot, _HELD] = key, _FEWEST, 0
    return slot


@inline
def _fit(sums: Floats, shape: Floats, spread: Floats, axes: Floats) -> None:
    """The mean, and the principal axes from the thinnest up."""
    count = sums[_COUNT]
    for a in range(3):
        shape[_MEAN + a] = sums[_SUM + a] / count
        for b in range(3):
            product = sums[_SQUARES + 3 * a + b] - sums[_SUM + a] * sums[_SUM + b] / count
            spread[a, b], axes[a, b] = product / (count - 3), a == b
    for step in range(12):
        _jacobi(spread, axes, step % 3, (step + 1) % 3)
    for a in range(3):
        rank = 0
        for b in range(3):
            rank += spread[b, b] < spread[a, a] or (spread[b, b] == spread[a, a] and b < a)
        shape[_VARIANCES + rank] = max(spread[a, a], 1e-8)
        for b in range(3):
            shape[_AXES + 3 * rank + b] = axes[b, a]


@inline
def _jacobi(spread: Floats, axes: Floats, p: int, q: int) -> None:
    """Turn the axes p and q so that they are uncorrelated."""
    if abs(spread[p, q]) < 1e-12:
        return
    ratio = (spread[q, q] - spread[p, p]) / (2 * spread[p, q])
    tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
    cos = 1 / math.sqrt(tan * tan + 1)
    for k in range(3):
        a, b, c, d = spread[k, p], spread[k, q], axes[k, p], axes[k, q]
        spread[k, p], spread[k, q] = cos * (a - tan * b), cos * (b + tan * a)
        axes[k, p], axes[k, q] = cos * (c - tan * d), cos * (d + tan * c)
    for k in range(3):
        a, b = spread[p, k], spread[q, k]
        spread[p, k], spread[q, k] = cos * (a - tan * b), cos * (b + tan * a)


@inline
def _classify(shape: Floats, count: float, size_m: float) -> None:
    """A plane holds along its normal. Clutter, such as a pole or a bough, holds along its thin
    axes, unless it is only the voxel's own walls that make it thin."""
    thinnest, middle = shape[_VARIANCES], shape[_VARIANCES + 1]
    planar = thinnest < _FLAT * middle and middle > (_NARROWEST * size_m) ** 2
    held = 1 if planar else 0
    while not planar and count >= _FEWEST_CLUTTER and held < 2:
        sigma_m = math.sqrt(shape[_VARIANCES + held])
        inside = sigma_m < _THIN * size_m
        for a in range(3):
            room_m = size_m / 2 - abs(shape[_MEAN + a] - size_m / 2)
            inside &= 3 * sigma_m * abs(shape[_AXES + 3 * held + a]) < room_m
        if not inside:
            break
        held += 1
    shape[_HELD], shape[_PLANAR] = held, planar
    if held:
        thin, wide = shape[_VARIANCES + held - 1], shape[_VARIANCES + held]
        shape[_WOBBLE] = math.sqrt(thin * wide / count) / max(wide - thin, 1e-9)


@kernel
def _match(points: Floats, keys: Ints, shapes: Floats, rows: Floats) -> int:
    """Each point takes the thinnest plane that it lies in, or else the thinnest clutter."""
    count = 0
    for i in range(len(points)):
        best, best_size_m, least = -1, 0.0, np.inf
        for level in range(_LEVELS):
            size_m = _FINEST_M * (1 << level)
            slot = _find(keys, _key(_cell(points[i], size_m), level))
            if slot >= 0 and shapes[slot, _HELD]:
                cost = (shapes[slot, _VARIANCES] + _NOISE_M2) * _COARSER**level
                cost += 1 - shapes[slot, _PLANAR]
                if cost < least:
                    best, best_size_m, least = slot, size_m, cost
        if best < 0:
            continue
        shape, cell = shapes[best], _cell(points[i], best_size_m)
        for axis in range(int(shape[_HELD])):
            offset_m = apart_m2 = 0.0
            for a in range(3):
                apart_m = points[i, a] - cell[a] * best_size_m - shape[_MEAN + a]
                rows[count, a], rows[count, 3 + a] = points[i, a], shape[_AXES + 3 * axis + a]
                offset_m += apart_m * rows[count, 3 + a]
                apart_m2 += apart_m * apart_m
            variance_m2 = shape[_VARIANCES + axis] + _NOISE_M2 + apart_m2 * shape[_WOBBLE] ** 2
            rows[count, 6], rows[count, 7], rows[count, 8] = offset_m, variance_m2, shape[_WOBBLE]
            rows[count, 9], rows[count, 10] = shape[_PLANAR], best
            count += 1
    return count
