"""Sorts the mapped returns into target and obstacle anew, when the target or its band has changed.

This runs on the map's thread, so it works in place, and only on the blocks near the change.
"""

import math

import numpy as np

from fcvd.arrays import Bools, Ints
from fcvd.geometry.blocks import EMPTY, ONE, Blocks, claim, find
from fcvd.geometry.voxels import BLOCK_M, Voxels, bit_of, lowest_bit, near
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.occupancy import BAND_M, MOST_SMEAR_M, Occupancy, centre_of, roomier


def retargeted(grid: Occupancy, old: Voxels, new: Voxels) -> Occupancy:
    """Every voxel that gave a return stays solid; those that only the old target filled do not."""
    changed = np.concatenate([_differing(old, new), _differing(new, old)])
    while not _refill(grid, new, changed):
        grid = roomier(grid)
    _relabel(grid, old, new, _around(grid, changed, grid.band_m), True)
    return grid


def widened(grid: Occupancy, target: Voxels, band_m: float) -> Occupancy:
    grid, blocks = grid._replace(band_m=band_m), target.blocks
    _relabel(grid, target, target, _around(grid, blocks.corners[: blocks.used[0]], band_m), False)
    return grid


def _around(grid: Occupancy, corners: Ints, reach_m: float) -> Bools:
    marks = np.zeros(grid.solid.blocks.used[0], np.bool_)
    _mark(grid.solid.blocks, corners, math.ceil(reach_m / BLOCK_M), marks)
    return marks


@inline
def _slot(blocks: Blocks, corners: Ints, n: int) -> int:
    return find(blocks, corners[n, 0] + 0, corners[n, 1] + 0, corners[n, 2] + 0)


@kernel
def _differing(these: Voxels, those: Voxels) -> Ints:
    """The blocks of `these` that are not the same in `those`."""
    corners = these.blocks.corners[: these.blocks.used[0]]
    differs = np.zeros(len(corners), np.bool_)
    for slot in range(len(corners)):
        other = _slot(those.blocks, corners, slot)
        for layer in range(8):
            differs[slot] |= other == EMPTY or these.bits[slot, layer] != those.bits[other, layer]
    return corners[differs]


@leaf
def _refill(grid: Occupancy, target: Voxels, corners: Ints) -> bool:
    """Makes these blocks hold their returns and the target. False if there is no room."""
    solid = grid.solid
    for n in range(len(corners)):
        slot = claim(solid.blocks, corners[n, 0] + 0, corners[n, 1] + 0, corners[n, 2] + 0)
        if slot == EMPTY:
            return False
        source = _slot(target.blocks, corners, n)
        for layer in range(8):
            word = solid.bits[slot, layer]
            while word:
                bit = lowest_bit(word)
                word &= word - ONE
                if not grid.hits[slot, layer << 6 | bit]:
                    solid.bits[slot, layer] &= ~bit_of(bit, bit >> 3)
            if source != EMPTY:
                solid.bits[slot, layer] |= target.bits[source, layer]
        for side in range(6 if source != EMPTY else 0):
            solid.bounds[slot, side] = max(solid.bounds[slot, side], target.bounds[source, side])
    return True


@leaf
def _mark(blocks: Blocks, corners: Ints, span: int, marks: Bools) -> None:
    for n in range(len(corners)):
        for i in range(corners[n, 0] - span, corners[n, 0] + span + 1):
            for j in range(corners[n, 1] - span, corners[n, 1] + span + 1):
                for k in range(corners[n, 2] - span, corners[n, 2] + span + 1):
                    slot = find(blocks, i, j, k)
                    if slot != EMPTY:
                        marks[slot] = True


@leaf
def _relabel(grid: Occupancy, old: Voxels, new: Voxels, marks: Bools, both_ways: bool) -> None:
    """A return from afar, or from before a drift, lies well off the target that it came from. So
    one becomes an obstacle only if it lay on the old target, and lies well off the new."""
    corners, smeared_m = grid.solid.blocks.corners, grid.band_m + MOST_SMEAR_M
    for slot in range(len(marks)):
        for layer in range(8 if marks[slot] else 0):
            obstacles = grid.obstacle[slot, layer]
            word = grid.solid.bits[slot, layer] if both_ways else obstacles
            while word:
                bit = lowest_bit(word)
                word &= word - ONE
                place = centre_of(corners, slot, bit & 7, bit >> 3, layer)
                mask = bit_of(bit, bit >> 3)
                if obstacles & mask:
                    if near(new, place, grid.band_m):
                        grid.obstacle[slot, layer] &= ~mask
                elif (
                    grid.hits[slot, layer << 6 | bit]
                    and not (near(new, place, BAND_M) or near(new, place, smeared_m))
                    and near(old, place, BAND_M)
                ):
                    grid.obstacle[slot, layer] |= mask
