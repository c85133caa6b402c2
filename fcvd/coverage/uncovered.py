"""The surface nearby that is still uncovered, and what a planned frame would add to it."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.parallax import LIFT_M
from fcvd.geometry.cache import Cache, empty_cache, place_key, row_for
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
    row,
    scaled,
    single,
    single_axes,
)
from fcvd.geometry.voxels import Voxels, trace
from fcvd.jit import inline, kernel, leaf

FULL = 100  # the credit that covers an element
CREDIT_PER_RAD = FULL / (
    1.25 * tuning.MIN_PARALLAX_RAD
)  # with some to spare, as frames are discrete
_SCALE = 0.96  # of the frustum's width: tracking error must not lose what was counted on
_LEAST_COSINE = math.cos(tuning.MAX_INCIDENCE_RAD - math.radians(2.0))
_ALIKE_RANGES = 0.085
_UNKNOWN, _OPEN, _HIDDEN = 0, 1, 2


class Elements(NamedTuple):
    """A row for each element of the intended surface."""

    points: Floats
    normals: Floats
    values: Floats  # the seconds that covering each is worth
    parallax_rad: Floats
    open_lengths: Ints  # by direction, how far the target leaves it open; 0 is not known yet
    prospects: Floats  # from 0 to 1: it falls with each vain attempt to bring it into view


class Uncovered(NamedTuple):
    ids: Ints  # each element's row in the ledger
    points: Floats  # (3, n)
    normals: Floats  # (3, n)
    values: Floats  # the seconds that covering each is worth
    credits: Ints  # what flown frames have earned
    open_lengths: Ints  # of all elements
    hidden: Cache  # by the camera's place: whether the target itself hides each element


def uncovered_of(elements: Elements, ids: Ints, worth: Floats | float = 1.0) -> Uncovered:
    return Uncovered(
        ids,
        _columns(elements.points, ids),
        _columns(elements.normals, ids),
        (worth * elements.values[ids]).astype(np.float32),
        (CREDIT_PER_RAD * elements.parallax_rad[ids]).astype(np.int32),
        elements.open_lengths,
        empty_cache(1024, len(ids), np.uint8),
    )


@kernel
def within(points: Floats, ids: Ints, eyes: Floats, reach_m: float) -> Ints:
    near, count = np.empty_like(ids), 0
    for i in ids:
        for eye in range(len(eyes)):
            line = minus(row(points, i), row(eyes, eye))
            if dot(line, line) < reach_m * reach_m:
                near[count], count = i, count + 1
                break
    return near[:count]


@kernel
def _columns(rows: Floats, ids: Ints) -> Floats:
    columns = np.empty((3, len(ids)), np.float32)
    for k, i in enumerate(ids):
        columns[0, k], columns[1, k], columns[2, k] = row(rows, i)
    return columns


@leaf
def _open_length(target: Voxels, start: Vector, way: int, unit_m: float) -> int:
    return 1 + int(min(trace(target, start, scaled(bin_direction(way), unit_m), 254.0), 254.0))


@inline
def position(uncovered: Uncovered, i: int) -> Vector:
    return uncovered.points[0, i] * 1.0, uncovered.points[1, i] * 1.0, uncovered.points[2, i] * 1.0


@inline
def normal_of(uncovered: Uncovered, i: int) -> Vector:
    return (
        uncovered.normals[0, i] * 1.0,
        uncovered.normals[1, i] * 1.0,
        uncovered.normals[2, i] * 1.0,
    )


@inline
def _is_open(
    uncovered: Uncovered, target: Voxels, limits: Limits, i: int, line: Vector, length: float
) -> bool:
    way = direction_bin(line)
    element, unit_m = uncovered.ids[i], limits.range_m / 160.0
    if uncovered.open_lengths[element, way] == 0:
        start = along(position(uncovered, i), normal_of(uncovered, i), LIFT_M)
        uncovered.open_lengths[element, way] = _open_length(target, start, way, unit_m)
    return uncovered.open_lengths[element, way] >= min(length / unit_m, 255.0)


@inline
def faces(
    uncovered: Uncovered, target: Voxels, limits: Limits, i: int, line: Vector, length: float
) -> bool:
    """Whether an element can be seen well from `line` away, as far as the target itself goes."""
    squarely = dot(line, normal_of(uncovered, i)) > _LEAST_COSINE * length
    return squarely and _is_open(uncovered, target, limits, i, line, length)


@leaf
def parallax_gains(
    uncovered: Uncovered, target: Voxels, limits: Limits, eye: Vector, travel: Vector, out: Floats
) -> None:
    """Write the worth that each element gains, if it is in the frame while the camera moves by
    `travel`."""
    at, known = row_for(uncovered.hidden, place_key(eye, _ALIKE_RANGES * limits.range_m))
    states, points, normals = uncovered.hidden.rows[at], uncovered.points, uncovered.normals
    for i in range(0 if known else len(states)):
        states[i] = _UNKNOWN
    xs, ys, zs, values = points[0], points[1], points[2], uncovered.values
    normal_xs, normal_ys, normal_zs = normals[0], normals[1], normals[2]
    place, step = single(eye), single(travel)
    rate, cosine, reach = single((CREDIT_PER_RAD / FULL, _LEAST_COSINE, 1.4 * limits.range_m))
    moved, zero, one = single((dot(step, step), 0.0, 1.0))
    for i in range(len(out)):
        line = minus((xs[i], ys[i], zs[i]), place)
        square, facing = dot(line, line), -dot(line, (normal_xs[i], normal_ys[i], normal_zs[i]))
        shown = (square < reach * reach) & (facing * abs(facing) > cosine * cosine * square)
        lengthwise = dot(line, step)
        parallax = np.sqrt(max(moved * square - lengthwise * lengthwise, zero)) / square
        out[i] = values[i] * min(rate * parallax, one) if shown else zero
    for i in range(len(out)):
        if out[i] > 0.0 and states[i] == _UNKNOWN:
            line = minus(eye, position(uncovered, i))
            states[i] = (
                _OPEN if _is_open(uncovered, target, limits, i, line, norm(line)) else _HIDDEN
            )
        out[i] *= states[i] != _HIDDEN


@leaf
def earn(
    uncovered: Uncovered,
    target: Voxels,
    limits: Limits,
    eye: Vector,
    axes: Axes,
    travel: Vector,
    weight: float,
    credits: Ints,
) -> None:
    """Fill `credits` with the parallax that each element gets while the camera moves by `travel`.

    With no travel, each element in view gets `weight` times the full credit.
    """
    at, known = row_for(uncovered.hidden, place_key(eye, _ALIKE_RANGES * limits.range_m))
    states = uncovered.hidden.rows[at]
    for i in range(0 if known else len(states)):
        states[i] = _UNKNOWN
    if _earn_unless_hidden(uncovered, limits, eye, axes, travel, weight, states, credits):
        for i in range(len(credits)):
            if (credits[i] > 0) & (states[i] == _UNKNOWN):
                line = minus(eye, position(uncovered, i))
                is_open = _is_open(uncovered, target, limits, i, line, norm(line))
                states[i], credits[i] = _OPEN if is_open else _HIDDEN, credits[i] * is_open


@inline
def _earn_unless_hidden(
    uncovered: Uncovered,
    limits: Limits,
    eye: Vector,
    axes: Axes,
    travel: Vector,
    weight: float,
    states: Ints,
    credits: Ints,
) -> bool:
    """True if some credit went to an element of unknown state. All in single precision and with no
    branch, so that the loop vectorizes."""
    xs, ys, zs = uncovered.points[0], uncovered.points[1], uncovered.points[2]
    normal_xs, normal_ys, normal_zs = (
        uncovered.normals[0],
        uncovered.normals[1],
        uncovered.normals[2],
    )
    eye, axes, travel = single(eye), single_axes(axes), single(travel)
    moved = dot(travel, travel)
    across, up, range_m = single(
        (_SCALE * limits.tan_across, _SCALE * limits.tan_up, limits.range_m - 0.1)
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
