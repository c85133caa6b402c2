"""The surface nearby that is still owed, and what a planned frame would add to it."""

import math
from typing import NamedTuple

from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import (
    Axes,
    Vector,
    along,
    bin_direction,
    direction_bin,
    dot,
    into,
    minus,
    row,
    scaled,
)
from fcvd.geometry.voxels import Voxels, trace
from fcvd.jit import inline, leaf
from fcvd.planner.ledger import LIFT_M, in_frustum
from fcvd.planner.rules import MAX_INCIDENCE_RAD, MIN_PARALLAX_RAD, Rules

FULL = 100  # the credit that covers an element
CREDIT_PER_RAD = FULL / (1.25 * MIN_PARALLAX_RAD)  # with some to spare, as frames are discrete
_SCALE = 0.96  # of the frustum's width: tracking error must not lose what was counted on
_LEAST_COSINE = math.cos(MAX_INCIDENCE_RAD - math.radians(2.0))


class Owed(NamedTuple):
    ids: Ints  # each element's row in the ledger
    points: Floats  # (3, n)
    normals: Floats  # (n, 3)
    values: Floats  # the seconds that covering each is worth
    credits: Ints  # what flown frames have earned
    # (ledger rows, DIRECTIONS): how far the target leaves each way open. 0 is not known yet.
    open_lengths: Ints


@leaf
def _open_length(target: Voxels, start: Vector, way: int, unit_m: float) -> int:
    return 1 + int(min(trace(target, start, scaled(bin_direction(way), unit_m), 254.0), 254.0))


@inline
def position(owed: Owed, i: int) -> Vector:
    return owed.points[0, i] * 1.0, owed.points[1, i] * 1.0, owed.points[2, i] * 1.0


@inline
def faces(owed: Owed, target: Voxels, rules: Rules, i: int, line: Vector, length: float) -> bool:
    """Whether an element can be seen well from `line` away, as far as the target itself goes."""
    normal = row(owed.normals, i)
    if dot(line, normal) <= _LEAST_COSINE * length:
        return False
    way = direction_bin(line)
    element, unit_m = owed.ids[i], rules.range_m / 160.0
    if owed.open_lengths[element, way] == 0:
        start = along(position(owed, i), normal, LIFT_M)
        owed.open_lengths[element, way] = _open_length(target, start, way, unit_m)
    return owed.open_lengths[element, way] >= min(length / unit_m, 255.0)


@leaf
def earn(
    owed: Owed,
    target: Voxels,
    rules: Rules,
    eye: Vector,
    axes: Axes,
    travel: Vector,
    weight: float,
    credits: Ints,
) -> None:
    """Fill `credits` with the parallax that each element gets while the camera moves by `travel`.

    With no travel, each element in view gets `weight` times the full credit.
    """
    points = owed.points
    for i in range(len(credits)):
        local = into(axes, (points[0, i] - eye[0], points[1, i] - eye[1], points[2, i] - eye[2]))
        credits[i] = in_frustum(rules, local, _SCALE) & (local[0] < rules.range_m - 0.1)
    moved = dot(travel, travel)
    for i in range(len(credits)):
        if credits[i]:
            line = minus(eye, position(owed, i))
            square = dot(line, line) + 1e-9
            credit = float(FULL)
            if not faces(owed, target, rules, i, line, math.sqrt(square)):
                credit = 0.0
            elif moved > 0.0:
                across = max(moved - dot(line, travel) ** 2 / square, 0.0)
                credit = min(CREDIT_PER_RAD * math.sqrt(across / square), 0.7 * FULL)
            credits[i] = int(weight * credit + 0.5)
