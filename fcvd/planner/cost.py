"""What a route costs, in seconds: its time, plus the prices of risk, occlusion and lost surface.

Each knot stands for one camera frame and the stretch of flight round it.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import GRAVITY_MPS2, Limits
from fcvd.coverage.uncovered import FULL, earn
from fcvd.geometry.camera import (
    PITCH,
    YAW,
    Axes,
    Vector,
    along,
    camera_axes,
    minus,
    norm,
    row,
    single,
    wrapped,
)
from fcvd.jit import inline, leaf
from fcvd.mapping.clearance import clearance, to_segment, unseen_price
from fcvd.mapping.foresight import lidar_covers
from fcvd.mapping.free_space import cell_seen
from fcvd.planner.knots import PROGRESS, at_knot, seconds_between
from fcvd.planner.problem import Anchors, Problem
from fcvd.visibility.landmarks import standoff_m
from fcvd.visibility.occlusion import occlusion, of_target, share_in_view
from fcvd.visibility.unseen import edge_slopes, swung, unseen_share

# What may be wrong with a frame.
UNSAFE, FORBIDDEN, OCCLUDED, UNSEEN, ASTRAY, LOST = 1, 2, 4, 8, 16, 32
DANGER = UNSAFE | FORBIDDEN
SPOILT = DANGER | OCCLUDED | LOST
FLIGHT, VIEW, CLEAN = range(3)


class KnotCosts(NamedTuple):
    """A row for each frame."""

    terms: Floats  # (n, 3): FLIGHT, VIEW, and CLEAN: the share of its credits that count
    faults: Ints
    credits: Ints  # (n, uncovered elements)
    misses: Floats  # (n, anchors)


def blank_costs(problem: Problem, frames: int) -> KnotCosts:
    return KnotCosts(
        np.zeros((frames, 3)),
        np.zeros(frames, np.int64),
        np.zeros((frames, len(problem.uncovered.ids)), np.uint8),
        np.zeros((frames, len(problem.anchors.poses))),
    )


@inline
def _place(knots: Floats, count: int, i: int) -> tuple[Vector, Vector, Vector]:
    x, y, z = at_knot(knots, count, i, 0), at_knot(knots, count, i, 1), at_knot(knots, count, i, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def _seconds(limits: Limits, knots: Floats, count: int, i: int) -> float:
    edges = seconds_between(knots, limits, max(i - 1, 0), i)
    edges += seconds_between(knots, limits, i, min(i + 1, count - 1))
    turning = max(abs(at_knot(knots, count, i, PITCH)[2]), abs(at_knot(knots, count, i, YAW)[2]))
    bend = norm(_place(knots, count, i)[2])
    cornering = max(bend / limits.accel_mps2, turning * tuning.TURN_RAMP_S / limits.turn_rps)
    return max(edges / 2.0, math.sqrt(cornering / 0.8), 1e-3)


@inline
def _off_plan_m(nominal: Floats, knot: int, eye: Vector) -> float:
    least_m = math.inf
    for i in range(max(knot - 4, 0), min(knot + 4, len(nominal)), 2):
        after = min(i + 2, len(nominal) - 1)
        least_m = min(least_m, to_segment(eye, row(nominal, i), row(nominal, after)))
    return least_m


@inline
def place_price(problem: Problem, eye: Vector, knot: int) -> float:
    """Of a second away from where a knot of the course planned it, and nearer to the target."""
    planned_m = problem.standoffs_m[knot]
    kept = standoff_m(problem.masks.landmarks, problem.limits, eye) / planned_m
    near = min(max((tuning.NEAR_FROM - kept) / tuning.NEAR_RAMP, 0.0), 1.0)
    per_m = tuning.NEAR_PER_M * near * (1.0 + tuning.NEAR_FROM - kept)
    per_m += tuning.CLOSER_PER_M * max(1.0 - kept, 0.0) ** 2
    price = per_m * problem.limits.speed_mps + tuning.FAR_PER_S * max(kept - tuning.FAR_FROM, 0.0)
    price += tuning.ABOVE_PER_S * max(eye[2] - problem.nominal[knot, 2] - 0.5, 0.0) / planned_m
    off_m = _off_plan_m(problem.nominal, knot, eye)
    return (
        price
        + tuning.OFF_PLAN_PER_S * off_m / planned_m
        + _stranding_price(problem, eye, knot, off_m)
    )


@inline
def _stranding_price(problem: Problem, eye: Vector, knot: int, off_m: float) -> float:
    """The lidar sees little below and astern. So near the end of a course, a vehicle that is off
    the plan needs room to glide back to it, unless the way is seen already."""
    planned, left_m = (
        row(problem.nominal, knot),
        (len(problem.nominal) - 1 - knot) * problem.limits.step_m,
    )
    excess_m = max(
        eye[2] - planned[2] - tuning.RETURN_GLIDE * left_m,
        0.5 * (off_m - tuning.RETURN_SLANT * left_m),
    )
    if excess_m <= 0.5 or problem.open_end:
        return 0.0
    end, seen = row(problem.nominal, len(problem.nominal) - 1), problem.space.seen
    known = cell_seen(seen, end) and cell_seen(seen, along(end, minus(eye, end), 0.35))
    return 0.0 if known else tuning.STRANDED_PER_M_S * (excess_m - 0.5)


@inline
def spoilt_chance(spoilt: float) -> float:
    """That a frame is occluded, if the map says that this share of its target is hidden."""
    low, high, one = single((tuning.SURELY_CLEAN_BELOW, tuning.SURELY_SPOILT_FROM, 1.0))
    return min(max((spoilt - low) / (high - low), one - one), one)


@inline
def framing_price(spoilt: float, share: float) -> float:
    """Of a second with this share of the target hidden, and this share of the frame on target."""
    occluded, lost, least = single(
        (tuning.OCCLUDED_PER_S, tuning.LOST_PER_S, tuning.LEAST_TARGET_SHARE)
    )
    most, slope, one = single((tuning.MOST_OCCLUSION, 0.3, 1.0))
    worse = one + slope * np.sqrt(min(spoilt / most, one))  # so that less of it is better
    good, poor, zero = single((tuning.GOOD_TARGET_SHARE, tuning.POOR_FRAMING_PER_S, 0.0))
    price = lost * max(one - share / least, zero) + poor * max(one - share / good, zero)
    return price + occluded * spoilt_chance(spoilt) * worse


@inline
def gamble_price(problem: Problem, eye: Vector, line: Vector, yaw: float) -> float:
    """Of a second in which every line of sight is as unseen as this one. What the lidar will see
    on the way there costs nothing."""
    unseen = unseen_share(problem.occluders.sight, eye, line, tuning.FURTHER_SHARE)
    if unseen == 0.0 or lidar_covers(problem.space.lidar, line, yaw):
        return 0.0
    return tuning.GAMBLE_PER_S * unseen


@inline
def _unseen_view_price(problem: Problem, eye: Vector, pitch: float, yaw: float, hits: int) -> float:
    """Of a second, by the lines in `occluders.hits`, each swung to the frame's bottom and top."""
    occluders, price = problem.occluders, 0.0
    for slope in edge_slopes(problem.limits, pitch):
        for hit in range(hits):
            line = swung(occluders, eye, row(occluders.hits, hit), slope)
            price += gamble_price(problem, eye, line, yaw) / (2 * hits)
    return price


