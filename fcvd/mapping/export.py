"""The map's obstacles as a cloud, for recordings and reports."""

from collections.abc import Callable

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import ONE
from fcvd.geometry.voxels import lowest_bit
from fcvd.jit import kernel, leaf
from fcvd.mapping.occupancy import Occupancy, centre_of

_MOST_PER_BLOCK = 64
_SQUARE = np.uint64(0x0303)  # 2 × 2 voxels of a layer


def all_obstacles(grid: Occupancy) -> Callable[[], Floats]:
    """A point for each 0.2 m, as they are now. The slow part is left to a call from any thread."""
    used = grid.solid.blocks.used[0]
    copies = [rows[:used].copy() for rows in (grid.obstacle, grid.hits, grid.solid.blocks.corners)]
    return lambda: _all_samples(*copies)


@leaf
def _write_samples(bits: Ints, hits: Ints, corners: Ints, slot: int, out: Floats, at: int) -> int:
    """A block's samples, from row `at` on. Gives the row after the last."""
    for lower in range(0, 8, 2):
        left = bits[slot, lower] | bits[slot, lower + 1]
        while left:
            square = _SQUARE << np.uint64(lowest_bit(left) & 0b110110)
            left &= ~square
            x = y = z = total = 0.0
            for layer in range(lower, lower + 2):
                word = bits[slot, layer] & square
                while word:
                    bit = lowest_bit(word)
                    word &= word - ONE
                    count = 1.0 * hits[slot, layer << 6 | bit]
                    x, y, z = x + count * (bit & 7), y + count * (bit >> 3), z + count * layer
                    total += count
            mean = centre_of(corners, slot, x / total, y / total, z / total)
            out[at, 0], out[at, 1], out[at, 2] = mean
            at += 1
    return at


@kernel
def _all_samples(bits: Ints, hits: Ints, corners: Ints) -> Floats:
    block, count = np.empty((_MOST_PER_BLOCK, 3)), 0
    for slot in range(len(corners)):
        count += _write_samples(bits, hits, corners, slot, block, 0)
    samples, at = np.empty((count, 3)), 0
    for slot in range(len(corners)):
        at = _write_samples(bits, hits, corners, slot, samples, at)
    return samples
