"""Clean viewpoints for a patch of the target: sample directions, slide along each, then aim."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.parallax import in_frustum
from fcvd.coverage.uncovered import earn, faces, position, uncovered_of, within
from fcvd.geometry.camera import (
    PITCH,
    YAW,
    Axes,
    Vector,
    along,
    camera_axes,
    into,
    minus,
    norm,
    row,
    scaled,
)
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.clearance import clearance
from fcvd.mapping.free_space import is_seen
from fcvd.planner.budget import Budget
from fcvd.planner.cost import place_price
from fcvd.planner.knots import PROGRESS
from fcvd.planner.problem import Problem
from fcvd.visibility.groups import AREA, WIDE
from fcvd.visibility.occlusion import (
    Occluders,
    flag_groups,
    hides_target,
    is_clean,
    is_unoccluded,
    margin_m,
    side_scales,
)

_MOST_PATCH = 80  # elements; a larger patch is thinned
_AIM_RAD = math.radians(24.0)
_BISECTIONS = 3
_SLIVER_M2 = 0.02  # a group with less is left to the exact test
_SLIDE_M = 0.3  # steps by which a view that is unsafe or not clean slides on


class Candidates(NamedTuple):
    poses: Floats  # (n, 5), each safe and clean
    shown: Floats  # the share of the patch that each shows
    price_s: Floats  # for standing in unseen space, or off the plan


def candidates(
    problem: Problem, pose: Floats, patch: Ints, budget: Budget, half: int = -1
) -> Candidates:
    """Views of the elements `patch` from directions about that of `pose`; with `half` 0 or 1,
    from every other one."""
    budget.spend(tuning.WORK_PER_SAMPLING // (1 if half < 0 else 2))
    patch = np.ascontiguousarray(patch[:: len(patch) // _MOST_PATCH + 1])
    points = np.ascontiguousarray(problem.uncovered.points[:, patch].T, np.float64)
    found = _sample(problem, np.ascontiguousarray(pose), patch, geometric_median(points), half)
    poses, shown, price_s = np.hsplit(found, [5, 6])
    return Candidates(poses.copy(), shown[:, 0] / len(patch), price_s[:, 0].copy())


def replacement(problem: Problem, viewpoint: Floats, budget: Budget) -> Floats | None:
    """For one viewpoint alone: the clean view that best trades its surface against the shift."""
    limits, points = problem.limits, problem.elements.points
    near = within(points, np.arange(len(points)), viewpoint[None], 1.5 * limits.range_m)
    problem = problem._replace(uncovered=uncovered_of(problem.elements, near))  # covered or not
    if len(patch := in_view(problem, viewpoint)) == 0:
        return None
    found = candidates(problem, viewpoint, patch, budget)
    if len(found.poses) == 0:
        return None
    shift_m = np.linalg.norm(found.poses[:, :3] - viewpoint[:3], axis=1)
    shift_m += found.price_s * limits.speed_mps
    score = found.shown - tuning.SHIFT_WORTH * shift_m / limits.range_m
    return np.append(found.poses[np.argmax(score)], viewpoint[PROGRESS])


def in_view(problem: Problem, pose: Floats) -> Ints:
    """The uncovered elements that a pose would show with no obstacle in the way."""
    credits, target = np.zeros(len(problem.uncovered.ids), np.uint8), problem.occluders.target
    axes, still = camera_axes(pose[PITCH], pose[YAW], 0.0), (0.0, 0.0, 0.0)
    earn(problem.uncovered, target, problem.limits, tuple(pose[:3]), axes, still, 1.0, credits)
    return np.flatnonzero(credits)


def is_qualified(problem: Problem, pose: Floats) -> bool:
    return bool(which_qualified(problem, pose[None])[0])


@kernel
def which_qualified(problem: Problem, poses: Floats) -> Bools:
    """Which poses are safe and unoccluded."""
    limits, qualified = problem.limits, np.zeros(len(poses), np.bool_)
    for i in range(len(poses)):
        if clearance(problem.space, row(poses, i), limits.clearance_m) >= limits.clearance_m:
            pitch, yaw = poses[i, PITCH], poses[i, YAW]
            qualified[i] = is_unoccluded(problem.occluders, limits, row(poses, i), pitch, yaw)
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
def slide_out_m(limits: Limits, local: Vector, spare_m: float) -> float:
    """How far the camera must move forward for a point to lie `spare_m` outside one side plane."""
    scales = side_scales(limits)
    across = (abs(local[1]) - spare_m / scales[0]) / limits.tan_across
    return local[0] - max(across, (abs(local[2]) - spare_m / scales[1]) / limits.tan_up)


@leaf
def least_slide_m(occluders: Occluders, limits: Limits, eye: Vector, axes: Axes) -> float:
    """The slide along the viewing ray that expels every occluder (paper, Eq. 10)."""
    flag_groups(occluders, limits, eye, axes)
    flags, near, least_m = occluders.flags.view(np.uint8), occluders.near, 0.0
    for group in range(near.shape[1]):
        if not flags[group] or near[AREA, group] < _SLIVER_M2:
            continue
        point = near[0, group] * 1.0, near[1, group] * 1.0, near[2, group] * 1.0
        local = into(axes, minus(point, eye))
        slide_m = slide_out_m(limits, local, near[WIDE, group] + 0.7 * margin_m(1.0))
        if slide_m > least_m + 0.05 and 0.0 < local[0] < limits.range_m:
            # Seen from where it is about to leave, it may be beside the target.
            there = along(eye, axes[0], max(min(slide_m, local[0]) - 1.0, 0.0))
            limit = limits.range_m / into(axes, minus(point, there))[0]
            if hides_target(occluders, there, point, limit):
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
def _shown(limits: Limits, lines: Floats, pitch: float, yaw: float) -> int:
    axes, shown = camera_axes(pitch, yaw, 0.0), 0
    for i in range(len(lines)):
        shown += in_frustum(limits, into(axes, row(lines, i)), 0.95)
    return shown


@leaf
def _aim(
    problem: Problem, patch: Ints, lines: Floats, eye: Vector, pitch: float, yaw: float
) -> tuple[float, float, int]:
    """Turn a clean view, in halving steps, to show more. Each side has its own bound: the step
    at which an obstacle would enter. `lines` is scratch."""
    limits, count, step = problem.limits, 0, _AIM_RAD
    for i in patch:
        line = minus(eye, position(problem.uncovered, i))
        lines[count, 0], lines[count, 1], lines[count, 2] = scaled(line, -1.0)
        count += faces(problem.uncovered, problem.occluders.target, limits, i, line, norm(line))
    most = _shown(limits, lines[:count], pitch, yaw)
    for _ in range(_BISECTIONS):
        step /= 2.0
        for up, left in ((0.0, step), (0.0, -step), (step, 0.0), (-step, 0.0)):
            if most == count:
                break
            new_pitch = min(max(pitch + up, limits.least_pitch_rad), limits.most_pitch_rad)
            shown = _shown(limits, lines[:count], new_pitch, yaw + left)
            if shown > most and is_clean(problem.occluders, limits, eye, new_pitch, yaw + left):
                pitch, yaw, most = new_pitch, yaw + left, shown
    return pitch, yaw, most


@inline
def _is_good(problem: Problem, eye: Vector, pitch: float, yaw: float) -> bool:
    need_m = problem.limits.clearance_m
    roomy = clearance(problem.space, eye, need_m) >= need_m
    return roomy and is_clean(problem.occluders, problem.limits, eye, pitch, yaw)


@leaf
def _knot_beside(problem: Problem, eye: Vector) -> int:
    """The nearest of the course's knots beside the route."""
    beside, best, least_m = problem.space.nominal, 0, math.inf
    for i in range(len(beside)):
        apart_m = norm(minus(row(beside, i), eye))
        if apart_m < least_m:
            best, least_m = i, apart_m
    return int(beside[best, PROGRESS])


