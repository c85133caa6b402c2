"""The surface nearby that is still owed, and what a planned frame would add to it."""

import math
from typing import NamedTuple

import numpy as np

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
    norm,
    scaled,
    single,
    single_axes,
)
from fcvd.geometry.voxels import Voxels, trace
from fcvd.jit import inline, leaf
from fcvd.planner.ledger import LIFT_M
from fcvd.planner.memo import Memo, place_key, row_for
from fcvd.planner.rules import MAX_INCIDENCE_RAD, MIN_PARALLAX_RAD, Rules

FULL = 100  # the credit that covers an element
CREDIT_PER_RAD = FULL / (1.25 * MIN_PARALLAX_RAD)  # with some to spare, as frames are discrete
_SCALE = 0.96  # of the frustum's width: tracking error must not lose what was counted on
_LEAST_COSINE = math.cos(MAX_INCIDENCE_RAD - math.radians(2.0))
_ALIKE_M = 0.6
_UNKNOWN, _OPEN, _HIDDEN = 0, 1, 2


class Owed(NamedTuple):
    ids: Ints  # each element's row in the ledger
    points: Floats  # (3, n)
    normals: Floats  # (3, n)
    values: Floats  # the seconds that covering each is worth
    credits: Ints  # what flown frames have earned
    # (ledger rows, DIRECTIONS): how far the target leaves each way open. 0 is not known yet.
    open_lengths: Ints
    hidden: Memo  # by the camera's place: whether the target itself hides each element


@leaf
def _open_length(target: Voxels, start: Vector, way: int, unit_m: float) -> int:
    return 1 + int(min(trace(target, start, scaled(bin_direction(way), unit_m), 254.0), 254.0))


@inline
def position(owed: Owed, i: int) -> Vector:
    return owed.points[0, i] * 1.0, owed.points[1, i] * 1.0, owed.points[2, i] * 1.0


@inline
def normal_of(owed: Owed, i: int) -> Vector:
    return owed.normals[0, i] * 1.0, owed.normals[1, i] * 1.0, owed.normals[2, i] * 1.0


@inline
def _is_open(owed: Owed, target: Voxels, rules: Rules, i: int, line: Vector, length: float) -> bool:
    way = direction_bin(line)
    element, unit_m = owed.ids[i], rules.range_m / 160.0
    if owed.open_lengths[element, way] == 0:
        start = along(position(owed, i), normal_of(owed, i), LIFT_M)
        owed.open_lengths[element, way] = _open_length(target, start, way, unit_m)
    return owed.open_lengths[element, way] >= min(length / unit_m, 255.0)


@inline
def faces(owed: Owed, target: Voxels, rules: Rules, i: int, line: Vector, length: float) -> bool:
    """Whether an element can be seen well from `line` away, as far as the target itself goes."""
    squarely = dot(line, normal_of(owed, i)) > _LEAST_COSINE * length
    return squarely and _is_open(owed, target, rules, i, line, length)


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
    at, known = row_for(owed.hidden, place_key(eye, _ALIKE_M))
    states = owed.hidden.rows[at]
    for i in range(0 if known else len(states)):
        states[i] = _UNKNOWN
    if _earn_unless_hidden(owed, rules, eye, axes, travel, weight, states, credits):
        for i in range(len(credits)):
            if (credits[i] > 0) & (states[i] == _UNKNOWN):
                line = minus(eye, position(owed, i))
                is_open = _is_open(owed, target, rules, i, line, norm(line))
                states[i], credits[i] = _OPEN if is_open else _HIDDEN, credits[i] * is_open


@inline
def _earn_unless_hidden(
    owed: Owed,
    rules: Rules,
    eye: Vector,
    axes: Axes,
    travel: Vector,
    weight: float,
    states: Ints,
    credits: Ints,
) -> bool:
    """True if some credit went to an element of unknown state. All in single precision and with no
    branch, so that the loop vectorizes."""
    xs, ys, zs = owed.points[0], owed.points[1], owed.points[2]
    normal_xs, normal_ys, normal_zs = owed.normals[0], owed.normals[1], owed.normals[2]
    eye, axes, travel = single(eye), single_axes(axes), single(travel)
    moved = dot(travel, travel)
    across, up, range_m = single(
        (_SCALE * rules.tan_across, _SCALE * rules.tan_up, rules.range_m - 0.1)
    )
    least = 0.0 if moved > 0.0 else weight * FULL
    rate, least, most = single((weight * CREDIT_PER_RAD, least, max(0.7 * weight * FULL, least)))
    zero, half, cosine = single((0.0, 0.5, _LEAST_COSINE))
    doubtful = False
    for i in range(len(credits)):
        line = minus((xs[i], ys[i], zs[i]), eye)
        local, square = into(axes, line), dot(line, line)
        facing = -dot(line, (normal_xs[i], normal_ys[i], normal_zs[i]))
        shown = (abs(local[1]) <= local[0] * across) & (abs(local[2]) <= local[0] * up)
        shown &= (local[0] < range_m) & (facing * abs(facing) > cosine * cosine * square)
        lengthwise = dot(line, travel)
        parallax = np.sqrt(max(moved * square - lengthwise * lengthwise, zero)) / square
        credit = np.uint8(np.int32(min(least + rate * parallax, most) + half))
        shown &= (states[i] != np.uint8(_HIDDEN)) & (credit > np.uint8(0))
        credits[i] = credit if shown else np.uint8(0)
        doubtful |= shown & (states[i] == np.uint8(_UNKNOWN))
    return doubtful
