"""Whether a camera frame is clean: no obstacle before the target, and the target in view."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.camera import (
    Axes,
    Vector,
    along,
    bin_direction,
    camera_axes,
    direction_bin,
    dot,
    fraction,
    into,
    minus,
    norm,
    out_of,
    row,
    scaled,
)
from fcvd.geometry.voxels import BLOCK_M, Voxels, trace
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.rules import Rules

CLEAN_BELOW = 0.6  # of `occlusion`
LEAST_SHARE = 0.1  # of a frame, that the target must fill
_MARGIN_M, _MARGIN_RAD = 0.2, 0.035  # for tracking error, and for the frames between two knots
_COLUMNS, _ROWS = 24, 18
_SPOILT_ABOVE = 8.0  # pixels: a hundredth of the frame, and as much again as voxels are coarse
_ONE_PIXEL_M = 1.6  # a sample that is nearer covers more than one
_HARMLESS = 9.0  # marks a bin whose ray has no target behind its obstacle
_MOST_RAYS, _MOST_HITS = 40, 5


class Sight(NamedTuple):
    target: Voxels
    samples: Floats  # (n, 4): obstacles as x, y, z and how surely each is there, 0 to 1
    starts: Ints  # (groups + 1,): where each group of samples starts
    balls: Floats  # (4, groups): the centre and radius of each group
    slots: Ints  # the map block that each group is of
    corners: Ints  # of all the map's blocks
    # (blocks, DIRECTIONS): about how far behind a block the target lies, seen along each way. It is
    # 1 plus a count of `_behind_unit_m`, and 0 where it is not known yet.
    behind: Ints
    edge_m: float  # of tolerance, where ground or ceiling meets the target
    reached: Ints  # scratch, a flag for each group
    bins: Floats  # scratch, the frame in coarse pixels
    hits: Floats  # scratch, for `target_share`


def sight_of(
    target: Voxels,
    samples: Floats,
    starts: Ints,
    slots: Ints,
    corners: Ints,
    behind: Ints,
    edge_m: float,
) -> Sight:
    balls, bins = _balls(samples, starts), np.zeros(_COLUMNS * _ROWS, np.float32)
    reached = np.zeros(len(slots), np.uint8)
    return Sight(
        target,
        samples,
        starts,
        balls,
        slots,
        corners,
        behind,
        edge_m,
        reached,
        bins,
        np.zeros((_MOST_HITS, 3)),
    )


@kernel
def _balls(samples: Floats, starts: Ints) -> Floats:
    balls = np.zeros((4, len(starts) - 1), np.float32)
    for group in range(len(starts) - 1):
        square = 0.0
        for axis in range(3):
            low, high = math.inf, -math.inf
            for i in range(starts[group], starts[group + 1]):
                low, high = min(low, samples[i, axis]), max(high, samples[i, axis])
            balls[axis, group] = (low + high) / 2
            square += ((high - low) / 2) ** 2
        balls[3, group] = math.sqrt(square)
    return balls


@inline
def side_scales(rules: Rules) -> tuple[float, float]:
    """What turns a sideways or upward excess over the frustum into a distance from its plane."""
    return 1.0 / math.sqrt(1.0 + rules.tan_across**2), 1.0 / math.sqrt(1.0 + rules.tan_up**2)


@inline
def inside_by_m(rules: Rules, scales: tuple[float, float], local: Vector) -> float:
    """How far a point lies inside the frustum's four sides; negative outside (paper, Eq. 7)."""
    across = (local[0] * rules.tan_across - abs(local[1])) * scales[0]
    return min(across, (local[0] * rules.tan_up - abs(local[2])) * scales[1])


@inline
def margin_m(depth_m: float) -> float:
    return _MARGIN_M + _MARGIN_RAD * depth_m


@inline
def _behind_unit_m(rules: Rules) -> float:
    return rules.range_m / 180.0


@leaf
def _behind(target: Voxels, centre: Vector, way: int, unit_m: float) -> int:
    """The nearest target in a fan of rays as wide as a block and a direction's cell."""
    ahead = bin_direction(way)
    axes = camera_axes(math.asin(ahead[2]), math.atan2(ahead[1], ahead[0]), 0.0)
    start, least = along(centre, ahead, -BLOCK_M / 2), 254.0
    for left in range(-1, 2):
        for up in range(-1, 2):
            aside = out_of(axes, (0.0, float(left), float(up)))
            ray = scaled(along(ahead, aside, 0.14), unit_m)
            least = min(least, trace(target, along(start, aside, 0.55 * BLOCK_M), ray, least))
    return 1 + int(least)


@leaf
def flag_groups(sight: Sight, rules: Rules, eye: Vector, axes: Axes) -> None:
    """Set `sight.reached` for the groups that may reach into the frustum or its margin, and have
    the target behind them."""
    scales, balls, reached = side_scales(rules), sight.balls, sight.reached
    for group in range(len(reached)):
        offset = (balls[0, group] - eye[0], balls[1, group] - eye[1], balls[2, group] - eye[2])
        local, radius_m = into(axes, offset), balls[3, group]
        near = inside_by_m(rules, scales, local) + radius_m + margin_m(local[0] + radius_m) > 0.0
        reached[group] = near & (local[0] - radius_m < rules.range_m)
    unit_m = _behind_unit_m(rules)
    for group in range(len(reached)):
        if reached[group]:
            slot, corners = sight.slots[group], sight.corners
            line = minus(scaled(along(row(corners, slot), (1.0, 1.0, 1.0), 0.5), BLOCK_M), eye)
            way = direction_bin(line)
            if sight.behind[slot, way] == 0:
                sight.behind[slot, way] = _behind(sight.target, along(eye, line, 1.0), way, unit_m)
            beyond_m = (sight.behind[slot, way] - 1) * unit_m - BLOCK_M
            depth_m = dot(line, axes[0]) * (1.0 + beyond_m / (norm(line) + 1e-9))
            reached[group] = sight.behind[slot, way] < 255 and depth_m < rules.range_m


