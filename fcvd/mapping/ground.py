"""The ground: slopes and terraces, which hide nothing that a scan is to show.

Each square metre keeps the height of its lowest surface. Ground is a large, smooth patch of those
that the lidar has seen from above, and that is no roof.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.blocks import EMPTY, pack
from fcvd.geometry.camera import Vector, minus, norm, row
from fcvd.jit import inline, kernel, leaf

SMEAR_M = 0.35  # a degree of tilt spreads a surface this far
_BURIED_M = 0.25
_SIDE = 512  # cells of 1 m, after which the grid repeats and the newer place takes the cell
_LOWEST, _WEIGHT, _TOP, _FOOT = range(4)  # a cell's columns; the last two are of ground round it
_MOST_WEIGHT = 2.0
_STEP_M, _KINK_M = 0.65, 0.15  # between neighbours, and from the line through two
_STEEPEST_SINE = 0.26  # of a ray up to a slope; a steeper one has met something overhead
_LEAST_CELLS = 60  # the roof of a car or a shed has fewer
_MOST_TERRACE_M = 3.0  # above what lies beside it; a higher patch is a roof
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))


class GroundLayer(NamedTuple):
    places: Ints  # which place each cell holds
    cells: Floats
    from_above: Bools


def no_ground() -> GroundLayer:
    count = _SIDE * _SIDE
    cells = np.zeros((count, 4), np.float32)
    return GroundLayer(np.full(count, EMPTY, np.int64), cells, np.zeros(count, np.bool_))


@inline
def _index(x: int, y: int) -> int:
    return (y & _SIDE - 1) * _SIDE + (x & _SIDE - 1)


@inline
def _claim(ground: GroundLayer, x: int, y: int) -> int:
    at = _index(x, y)
    if ground.places[at] != pack(x, y, 0):
        ground.places[at], ground.from_above[at] = pack(x, y, 0), False
        ground.cells[at, _LOWEST], ground.cells[at, _WEIGHT] = math.inf, 0.0
        ground.cells[at, _TOP], ground.cells[at, _FOOT] = -math.inf, math.inf
    return at


@inline
def _height_m(ground: GroundLayer, point: Vector, column: int) -> float:
    x, y = math.floor(point[0]), math.floor(point[1])
    at = _index(x, y)
    return ground.cells[at, column] if ground.places[at] == pack(x, y, 0) else -math.inf


@inline
def above_ground_m(ground: GroundLayer, point: Vector) -> float:
    """Over the highest ground close by, so that the face of a terrace is ground too. It is
    infinite where none is known."""
    return point[2] - _height_m(ground, point, _TOP)


@inline
def is_buried(ground: GroundLayer, point: Vector) -> bool:
    """Whether a point lies well under all the ground close by."""
    return point[2] + _BURIED_M < _height_m(ground, point, _FOOT) < math.inf


@leaf
def add_ground_returns(ground: GroundLayer, points: Floats, lidar: Vector) -> None:
    """Near returns weigh more, as an error in tilt moves them less."""
    for i in range(len(points)):
        point = row(points, i)
        range_m = min(max(norm(minus(point, lidar)), 4.0), 40.0)
        if point[2] - lidar[2] > _STEEPEST_SINE * range_m:
            continue
        at = _claim(ground, math.floor(point[0]), math.floor(point[1]))
        rise_m, cell = point[2] - ground.cells[at, _LOWEST], ground.cells[at]
        if rise_m < -SMEAR_M - 0.015 * range_m:
            cell[_LOWEST], cell[_WEIGHT], ground.from_above[at] = point[2], 0.0, False
            rise_m = 0.0
        if rise_m < SMEAR_M:
            cell[_WEIGHT] = min(cell[_WEIGHT] + range_m**-2, _MOST_WEIGHT)
            cell[_LOWEST] += rise_m * range_m**-2 / cell[_WEIGHT]
            ground.from_above[at] |= point[2] < lidar[2] - SMEAR_M


def find_ground(ground: GroundLayer, middle_enu_m: Vector, reach_m: float) -> None:
    """Decide anew which cells of a square are ground."""
    side = min(2 * math.ceil(reach_m) + 4, _SIDE)
    _find(ground, round(middle_enu_m[0]) - side // 2, round(middle_enu_m[1]) - side // 2, side)


@kernel
def _find(ground: GroundLayer, west: int, south: int, side: int) -> None:
    heights_m, smooth = np.full((side, side), math.nan), np.zeros((side, side), np.bool_)
    for j in range(side):
        for i in range(side):
            at = _index(west + i, south + j)
            if ground.places[at] == pack(west + i, south + j, 0) and ground.cells[at, _WEIGHT] > 0:
                heights_m[j, i] = ground.cells[at, _LOWEST]
    for j in range(2, side - 2):
        for i in range(2, side - 2):
            twice_m = 2 * heights_m[j, i]
            kink_x = abs(heights_m[j, i - 1] + heights_m[j, i + 1] - twice_m)
            kink_y = abs(heights_m[j - 1, i] + heights_m[j + 1, i] - twice_m)
            # Along a terrace's edge it is smooth one way only.
            smooth[j, i] = kink_x < 2 * _KINK_M or kink_y < 2 * _KINK_M
    tops_m, feet_m = np.full((side, side), -math.inf), np.full((side, side), math.inf)
    patch, taken = np.empty((side * side, 2), np.int64), np.zeros((side, side), np.bool_)
    for j in range(side):
        for i in range(side):
            if taken[j, i] or not smooth[j, i]:
                continue
            cells = patch[: _flood(heights_m, smooth, taken, i, j, patch)]
            if _is_ground(ground, heights_m, cells, west, south):
                _spread(heights_m, smooth, cells, tops_m, feet_m)
    for j in range(side):
        for i in range(side):
            if tops_m[j, i] > -math.inf:  # ground that the square has cut small stays ground
                at = _claim(ground, west + i, south + j)
                ground.cells[at, _TOP], ground.cells[at, _FOOT] = tops_m[j, i], feet_m[j, i]


@leaf
def _flood(heights_m: Floats, smooth: Bools, taken: Bools, x: int, y: int, patch: Ints) -> int:
    """List the smooth cells that join one without a step, and their rim. Gives their count."""
    patch[0, 0], patch[0, 1], taken[y, x] = x, y, True
    done, count = 0, 1
    while done < count:
        x, y, done = patch[done, 0], patch[done, 1], done + 1
        for east, north in _SIDES:
            i, j = x + east, y + north
            if (
                smooth[y, x]
                and not taken[j, i]
                and abs(heights_m[j, i] - heights_m[y, x]) < _STEP_M
            ):
                patch[count, 0], patch[count, 1], taken[j, i] = i, j, True
                count += 1
    return count


@leaf
def _is_ground(ground: GroundLayer, heights_m: Floats, cells: Ints, west: int, south: int) -> bool:
    from_above = drops = ledges = 0
    for k in range(len(cells)):
        x, y = cells[k, 0], cells[k, 1]
        from_above += ground.from_above[_index(west + x, south + y)]
        for east, north in _SIDES:
            drop_m = heights_m[y, x] - heights_m[y + north, x + east]
            drops, ledges = drops + (drop_m > _MOST_TERRACE_M), ledges + (drop_m < -_STEP_M)
    # Open ground has more that stands on it than it has pits.
    is_roof = drops > max(ledges, 2)
    return len(cells) >= _LEAST_CELLS and from_above >= _LEAST_CELLS // 4 and not is_roof


@leaf
def _spread(heights_m: Floats, smooth: Bools, cells: Ints, tops_m: Floats, feet_m: Floats) -> None:
    for k in range(len(cells)):
        x, y = cells[k, 0], cells[k, 1]
        for j in range(y - 1, y + 2 if smooth[y, x] else y - 1):
            for i in range(x - 1, x + 2):
                tops_m[j, i] = max(tops_m[j, i], heights_m[y, x])
                feet_m[j, i] = min(feet_m[j, i], heights_m[y, x])