@inline
def price_flight(
    problem: Problem, knots: Floats, count: int, i: int, costs: KnotCosts, at: int
) -> float:
    """Write the cost of flying frame `i`, its faults and its misses into row `at`."""
    limits, space = problem.limits, problem.space
    eye, travel, bend = _place(knots, count, i)
    pitch, yaw = at_knot(knots, count, i, PITCH), at_knot(knots, count, i, YAW)
    seconds, metres = _seconds(limits, knots, count, i), norm(travel)
    cost = seconds + tuning.IDLE_AXIS_SHARE * metres / limits.speed_mps
    cost += tuning.IDLE_AXIS_SHARE * (abs(pitch[1]) + abs(yaw[1])) / limits.turn_rps
    rough = tuning.BEND_SHARE * (norm(bend) / limits.step_m) ** 2
    rough += tuning.TWIST_SHARE * (pitch[2] ** 2 + yaw[2] ** 2) / limits.step_rad**2
    cost += rough * limits.step_m / limits.speed_mps

    braking_m = max(i - problem.entry_place - 0.5, 0.0) * limits.step_m
    squared = problem.entry_mps**2 - 2.0 * tuning.BRAKING_SHARE * limits.accel_mps2 * braking_m
    if squared > 0.0:
        too_fast = math.sqrt(squared) * seconds / (metres + 1e-6) - tuning.LIMIT_SLACK
        cost += tuning.TOO_FAST_PER_KNOT * min(max(too_fast, 0.0), 3.0)
    cost += tuning.LOW_PER_M_S * seconds * min(max(space.low_m - eye[2], 0.0), 1.5)

    faults, roomy_m = 0, limits.clearance_m + tuning.COMFORT_M
    room_m = clearance(space, eye, roomy_m)
    if room_m < roomy_m:
        for share in (-1.0 / 3.0, 1.0 / 3.0):
            if 0 <= i + share <= count - 1:
                beside = along(along(eye, travel, share), bend, share * share / 2.0)
                room_m = clearance(space, beside, room_m) if room_m > 0.0 else room_m
        cost += tuning.CLOSE_PER_S * seconds * min((roomy_m - room_m) / tuning.COMFORT_M, 1.0) ** 2
        cost += tuning.TIGHT_PER_M * max(limits.clearance_m - room_m, 0.0)
        if room_m < (limits.clearance_m + limits.least_clearance_m) / 2.0:
            cost, faults = cost + tuning.UNSAFE_PER_KNOT, UNSAFE
        if room_m < space.barred_below_m:
            cost += tuning.BARRED_PER_KNOT * max(metres / limits.step_m, 1.0)
    unseen = max(
        unseen_price(space, limits, along(eye, travel, -0.25 * (i > 0)), travel, yaw[0]),
        unseen_price(space, limits, along(eye, travel, 0.25 * (i < count - 1)), travel, yaw[0]),
    )
    cost += unseen * metres
    faults |= FORBIDDEN if unseen == tuning.FORBIDDEN_PER_M else UNSEEN if unseen > 0.5 else 0
    if problem.watching:
        knot = min(round(knots[i, PROGRESS]), len(problem.nominal) - 1)
        askew = abs(pitch[0] - problem.nominal[knot, PITCH])
        askew += abs(wrapped(yaw[0] - problem.nominal[knot, YAW]))
        astray = place_price(problem, eye, knot) + tuning.ASKEW_PER_S * askew**2
        cost += astray * seconds
        faults |= ASTRAY if astray > tuning.ASTRAY_FROM_PER_S else 0

    anchors = problem.anchors
    start, end = along(eye, travel, -0.5), along(eye, travel, 0.5 * (i < count - 1))
    for a in range(len(anchors.poses)):
        apart_m = to_segment(row(anchors.poses, a), start, end)
        off_pitch = max(abs(pitch[0] - anchors.poses[a, PITCH]) - abs(pitch[1]) / 2.0, 0.0)
        off_yaw = max(abs(wrapped(yaw[0] - anchors.poses[a, YAW])) - abs(yaw[1]) / 2.0, 0.0)
        costs.misses[at, a] = apart_m + tuning.ANCHOR_M_PER_RAD * (off_pitch + off_yaw)
    costs.terms[at, FLIGHT], costs.terms[at, VIEW], costs.terms[at, CLEAN] = cost, 0.0, 1.0
    costs.faults[at] = faults
    return cost