@leaf
def hides_target(target: Voxels, edge_m: float, eye: Vector, point: Vector, limit: float) -> bool:
    """Whether the ray through a point goes on to the target, within `limit` times its length."""
    line = minus(point, eye)
    # Moved away from eye level, the ray through the ground or the ceiling misses the target.
    nudge_m = min(max(line[2], -edge_m), edge_m)
    if trace(target, (point[0], point[1], point[2] + nudge_m), line, limit - 1.0) == math.inf:
        return False
    return trace(target, eye, line, 1.0) == math.inf


@leaf
def occlusion(
    sight: Sight, rules: Rules, eye: Vector, axes: Axes, margin: float, enough: float
) -> float:
    """How many of the frame's 432 coarse pixels have an obstacle before the target.

    An obstacle just outside the frame counts in part, within `margin` times the usual margin.
    Counting stops at `enough`.
    """
    flag_groups(sight, rules, eye, axes)
    scales, bins = side_scales(rules), sight.bins
    for at in range(len(bins)):
        bins[at] = 0.0
    total = 0.0
    for group in range(len(sight.reached)):
        if not sight.reached[group]:
            continue
        for i in range(sight.starts[group], sight.starts[group + 1]):
            point = row(sight.samples, i)
            local = into(axes, minus(point, eye))
            depth = local[0]
            inside_m, spare_m = inside_by_m(rules, scales, local), margin * margin_m(depth)
            if inside_m <= -spare_m or not 0.05 < depth < rules.range_m:
                continue
            weight = min(1.0 + inside_m / (spare_m + 1e-9), 1.0) ** 3 * sight.samples[i, 3]
            weight *= min(max(_ONE_PIXEL_M / depth, 1.0), 2.5)
            column = int((local[1] / (depth * rules.tan_across) + 1.0) * (_COLUMNS / 2))
            level = int((local[2] / (depth * rules.tan_up) + 1.0) * (_ROWS / 2))
            at = min(max(level, 0), _ROWS - 1) * _COLUMNS + min(max(column, 0), _COLUMNS - 1)
            if weight <= bins[at]:
                continue
            limit = (rules.range_m + margin * _MARGIN_M) / depth
            if bins[at] == 0.0 and not hides_target(sight.target, sight.edge_m, eye, point, limit):
                bins[at] = _HARMLESS
                continue
            total += weight - bins[at]
            bins[at] = weight
        if total >= enough:
            return enough
    return total


@leaf
def target_share(
    target: Voxels, edge_m: float, rules: Rules, eye: Vector, axes: Axes, hits: Floats
) -> tuple[float, int]:
    """About what share of the frame the target fills. Rays are cast until `hits` is full; it gets
    the lines to the points that were hit, and their count is given too."""
    count = 0
    for i in range(_MOST_RAYS):
        across = (2.0 * fraction(0.5 + i * 0.7548776662) - 1.0) * rules.tan_across
        up = (2.0 * fraction(0.5 + i * 0.5698402910) - 1.0) * rules.tan_up
        ray = out_of(axes, (1.0, 0.93 * across, 0.93 * up))  # the rim may be lost to a wobble
        # The strip within the tolerance does not count, as nothing before it is noticed.
        start = (eye[0], eye[1], eye[2] + min(max(4.0 * ray[2], -1.0), 1.0) * 1.5 * edge_m)
        depth_m = trace(target, start, ray, rules.range_m - 0.2)
        if depth_m < math.inf:
            hits[count, 0], hits[count, 1], hits[count, 2] = scaled(ray, depth_m)
            count += 1
            if count == len(hits):
                return count / (i + 1.0), count
    return count / _MOST_RAYS, count


@leaf
def is_unoccluded(sight: Sight, rules: Rules, eye: Vector, pitch: float, yaw: float) -> bool:
    axes = camera_axes(pitch, yaw, 0.0)
    return occlusion(sight, rules, eye, axes, 1.0, CLEAN_BELOW) < CLEAN_BELOW


@leaf
def is_clean(sight: Sight, rules: Rules, eye: Vector, pitch: float, yaw: float) -> bool:
    if not is_unoccluded(sight, rules, eye, pitch, yaw):
        return False
    axes = camera_axes(pitch, yaw, 0.0)
    return target_share(sight.target, sight.edge_m, rules, eye, axes, sight.hits)[0] >= LEAST_SHARE


def occluded_frames(sight: Sight, rules: Rules, frames: Floats) -> Bools:
    """Which frames are spoilt, as best the map can tell, with no margin for error."""
    return occlusions(sight, rules, frames, 0.2, _SPOILT_ABOVE) >= _SPOILT_ABOVE


@kernel
def occlusions(sight: Sight, rules: Rules, frames: Floats, margin: float, enough: float) -> Floats:
    """`occlusion` of each row of x, y, z, pitch, yaw and roll."""
    counts = np.empty(len(frames))
    for i in range(len(frames)):
        axes = camera_axes(frames[i, 3], frames[i, 4], frames[i, 5])
        counts[i] = occlusion(sight, rules, row(frames, i), axes, margin, enough)
    return counts
