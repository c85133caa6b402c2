"""A hash from blocks of 8 × 8 × 8 cells to rows of arrays, so memory follows what is stored."""

from typing import NamedTuple

import numpy as np

from fcvd.arrays import Ints
from fcvd.jit import inline, leaf

EMPTY = -1
ONE = np.uint64(1)
_HALF_SPAN = 1 << 20  # blocks either side of the origin


class Blocks(NamedTuple):
    keys: Ints  # open addressing, a power of two long
    slots: Ints
    corners: Ints  # (capacity, 3): the block in each slot
    used: Ints  # (1,): how many slots
    # A bit for each block, repeating every 64 along each axis. Most look-ups are of empty space,
    # and end here, in the first-level cache.
    sieve: Ints


def empty_blocks(capacity: int) -> Blocks:
    size = 1 << (4 * capacity - 1).bit_length()
    return Blocks(
        np.full(size, EMPTY, np.int64),
        np.zeros(size, np.int32),
        np.zeros((capacity, 3), np.int32),
        np.zeros(1, np.int64),
        np.zeros(64 * 64, np.uint64),
    )


def doubled(blocks: Blocks) -> Blocks:
    """The same blocks in the same slots, with room for twice as many."""
    larger = empty_blocks(2 * len(blocks.corners))
    _claim_all(larger, blocks.corners[: blocks.used[0]])
    return larger


def padded(rows: np.ndarray, blocks: Blocks) -> np.ndarray:
    """`rows`, with zeros added up to the capacity of `blocks`."""
    larger = np.zeros((len(blocks.corners), *rows.shape[1:]), rows.dtype)
    larger[: len(rows)] = rows
    return larger


@inline
def pack(x: int, y: int, z: int) -> int:
    mask = 2 * _HALF_SPAN - 1
    return (x + _HALF_SPAN & mask) << 42 | (y + _HALF_SPAN & mask) << 21 | z + _HALF_SPAN & mask


@inline
def scatter(key: int, size: int) -> int:
    """A well-spread index into a table whose size is a power of two."""
    mixed = np.uint64(key ^ key >> 29) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(mixed >> np.uint64(40)) & size - 1  # type: ignore[return-value]


@inline
def probe(keys: Ints, key: int) -> int:
    """Where `key` is, or else the empty place where it would go."""
    at = scatter(key, len(keys))
    while keys[at] != key and keys[at] != EMPTY:
        at = at + 1 & len(keys) - 1
    return at


@inline
def sieve_row(y: int, z: int) -> int:
    return (z & 63) << 6 | y & 63


@inline
def find(blocks: Blocks, x: int, y: int, z: int) -> int:
    if not blocks.sieve[sieve_row(y, z)] >> np.uint64(x & 63) & ONE:
        return EMPTY
    at = probe(blocks.keys, pack(x, y, z))
    return EMPTY if blocks.keys[at] == EMPTY else blocks.slots[at]


@inline
def claim(blocks: Blocks, x: int, y: int, z: int) -> int:
    """The block's slot, new if need be. EMPTY when there is no room."""
    key = pack(x, y, z)
    at = probe(blocks.keys, key)
    if blocks.keys[at] == EMPTY:
        slot = blocks.used[0]
        if slot == len(blocks.corners):
            return EMPTY
        blocks.keys[at], blocks.slots[at] = key, slot
        blocks.corners[slot, 0], blocks.corners[slot, 1], blocks.corners[slot, 2] = x, y, z
        blocks.used[0] += 1
        blocks.sieve[sieve_row(y, z)] |= ONE << np.uint64(x & 63)
    return blocks.slots[at]


@inline
def within_block(x: int, y: int, z: int) -> int:
    return (z & 7) << 6 | (y & 7) << 3 | x & 7


@leaf
def _claim_all(blocks: Blocks, corners: Ints) -> None:
    for i in range(len(corners)):
        claim(blocks, np.int64(corners[i, 0]), np.int64(corners[i, 1]), np.int64(corners[i, 2]))  # type: ignore[arg-type]


def none_nearby() -> Ints:
    """For `claim_nearby`."""
    return np.full(16**3, EMPTY, np.int32)


@inline
def claim_nearby(blocks: Blocks, nearby: Ints, x: int, y: int, z: int) -> int:
    """As `claim`, for blocks that all lie within 16 of each other along each axis. A ray's next
    block cannot be predicted, and this takes no branch on it."""
    at = (z & 15) << 8 | (y & 15) << 4 | x & 15
    if nearby[at] == EMPTY:
        nearby[at] = claim(blocks, x, y, z)
    return nearby[at]