@inline
def _camera(limits: Limits, knots: Floats, count: int, i: int) -> tuple[float, float, float, Axes]:
    """How long frame `i` lasts, and its pitch, yaw and axes."""
    bend, seconds = _place(knots, count, i)[2], _seconds(limits, knots, count, i)
    pitch, yaw = at_knot(knots, count, i, PITCH)[0], at_knot(knots, count, i, YAW)[0]
    # The camera has no roll axis, so it banks as the vehicle speeds up sideways.
    roll = (bend[0] * math.sin(yaw) - bend[1] * math.cos(yaw)) / (seconds**2 * GRAVITY_MPS2)
    return seconds, pitch, yaw, camera_axes(pitch, yaw, roll)


@inline
def write_credits(problem: Problem, knots: Floats, count: int, i: int, credits: Ints) -> None:
    """What frame `i` earns if it is clean."""
    eye, travel, _ = _place(knots, count, i)
    weight = (0.5 if i in (0, count - 1) else 1.0) * (norm(travel) > 0.0)
    axes = _camera(problem.limits, knots, count, i)[3]
    earn(
        problem.uncovered,
        problem.occluders.target,
        problem.limits,
        eye,
        axes,
        travel,
        weight,
        credits,
    )


@inline
def price_view(
    problem: Problem, knots: Floats, count: int, i: int, costs: KnotCosts, at: int, most_s: float
) -> float:
    """Write the cost of frame `i`'s view into row `at`. Past `most_s` it is not worked out."""
    limits, occluders, eye = problem.limits, problem.occluders, _place(knots, count, i)[0]
    seconds, pitch, yaw, axes = _camera(limits, knots, count, i)
    hopeless = most_s < tuning.OCCLUDED_PER_S * seconds
    enough = tuning.SURELY_SPOILT_FROM if hopeless else tuning.MOST_OCCLUSION
    hidden = occlusion(occluders, limits, eye, axes, 1.0, enough)
    if hopeless and hidden >= enough:
        return most_s + 1.0
    share, hits = share_in_view(occluders, limits, eye, pitch, yaw, axes)
    spoilt = hidden / of_target(share)
    price = framing_price(spoilt, share)
    price += _unseen_view_price(problem, eye, pitch, yaw, hits)
    costs.faults[at] |= OCCLUDED * (spoilt >= tuning.CLEAN_BELOW)
    costs.faults[at] |= LOST * (share < tuning.LEAST_TARGET_SHARE / 2)
    costs.terms[at, VIEW] = price * seconds
    costs.terms[at, CLEAN] = 1.0 - spoilt_chance(spoilt)
    return price * seconds


@leaf
def shortfall(values: Floats, credits: Ints) -> float:
    """The value of the surface that these total credits leave uncovered."""
    lost = np.float32(0.0)
    for i in range(len(credits)):
        lost += values[i] * np.float32(max(np.int32(np.int32(FULL) - credits[i]), np.int32(0)))
    return lost / FULL  # type: ignore[return-value]


@inline
def miss_price(anchors: Anchors, a: int, miss_m: float) -> float:
    free_m = tuning.ANCHOR_FREE_M
    return anchors.price_per_m[a] * (min(max(miss_m, free_m), tuning.ANCHOR_MOST_M) - free_m)


@inline
def add_credits(total: Ints, costs: KnotCosts, first: int, end: int, sign: int) -> None:
    for i in range(first, end):
        credits, share = costs.credits[i], np.int32(round(128 * costs.terms[i, CLEAN]))
        for element in range(len(total)):
            earned = np.int32(np.int32(share * np.int32(credits[element])) >> np.int32(7))
            total[element] += np.int32(np.int32(sign) * earned)
