"""Clean viewpoints for a patch of the target: sample directions, slide along each, then aim."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats, Ints
from fcvd.geometry.camera import Axes, Vector, along, camera_axes, into, minus, norm, row, scaled
from fcvd.geometry.voxels import trace
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.seen import is_seen
from fcvd.planner.costs import Window
from fcvd.planner.ledger import in_frustum
from fcvd.planner.owed import faces, position
from fcvd.planner.route import PITCH, YAW
from fcvd.planner.rules import Rules
from fcvd.planner.sight import (
    Sight,
    hides_target,
    is_clean,
    is_unoccluded,
    margin_m,
    reached_groups,
    side_scales,
)
from fcvd.planner.space import clearance

_SAMPLE_RAD = math.radians(20.0)
_MOST_PATCH = 80  # elements; a larger patch is thinned
_AIM_RAD = math.radians(24.0)
_BISECTIONS = 3
_SLIDE_M = 0.3  # steps by which a view that is unsafe or not clean slides on


class Candidates(NamedTuple):
    poses: Floats  # (n, 5), each safe and clean
    shown: Floats  # the share of the patch that each shows
    seen: Bools  # whether each stands in seen space


def candidates(window: Window, pose: Floats, patch: Ints, half: int = -1) -> Candidates:
    """Views of the owed elements `patch` from directions about that of `pose`; with `half` 0 or 1,
    from every other one."""
    patch = np.ascontiguousarray(patch[:: len(patch) // _MOST_PATCH + 1])
    points = np.ascontiguousarray(window.owed.points[:, patch].T, np.float64)
    found = _sample(window, np.ascontiguousarray(pose), patch, geometric_median(points), half)
    return Candidates(found[:, :5].copy(), found[:, 5] / len(patch), found[:, 6] > 0)


@kernel
def which_qualified(window: Window, poses: Floats) -> Bools:
    """Which poses are safe and unoccluded."""
    rules, qualified = window.rules, np.zeros(len(poses), np.bool_)
    for i in range(len(poses)):
        if clearance(window.space, row(poses, i), rules.clearance_m) >= rules.clearance_m:
            pitch, yaw = poses[i, PITCH], poses[i, YAW]
            qualified[i] = is_unoccluded(window.sight, rules, row(poses, i), pitch, yaw)
    return qualified


@leaf
def geometric_median(points: Floats) -> Vector:
    """By Weiszfeld's iteration, from the mean."""
    centre = (0.0, 0.0, 0.0)
    for iteration in range(12):
        pull, total = (0.0, 0.0, 0.0), 0.0
        for i in range(len(points)):
            weight = 1.0 / (norm(minus(row(points, i), centre)) + 1e-3) if iteration else 1.0
            pull, total = along(pull, row(points, i), weight), total + weight
        centre = along((0.0, 0.0, 0.0), pull, 1.0 / total)
    return centre


@inline
def slide_out_m(rules: Rules, local: Vector, spare_m: float) -> float:
    """How far the camera must move forward for a point to lie `spare_m` outside one side plane."""
    scales = side_scales(rules)
    across = (abs(local[1]) - spare_m / scales[0]) / rules.tan_across
    return local[0] - max(across, (abs(local[2]) - spare_m / scales[1]) / rules.tan_up)


@leaf
def least_slide_m(sight: Sight, rules: Rules, eye: Vector, axes: Axes) -> float:
    """The slide along the viewing ray that expels every occluder (paper, Eq. 10)."""
    least_m = 0.0
    for group in sight.reached[: reached_groups(sight, rules, eye, axes)]:
        for i in range(sight.spans[group, 0], sight.spans[group, 1]):
            point = row(sight.samples, i)
            local = into(axes, minus(point, eye))
            slide_m = slide_out_m(rules, local, 0.7 * margin_m(1.0))
            if slide_m > least_m + 0.05 and 0.0 < local[0] < rules.range_m:
                # Seen from where it is about to leave, it may be beside the target.
                there = along(eye, axes[0], max(min(slide_m, local[0]) - 1.0, 0.0))
                limit = rules.range_m / into(axes, minus(point, there))[0]
                if hides_target(sight.target, sight.edge_m, there, point, limit):
                    least_m = slide_m
    return least_m


@kernel
def best_overlap(lows: Floats, highs: Floats, least: float, wanted: float) -> tuple[float, int]:
    """The value from `least` up that lies in the most intervals, and their count (paper, Eq. 12).
    Among equals it is the nearest to `wanted`."""
    starts, stops = np.sort(np.maximum(lows, least)), np.sort(highs)
    best, most, closed = least, 0, 0
    for opened in range(len(starts)):
        while closed < len(stops) and stops[closed] < starts[opened]:
            closed += 1
        if closed <= opened:
            value = min(max(wanted, starts[opened]), stops[closed])
            inside = opened + 1 - closed
            if inside > most or (inside == most and abs(value - wanted) < abs(best - wanted)):
                best, most = value, inside
    return best, most


