"""Tests a place once for 64 attitudes about a given one, a lane of a vector to each.

A place's mask holds, for each attitude, the share of the frame that obstacles hide and the share
that the target fills. It lasts from cycle to cycle: hidden shares add up, so a mask is brought up
to date by the groups that have changed since. It is coarser than `occlusion`, which has the last
word.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.geometry.cache import Cache, empty_cache, pose_key, row_for
from fcvd.geometry.camera import Axes, Vector, dot, minus, norm, row, single
from fcvd.jit import inline, kernel, leaf
from fcvd.visibility.groups import AREA, COLUMNS, SLOT, TALL, WIDE
from fcvd.visibility.landmarks import AREA as MARK_AREA
from fcvd.visibility.landmarks import NORMAL, landmark_spacing_m
from fcvd.visibility.occlusion import (
    FAN,
    Occluders,
    behind,
    frame_area,
    margin_m,
    side_scales,
    steepness,
    stray_roll_rad,
)

YAW_STEP_RAD, PITCH_STEP_RAD = math.radians(12.0), math.radians(13.0)
_WIDTHS = {0: 7, -1: 6, 1: 6, -2: 4, 2: 4, -3: 2}  # steps of yaw to each side, by step of pitch
_STEPS = sorted(
    ((up, left) for up, width in _WIDTHS.items() for left in range(-width, width + 1)),
    key=lambda step: ((step[1] > 1) + 2 * (step[1] < -1), abs(step[0]) + abs(step[1])),
)
UPS, LEFTS = np.array(_STEPS).T.copy()  # the first lane is the given attitude
# Where the lanes begin that look ahead, left and right, and where they end.
SIDES = (0, int(np.argmax(LEFTS > 1)), int(np.argmax(LEFTS < -1)), len(_STEPS))
LANES = len(_STEPS)
# The rows of a table of attitudes, after the nine of the camera's axes.
LANE_PITCH, LANE_YAW, LANE_COS, LANE_SIN, LANE_ALLOWED = range(9, 14)
_YAW_TURNS, _PITCH_TURNS = np.exp(1j * YAW_STEP_RAD * LEFTS), np.exp(1j * PITCH_STEP_RAD * UPS)
NEAREST, STEEP = 2 * LANES, 2 * LANES + 1  # a mask's last columns
_LOG = 4096
_CHANGED_BY, _CHANGED_CELLS = 1.6, 0.08  # a group whose area changes less is as the masks have it
_FAINT = 4e-5  # of a frame


class Masks(NamedTuple):
    cache: Cache  # hidden shares; the target's; how near an occluder is; and the target, steeply
    stamps: Ints  # for each row of the cache, how many changes it has had
    changes: Floats  # a ring of groups' rows; what has gone has a negative area
    counts: Ints  # the changes so far; the masks asked for; those that had to be made
    landmarks: Floats


def no_masks(size: int = 1 << 14) -> Masks:
    cache, changes = (
        empty_cache(size, STEEP + 2, np.float32),
        np.zeros((_LOG, COLUMNS), np.float32),
    )
    marks = np.empty((MARK_AREA + 1, 0), np.float32)
    return Masks(cache, np.zeros(size, np.int64), changes, np.zeros(3, np.int64), marks)


@kernel
def blank_lanes() -> Floats:
    return np.empty((LANE_ALLOWED + 1, LANES), np.float32)


@leaf
def tell_changes(masks: Masks, occluders: Occluders) -> None:
    """Of the groups nearby, and of those that have gone."""
    groups, clutter = occluders.groups, occluders.clutter
    for slot in range(clutter.blocks.used[0]):
        if not clutter.filled[slot] and groups.told[slot, AREA] > 0.0:
            _log(masks, groups.told[slot], -1.0)
            groups.told[slot, AREA] = 0.0
    for group in range(occluders.near.shape[1]):
        slot = int(occluders.near[SLOT, group])
        new, old = groups.rows[slot], groups.told[slot]
        moved_m = norm(minus(row(groups.rows, slot), row(groups.told, slot)))
        grown = new[AREA] / (old[AREA] + 1e-9)
        if moved_m < 1.5 * clutter.cell_m and 1.0 / _CHANGED_BY < grown < _CHANGED_BY:
            continue
        if max(new[AREA], old[AREA]) > _CHANGED_CELLS * clutter.cell_m**2:
            if old[AREA] > 0.0:
                _log(masks, old, -1.0)
            _log(masks, new, 1.0)
            for column in range(COLUMNS):
                old[column] = new[column]


@inline
def _log(masks: Masks, group: Floats, sign: float) -> None:
    at = masks.counts[0] % _LOG
    for column in range(COLUMNS):
        masks.changes[at, column] = group[column] * (sign if column == AREA else 1.0)
    masks.counts[0] += 1


@leaf
def write_lanes(limits: Limits, pitch: float, yaw: float, lanes: Floats) -> None:
    """The table of the attitudes about one."""
    level, heading = (
        complex(math.cos(pitch), math.sin(pitch)),
        complex(math.cos(yaw), math.sin(yaw)),
    )
    least = complex(math.cos(limits.least_pitch_rad), math.sin(limits.least_pitch_rad))
    most = complex(math.cos(limits.most_pitch_rad), math.sin(limits.most_pitch_rad))
    for lane in range(LANES):
        wanted = pitch + PITCH_STEP_RAD * UPS[lane]
        tilted = min(max(wanted, limits.least_pitch_rad), limits.most_pitch_rad)
        tilt = most if wanted > tilted else least if wanted < tilted else level * _PITCH_TURNS[lane]
        turn = heading * _YAW_TURNS[lane]
        forward = tilt.real * turn.real, tilt.real * turn.imag, tilt.imag
        up = -tilt.imag * turn.real, -tilt.imag * turn.imag, tilt.real
        for at, value in enumerate((*forward, -turn.imag, turn.real, 0.0, *up)):
            lanes[at, lane] = value
        lanes[LANE_PITCH, lane], lanes[LANE_YAW, lane] = tilted, YAW_STEP_RAD * LEFTS[lane]
        lanes[LANE_COS, lane], lanes[LANE_SIN, lane] = turn.real, turn.imag
        lanes[LANE_ALLOWED, lane] = abs(wanted - tilted) < 0.7 * PITCH_STEP_RAD


@inline
def lane_axes(lanes: Floats, lane: int) -> Axes:
    return (
        (lanes[0, lane], lanes[1, lane], lanes[2, lane]),
        (lanes[3, lane], lanes[4, lane], lanes[5, lane]),
        (lanes[6, lane], lanes[7, lane], lanes[8, lane]),
    )


@inline
def _spread(
    limits: Limits,
    lanes: Floats,
    line: Vector,
    sizes_m: Vector,
    area: float,
    within_m: float,
    shares: Floats,
) -> None:
    """Add a patch to each lane's share, if its depth is under `within_m`. `sizes_m` holds its
    half-width, its half-height, and a margin. With no branch, so that the loop vectorizes."""
    scales = side_scales(limits)
    across_m, upright_m = 2.0 * sizes_m[0] + sizes_m[2], 2.0 * sizes_m[1] + sizes_m[2]
    wide = single((limits.tan_across * scales[0] / across_m, scales[0] / across_m, 0.0))
    tall = single((limits.tan_up * scales[1] / upright_m, scales[1] / upright_m, 0.0))
    left_0, up_0, _ = single((1.0 - sizes_m[0] / across_m, 1.0 - sizes_m[1] / upright_m, 0.0))
    x, y, z = single(line)
    weight, deepest, nearest = single((area / frame_area(limits), within_m, 0.7 * norm(line) + 0.2))
    zero, one, _ = single((0.0, 1.0, 0.0))
    for lane in range(LANES):
        depth = x * lanes[0, lane] + y * lanes[1, lane] + z * lanes[2, lane]
        left = x * lanes[3, lane] + y * lanes[4, lane]
        up = x * lanes[6, lane] + y * lanes[7, lane] + z * lanes[8, lane]
        across = min(max(left_0 + depth * wide[0] - abs(left) * wide[1], zero), one)
        upright = min(max(up_0 + depth * tall[0] - abs(up) * tall[1], zero), one)
        inside = across * upright / max(depth, nearest)
        shares[lane] += weight * inside * inside if depth < deepest else zero


@inline
def _hide(
    occluders: Occluders, limits: Limits, lanes: Floats, eye: Vector, group: Floats, mask: Floats
) -> None:
    line = minus((group[0] * 1.0, group[1] * 1.0, group[2] * 1.0), eye)
    square = dot(line, line)
    if square > (1.3 * limits.range_m) ** 2 or abs(group[AREA]) < _FAINT * square:
        return
    if not _meets_box(eye, line, occluders.low, occluders.high, 2.0 * occluders.clutter.cell_m):
        return
    rays, beyond_m = behind(occluders, limits, int(group[SLOT]), line)
    length_m = math.sqrt(square) + 1e-9
    if rays and length_m + beyond_m < 1.45 * limits.range_m:
        spare_m = margin_m(length_m) + 0.3 * stray_roll_rad(limits) * length_m
        top_m = tuning.HIDDEN_DEPTH_M * abs(line[2]) / length_m
        sizes_m = group[WIDE] + 0.05, group[TALL] + 0.05 + top_m, spare_m
        within_m = limits.range_m * length_m / (length_m + beyond_m)
        _spread(
            limits,
            lanes,
            line,
            sizes_m,
            group[AREA] * steepness(line) * rays / len(FAN),
            within_m,
            mask,
        )
        if group[AREA] > tuning.CLEAN_BELOW * square:
            mask[NEAREST] = min(mask[NEAREST], length_m)


@inline
def _meets_box(eye: Vector, line: Vector, low: Vector, high: Vector, spare_m: float) -> bool:
    """Whether a line does, from about its end on."""
    first, last = 0.8, math.inf
    for axis in range(3):
        per = 1.0 / (line[axis] if abs(line[axis]) > 1e-9 else 1e-9)
        a, b = (low[axis] - spare_m - eye[axis]) * per, (high[axis] + spare_m - eye[axis]) * per
        first, last = max(first, min(a, b)), min(last, max(a, b))
    return first < last


@leaf
def mask_at(
    masks: Masks,
    occluders: Occluders,
    limits: Limits,
    eye: Vector,
    pitch: float,
    yaw: float,
    lanes: Floats,
) -> int:
    """The row of the cache for a place. `lanes` is the table for this pitch and yaw."""
    at, known = row_for(masks.cache, pose_key(eye, 0.05, pitch, yaw, 0.01))
    mask, now, near = masks.cache.rows[at], masks.counts[0], occluders.near
    since = masks.stamps[at]
    if known and now - since <= min(near.shape[1], _LOG):
        for change in range(since, now):
            _hide(occluders, limits, lanes, eye, masks.changes[change % _LOG], mask)
    else:
        mask[:LANES], mask[NEAREST] = 0.0, math.inf
        for group in range(near.shape[1]):
            told = occluders.groups.told[int(near[SLOT, group])]
            _hide(occluders, limits, lanes, eye, told, mask)
    if not known:
        _fill(masks.landmarks, limits, lanes, eye, mask[LANES:NEAREST])
        mask[STEEP:] = -1.0  # left to whoever asks
    masks.stamps[at] = now
    masks.counts[1] += 1
    masks.counts[2] += not known
    return at


@inline
def _fill(marks: Floats, limits: Limits, lanes: Floats, eye: Vector, shares: Floats) -> None:
    shares[:] = 0.0
    half_m = landmark_spacing_m(limits) / 2.0
    for i in range(marks.shape[1]):
        line = minus((marks[0, i] * 1.0, marks[1, i] * 1.0, marks[2, i] * 1.0), eye)
        normal = marks[NORMAL, i] * 1.0, marks[NORMAL + 1, i] * 1.0, marks[NORMAL + 2, i] * 1.0
        square, facing = dot(line, line), -dot(line, normal)
        if square < (1.3 * limits.range_m) ** 2 and facing * marks[MARK_AREA, i] > 0.0:
            area = 1.2 * marks[MARK_AREA, i] * facing / math.sqrt(square)
            _spread(limits, lanes, line, (half_m, half_m, 0.0), area, limits.range_m - 0.2, shares)


@inline
def spoilt_share(mask: Floats, lane: int) -> float:
    """Of the target that is in the frame."""
    target = min(max(mask[LANES + lane], np.float32(tuning.LEAST_TARGET_SHARE)), np.float32(1.0))
    return max(mask[lane], np.float32(0.0)) / target  # type: ignore[return-value]
