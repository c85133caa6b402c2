"""Whether a camera frame is clean: no obstacle before the target, and the target in view."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.camera import Axes, Vector, camera_axes, into, minus, out_of, row
from fcvd.geometry.voxels import Voxels, trace
from fcvd.jit import inline, kernel, leaf
from fcvd.planner.rules import Rules

CLEAN_BELOW = 0.6  # of `occlusion`
EDGE_TOLERANCE_M = 0.2  # where ground or ceiling meets the target
_MARGIN_M, _MARGIN_RAD = 0.2, 0.035  # for tracking error, and for the frames between two knots
_COLUMNS, _ROWS = 24, 18
_SPOILT_ABOVE = 8.0  # pixels: a hundredth of the frame, and as much again as voxels are coarse
_HARMLESS = 2.0  # marks a bin whose ray has no target behind its obstacle
_RAYS, _RAYS_ON_TARGET = 64, 4


class Sight(NamedTuple):
    target: Voxels
    samples: Floats  # (n, 4): obstacles as x, y, z and how surely each is there, 0 to 1
    starts: Ints  # (groups + 1,): where each group of samples starts
    balls: Floats  # (4, groups): the centre and radius of each group
    reached: Ints  # scratch, a flag for each group
    bins: Floats  # scratch, the frame in coarse pixels


def sight_of(target: Voxels, samples: Floats, starts: Ints) -> Sight:
    balls = _balls(samples, starts)
    reached = np.zeros(balls.shape[1], np.uint8)
    return Sight(target, samples, starts, balls, reached, np.zeros(_COLUMNS * _ROWS, np.float32))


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
def flag_groups(sight: Sight, rules: Rules, eye: Vector, axes: Axes) -> None:
    """Set `sight.reached` for the groups that may reach into the frustum or its margin."""
    scales, balls, reached = side_scales(rules), sight.balls, sight.reached
    for group in range(len(reached)):
        offset = (balls[0, group] - eye[0], balls[1, group] - eye[1], balls[2, group] - eye[2])
        local, radius_m = into(axes, offset), balls[3, group]
        near = inside_by_m(rules, scales, local) + radius_m + margin_m(local[0] + radius_m) > 0.0
        reached[group] = near & (local[0] - radius_m < rules.range_m)


@leaf
def hides_target(target: Voxels, eye: Vector, point: Vector, limit: float) -> bool:
    """Whether the ray through a point goes on to the target, within `limit` times its length."""
    rise = point[2] - eye[2]
    # Pushed away from eye level, a return from the ground or the ceiling points past the target.
    nudged = (point[0], point[1], point[2] + min(max(rise, -EDGE_TOLERANCE_M), EDGE_TOLERANCE_M))
    if trace(target, nudged, minus(nudged, eye), limit - 1.0) == math.inf:
        return False
    return trace(target, eye, minus(point, eye), 1.0) == math.inf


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
            entered = 1.0 + inside_by_m(rules, scales, local) / (margin * margin_m(depth) + 1e-9)
            if not 0.05 < depth < rules.range_m or entered <= 0.0:
                continue
            weight = min(entered, 1.0) ** 3 * sight.samples[i, 3]
            column = int((local[1] / (depth * rules.tan_across) + 1.0) * (_COLUMNS / 2))
            level = int((local[2] / (depth * rules.tan_up) + 1.0) * (_ROWS / 2))
            at = min(max(level, 0), _ROWS - 1) * _COLUMNS + min(max(column, 0), _COLUMNS - 1)
            if weight <= bins[at]:
                continue
            limit = (rules.range_m + margin * _MARGIN_M) / depth
            if bins[at] == 0.0 and not hides_target(sight.target, eye, point, limit):
                bins[at] = _HARMLESS
                continue
            total += weight - bins[at]
            bins[at] = weight
        if total >= enough:
            return enough
    return total


@leaf
def target_in_view(target: Voxels, rules: Rules, eye: Vector, axes: Axes) -> float:
    """From 0, for a frame that has lost the target, to 1 once it fills about a sixteenth."""
    hits = 0
    for i in range(_RAYS):
        across = (2.0 * ((0.5 + i * 0.7548776662) % 1.0) - 1.0) * rules.tan_across
        up = (2.0 * ((0.5 + i * 0.5698402910) % 1.0) - 1.0) * rules.tan_up
        hits += trace(target, eye, out_of(axes, (1.0, across, up)), rules.range_m - 0.2) < math.inf
        if hits == _RAYS_ON_TARGET:
            break
    return hits / _RAYS_ON_TARGET


@leaf
def is_unoccluded(sight: Sight, rules: Rules, eye: Vector, pitch: float, yaw: float) -> bool:
    axes = camera_axes(pitch, yaw, 0.0)
    return occlusion(sight, rules, eye, axes, 1.0, CLEAN_BELOW) < CLEAN_BELOW


@leaf
def is_clean(sight: Sight, rules: Rules, eye: Vector, pitch: float, yaw: float) -> bool:
    if not is_unoccluded(sight, rules, eye, pitch, yaw):
        return False
    return target_in_view(sight.target, rules, eye, camera_axes(pitch, yaw, 0.0)) == 1.0


def occluded_frames(sight: Sight, rules: Rules, frames: Floats) -> Bools:
    """Which frames are spoilt, as best the map can tell, with no margin for error."""
    return occlusions(sight, rules, frames, 0.2) > _SPOILT_ABOVE


@kernel
def occlusions(sight: Sight, rules: Rules, frames: Floats, margin: float) -> Floats:
    """`occlusion`, up to 50, of each row of x, y, z, pitch, yaw and roll."""
    counts = np.empty(len(frames))
    for i in range(len(frames)):
        axes = camera_axes(frames[i, 3], frames[i, 4], frames[i, 5])
        counts[i] = occlusion(sight, rules, row(frames, i), axes, margin, 50.0)
    return counts