@leaf
def slide_until_clean_m(window: Window, eye: Vector, pitch: float, yaw: float) -> float:
    """The least slide along the viewing ray that gives a safe and clean view; negative if none."""
    rules, axes = window.rules, camera_axes(pitch, yaw, 0.0)
    slide_m, open_m = 0.0, trace(window.sight.target, eye, axes[0], rules.range_m)
    while slide_m < min(open_m, rules.range_m):
        there = along(eye, axes[0], slide_m)
        if _is_good(window, there, pitch, yaw):
            return slide_m
        slide_m += _SLIDE_M / 2
    return -1.0


@leaf
def _shown(rules: Rules, lines: Floats, pitch: float, yaw: float) -> int:
    axes, shown = camera_axes(pitch, yaw, 0.0), 0
    for i in range(len(lines)):
        shown += in_frustum(rules, into(axes, row(lines, i)), 0.95)
    return shown


@leaf
def _aim(
    window: Window, patch: Ints, lines: Floats, eye: Vector, pitch: float, yaw: float
) -> tuple[float, float, int]:
    """Turn a clean view, in halving steps, to show more. Each side has its own bound: the step
    at which an obstacle would enter. `lines` is scratch."""
    rules, count, step = window.rules, 0, _AIM_RAD
    for i in patch:
        line = minus(eye, position(window.owed, i))
        lines[count, 0], lines[count, 1], lines[count, 2] = scaled(line, -1.0)
        count += faces(window.owed, window.sight.target, rules, i, line, norm(line))
    most = _shown(rules, lines[:count], pitch, yaw)
    for _ in range(_BISECTIONS):
        step /= 2.0
        for up, left in ((0.0, step), (0.0, -step), (step, 0.0), (-step, 0.0)):
            if most == count:
                break
            new_pitch = min(max(pitch + up, rules.least_pitch_rad), rules.most_pitch_rad)
            shown = _shown(rules, lines[:count], new_pitch, yaw + left)
            if shown > most and is_clean(window.sight, rules, eye, new_pitch, yaw + left):
                pitch, yaw, most = new_pitch, yaw + left, shown
    return pitch, yaw, most


@inline
def _is_good(window: Window, eye: Vector, pitch: float, yaw: float) -> bool:
    need_m = window.rules.clearance_m
    roomy = clearance(window.space, eye, need_m) >= need_m
    return roomy and is_clean(window.sight, window.rules, eye, pitch, yaw)


@kernel
def _sample(window: Window, pose: Floats, patch: Ints, anchor: Vector, half: int) -> Floats:
    """Rows of a pose, the elements it shows, and whether it stands in seen space."""
    rules, owed = window.rules, window.owed
    ups = int(2 * math.atan(rules.tan_up) / _SAMPLE_RAD) - 1
    lefts = math.ceil(2 * math.atan(rules.tan_across) / _SAMPLE_RAD) - 1
    found, count = np.empty(((2 * max(ups, 0) + 1) * (2 * lefts + 1), 7)), 0
    lows, highs, lines = np.empty(len(patch)), np.empty(len(patch)), np.empty((len(patch), 3))
    for up in range(-max(ups, 0), max(ups, 0) + 1):
        pitch = pose[PITCH] + up * _SAMPLE_RAD
        if not rules.least_pitch_rad - 1e-6 <= pitch <= rules.most_pitch_rad + 1e-6:
            continue
        for left in range(-lefts, lefts + 1):
            if (up + left + 1) & 1 == half:
                continue
            yaw = pose[YAW] + left * _SAMPLE_RAD
            axes = camera_axes(pitch, yaw, 0.0)
            far, intervals = along(anchor, axes[0], -rules.range_m), 0
            for i in patch:
                line = minus(far, position(owed, i))
                local = into(axes, minus(position(owed, i), far))
                lows[intervals] = local[0] - rules.range_m + 0.2
                highs[intervals] = slide_out_m(rules, local, -0.05)
                if highs[intervals] >= max(lows[intervals], 0.0):
                    intervals += faces(owed, window.sight.target, rules, i, line, norm(line))
            wanted_m = into(axes, minus((pose[0], pose[1], pose[2]), far))[0]
            slide_m, most = best_overlap(lows[:intervals], highs[:intervals], 0.0, wanted_m)
            # The least slide is dear to find, and the best place is often clean without it.
            for attempt in range(7 if most else 0):
                eye = along(far, axes[0], slide_m + max(attempt - 1, 0) * _SLIDE_M)
                if _is_good(window, eye, pitch, yaw):
                    aimed_pitch, aimed_yaw, shown = _aim(window, patch, lines, eye, pitch, yaw)
                    seen = is_seen(window.space.seen, eye, rules.body_m)
                    for column, value in enumerate(
                        (*eye, aimed_pitch, aimed_yaw, 1.0 * shown, 1.0 * seen)
                    ):
                        found[count, column] = value
                    count += shown > 0
                    break
                if attempt == 0:
                    least_m = least_slide_m(window.sight, rules, far, axes)
                    spans = lows[:intervals], highs[:intervals]
                    slide_m, most = best_overlap(*spans, least_m, wanted_m)
                    if most == 0:
                        break
    return found[:count]
