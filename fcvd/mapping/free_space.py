"""Space that the lidar has looked through for long enough to have found a cable in it.

Rays are spread evenly over the field of view and counted in each cell they cross. They thin out
with range just as the lidar's shots do, so one count means the same chance of a hit anywhere.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import (
    EMPTY,
    ONE,
    Blocks,
    claim,
    claim_nearby,
    doubled,
    empty_blocks,
    find,
    none_nearby,
    padded,
)
from fcvd.geometry.camera import Vector, along, dot, fraction, minus, row, scaled
from fcvd.geometry.voxels import bit_of, lowest_bit
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.range_image import (
    OUTSIDE,
    RangeImage,
    bin_towards,
    spread_direction,
    within_view_m,
)

CELL_M = 0.25
RANGE_M = 12.0  # a dark 12 mm wire still answers
AGE_SWEEPS = 600
_RAYS = 4000  # a sweep
EDGE_M = 0.2  # a cell astride the rim of the field of view may hold something just outside it
_MOST_NEW_BLOCKS = 2800  # that one sweep can reach
_ONCE, _NOW, _VISITED = 0, 1, 4
_WAYS = np.array([(0, 0, -1), (0, 0, 1), *product((-1, 1), (-1, 1), (-1, 1))], float)
EXTREMES = len(_WAYS)
_ALL = np.uint64(0xFFFFFFFFFFFFFFFF)
_EACH_ROW = np.uint64(0x0101010101010101)


class FreeSpace(NamedTuple):
    """Two crossings make a cell seen. By then a metre of 20 mm cable has had three shots."""

    blocks: Blocks
    bits: Ints  # (capacity, 8): a word for each z, bit 8 y + x
    # (capacity, 8, 5): those crossed once in this age; those seen in this age and in each of the
    # two before; and those that the vehicle has been in, which stay seen.
    history: Ints
    everything: bool = False  # a survey has shown the whole site


def nothing_seen() -> FreeSpace:
    bits, history = np.zeros((4096, 8), np.uint64), np.zeros((4096, 8, 5), np.uint64)
    return FreeSpace(empty_blocks(4096), bits, history)


def look(
    seen: FreeSpace, image: RangeImage, shaded: Bools, sweep: int, trust_misses: bool
) -> FreeSpace:
    """Count one more sweep."""
    seen = _with_room(seen)
    _cross(seen, image, shaded, sweep % 1000 * _RAYS, trust_misses, none_nearby())
    return seen


def grow_older(seen: FreeSpace) -> None:
    """Begin a new age, and forget what was last seen three ages ago."""
    used = seen.blocks.used[0]
    history = seen.history[:used]
    history[..., _NOW + 1 : _VISITED] = history[..., _NOW : _VISITED - 1].copy()
    history[..., : _NOW + 1] = 0
    seen.bits[:used] = np.bitwise_or.reduce(history, axis=2)


def visited(seen: FreeSpace, centre: Vector, radius_m: float, on_trust: bool) -> FreeSpace:
    """Keep the seen cells of a ball for good; `on_trust`, the unseen ones too."""
    seen = _with_room(seen)
    _keep(seen, centre, radius_m, on_trust)
    return seen


def _with_room(seen: FreeSpace) -> FreeSpace:
    if seen.blocks.used[0] + _MOST_NEW_BLOCKS <= len(seen.bits):
        return seen
    blocks = doubled(seen.blocks)
    return FreeSpace(
        blocks, padded(seen.bits, blocks), padded(seen.history, blocks), seen.everything
    )


@leaf
def _cross(
    seen: FreeSpace, image: RangeImage, shaded: Bools, first: int, trust_misses: bool, nearby: Ints
) -> None:
    bits, history = seen.bits, seen.history
    for index in range(first, first + _RAYS):
        ray = spread_direction(image, index)
        at = bin_towards(image, ray, 1.0)
        if at == OUTSIDE or shaded[at]:
            continue
        free_m = image.nearest_m[at]
        if free_m == math.inf:  # a gap in the scan pattern, unless its neighbours are empty too
            free_m = image.around_m[at] if trust_misses else 0.0
        # Near the lidar far more rays cross than are needed, so most start further out.
        start_m = max(EDGE_M / max(within_view_m(image.axes[2], ray), 1e-3), 3.0 * (index & 3 != 0))
        start_m += CELL_M * fraction(index * 0.618034)
        steps = math.ceil((min(free_m, RANGE_M) - start_m) / CELL_M)
        # In 2 ** -16 of a cell, which makes each step three additions.
        start = scaled(along(image.origin, ray, start_m), 65536 / CELL_M)
        x, y, z = math.floor(start[0]), math.floor(start[1]), math.floor(start[2])
        dx, dy, dz = int(65536 * ray[0]), int(65536 * ray[1]), int(65536 * ray[2])
        for _ in range(steps):
            slot = claim_nearby(seen.blocks, nearby, x >> 19, y >> 19, z >> 19)
            layer, bit = z >> 16 & 7, bit_of(x >> 16, y >> 16)
            if not history[slot, layer, _NOW] & bit:
                again = history[slot, layer, _ONCE] & bit
                history[slot, layer, _NOW] |= again
                history[slot, layer, _ONCE] |= bit
                bits[slot, layer] |= again
            x, y, z = x + dx, y + dy, z + dz


@inline
def _in_cells(point: Vector) -> Vector:
    """The centre of each cell then has whole numbers."""
    return along((-0.5, -0.5, -0.5), point, 1.0 / CELL_M)


@inline
def _span(middle: float, reach: float) -> tuple[int, int]:
    return math.ceil(middle - reach), math.floor(middle + reach)


@leaf
def _keep(seen: FreeSpace, centre: Vector, radius_m: float, on_trust: bool) -> None:
    at, reach = _in_cells(centre), radius_m / CELL_M
    xs, ys, zs = _span(at[0], reach), _span(at[1], reach), _span(at[2], reach)
    for z in range(zs[0], zs[1] + 1):
        for y in range(ys[0], ys[1] + 1):
            for x in range(xs[0], xs[1] + 1):
                offset = minus((1.0 * x, 1.0 * y, 1.0 * z), at)
                if dot(offset, offset) <= reach * reach:
                    slot = claim(seen.blocks, x >> 3, y >> 3, z >> 3)
                    if on_trust or seen.bits[slot, z & 7] & bit_of(x, y):
                        seen.bits[slot, z & 7] |= bit_of(x, y)
                        seen.history[slot, z & 7, _VISITED] |= bit_of(x, y)


@inline
def cell_seen(seen: FreeSpace, point: Vector) -> bool:
    x, y, z = scaled(point, 1.0 / CELL_M)
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    slot = find(seen.blocks, i >> 3, j >> 3, k >> 3)
    return seen.everything or (slot != EMPTY and seen.bits[slot, k & 7] & bit_of(i, j) != 0)


@inline
def _run(span: tuple[int, int], block: int, width: int) -> np.uint64:
    """Set bits, `width` to a cell, for the part of a span that lies in a block."""
    first, last = max(span[0] - 8 * block, 0), min(span[1] - 8 * block, 7)
    return _ALL << np.uint64(width * first) & _ALL >> np.uint64(64 - width * (last + 1))


@leaf
def unsee(seen: FreeSpace, point: Vector) -> None:
    x, y, z = scaled(point, 1.0 / CELL_M)
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    slot = find(seen.blocks, i >> 3, j >> 3, k >> 3)
    if slot != EMPTY and not seen.history[slot, k & 7, _VISITED] & bit_of(i, j):
        seen.bits[slot, k & 7] &= ~bit_of(i, j)
        for age in range(_VISITED):
            seen.history[slot, k & 7, age] &= ~bit_of(i, j)


@inline
def _stretch(extremes: Floats, offset: Vector, anew: bool) -> None:
    for way in range(EXTREMES):
        if anew or dot(minus(offset, row(extremes, way)), row(_WAYS, way)) > 0.0:
            extremes[way, 0], extremes[way, 1], extremes[way, 2] = offset


@inline
def _unseen_near(
    seen: FreeSpace,
    start: Vector,
    end: Vector | None,
    radius_m: float,
    first: bool,
    extremes: Floats | None,
) -> float:
    """The distance to the nearest unseen cell's centre within a ball, or within the room that it
    sweeps on to `end`; infinite with none. `extremes` gets the outermost along each way.
    With `first`, the first cell met gives 0."""
    at, reach, least = _in_cells(start), max(radius_m / CELL_M, 0.87), math.inf
    way = (0.0, 0.0, 0.0)
    if end is not None:
        way = minus(_in_cells(end), at)
    xs = _span(at[0] + way[0] / 2, reach + abs(way[0]) / 2)
    ys = _span(at[1] + way[1] / 2, reach + abs(way[1]) / 2)
    zs = _span(at[2] + way[2] / 2, reach + abs(way[2]) / 2)
    per_length = 1.0 / (dot(way, way) + 1e-12)
    for k in range(zs[0] >> 3, (zs[1] >> 3) + 1 if not seen.everything else zs[0] >> 3):
        for j in range(ys[0] >> 3, (ys[1] >> 3) + 1):
            for i in range(xs[0] >> 3, (xs[1] >> 3) + 1):
                slot = find(seen.blocks, i, j, k)
                square = _run(xs, i, 1) * _EACH_ROW & _run(ys, j, 8)
                for z in range(max(zs[0], 8 * k), min(zs[1], 8 * k + 7) + 1):
                    unseen = square if slot == EMPTY else square & ~seen.bits[slot, z & 7]
                    while unseen:
                        bit = lowest_bit(unseen)
                        unseen &= unseen - ONE
                        offset = minus((8.0 * i + (bit & 7), 8.0 * j + (bit >> 3), 1.0 * z), at)
                        aside = offset
                        if end is not None:
                            share = min(max(dot(offset, way) * per_length, 0.0), 1.0)
                            aside = along(offset, way, -share)
                        if dot(aside, aside) > reach * reach:
                            continue
                        if first:
                            return 0.0
                        if extremes is not None:
                            _stretch(extremes, offset, least == math.inf)
                        least = min(least, dot(aside, aside))
    return CELL_M * math.sqrt(least)


@leaf
def is_seen(seen: FreeSpace, centre: Vector, radius_m: float) -> bool:
    """Whether every cell whose centre lies within a ball has been seen."""
    return _unseen_near(seen, centre, None, radius_m, True, None) == math.inf


@leaf
def seen_room_m(seen: FreeSpace, centre: Vector, reach_m: float) -> float:
    """The radius of the largest ball that is seen, or `reach_m` if that is less."""
    return min(_unseen_near(seen, centre, None, reach_m, False, None), reach_m)


@leaf
def unseen_extremes(
    seen: FreeSpace, start: Vector, end: Vector, radius_m: float, cells: Floats
) -> int:
    """Write the centres of the outermost unseen cells that a ball sweeps, and give their count."""
    if _unseen_near(seen, start, end, radius_m, False, cells) == math.inf:
        return 0
    count = 0
    for way in range(EXTREMES):
        cell, new = along(start, row(cells, way), CELL_M), True
        for other in range(count):
            new &= cell != row(cells, other)
        cells[count, 0], cells[count, 1], cells[count, 2] = cell
        count += new
    return count


@kernel
def which_seen(seen: FreeSpace, points: Floats, radius_m: float) -> Bools:
    flags = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        flags[i] = is_seen(seen, row(points, i), radius_m)
    return flags