@kernel
def _sample(problem: Problem, pose: Floats, patch: Ints, anchor: Vector, half: int) -> Floats:
    """Rows of a pose, the elements it shows, and its price."""
    limits, uncovered = problem.limits, problem.uncovered
    ups = int(2 * math.atan(limits.tan_up) / tuning.SAMPLE_RAD) - 1
    lefts = math.ceil(2 * math.atan(limits.tan_across) / tuning.SAMPLE_RAD) - 1
    found, count = np.empty(((2 * max(ups, 0) + 1) * (2 * lefts + 1), 7)), 0
    lows, highs, lines = np.empty(len(patch)), np.empty(len(patch)), np.empty((len(patch), 3))
    for up in range(-max(ups, 0), max(ups, 0) + 1):
        pitch = pose[PITCH] + up * tuning.SAMPLE_RAD
        if not limits.least_pitch_rad - 1e-6 <= pitch <= limits.most_pitch_rad + 1e-6:
            continue
        for left in range(-lefts, lefts + 1):
            if (up + left + 1) & 1 == half:
                continue
            yaw = pose[YAW] + left * tuning.SAMPLE_RAD
            axes = camera_axes(pitch, yaw, 0.0)
            far, intervals = along(anchor, axes[0], -limits.range_m), 0
            for i in patch:
                line = minus(far, position(uncovered, i))
                local = into(axes, minus(position(uncovered, i), far))
                lows[intervals] = local[0] - limits.range_m + 0.2
                highs[intervals] = slide_out_m(limits, local, -0.05)
                if highs[intervals] >= max(lows[intervals], 0.0):
                    intervals += faces(
                        uncovered, problem.occluders.target, limits, i, line, norm(line)
                    )
            wanted_m = into(axes, minus((pose[0], pose[1], pose[2]), far))[0]
            slide_m, most = best_overlap(lows[:intervals], highs[:intervals], 0.0, wanted_m)
            # The least slide is dear to find, and the best place is often clean without it.
            for attempt in range(7 if most else 0):
                eye = along(far, axes[0], slide_m + max(attempt - 1, 0) * _SLIDE_M)
                if _is_good(problem, eye, pitch, yaw):
                    aimed_pitch, aimed_yaw, shown = _aim(problem, patch, lines, eye, pitch, yaw)
                    price_s = tuning.VIEW_LASTS_S * place_price(
                        problem, eye, _knot_beside(problem, eye)
                    )
                    price_s += tuning.UNSEEN_VIEW_S * (
                        not is_seen(problem.space.seen, eye, limits.body_m)
                    )
                    for column, value in enumerate(
                        (*eye, aimed_pitch, aimed_yaw, 1.0 * shown, price_s)
                    ):
                        found[count, column] = value
                    count += shown > 0
                    break
                if attempt == 0:
                    least_m = least_slide_m(problem.occluders, limits, far, axes)
                    spans = lows[:intervals], highs[:intervals]
                    slide_m, most = best_overlap(*spans, least_m, wanted_m)
                    if most == 0:
                        break
    return found[:count]
