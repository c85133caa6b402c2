"""What a route costs, in seconds: its time, plus the prices of risk, occlusion and lost surface.

Each knot stands for one camera frame and the stretch of flight round it.
"""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import Axes, Vector, along, camera_axes, norm, row, wrapped
from fcvd.jit import inline, leaf
from fcvd.planner.owed import FULL, Owed, earn
from fcvd.planner.route import PITCH, YAW, at_knot, seconds_between
from fcvd.planner.rules import GRAVITY_MPS2, TURN_RAMP_S, Rules
from fcvd.planner.sight import CLEAN_BELOW, LEAST_SHARE, Sight, occlusion, share_in_view
from fcvd.planner.space import (
    FORBIDDEN_PER_M,
    Space,
    clearance,
    to_segment,
    unseen_price,
    unseen_sight,
)

UNSAFE, FORBIDDEN, OCCLUDED, UNSEEN = 1, 2, 4, 8  # what may be wrong with a frame
FLIGHT, VIEW, CLEAN = range(3)
OCCLUDED_PER_S = 50.0
_LOST_PER_S = 45.0
_GOOD_SHARE = 0.3  # of the frame; with less of the target in it, a second costs up to three more
_GAMBLE_PER_S = 10.0  # for looking through space that may hold anything
_LOW_PER_M_S = 1.5  # people and clutter are low down, where the lidar sees least
_COMFORT_M = 0.35  # clearance beyond the planned that is still worth a little
_PIXELS = 2.5  # of occlusion, for each e-fold drop in the chance that a frame is clean
_MOST_OCCLUSION = 60.0
_METRES_PER_RAD = 1.0  # weighs attitude against position, in missing an anchor


class Window(NamedTuple):
    """All that planning kernels know of the site, for one cycle."""

    rules: Rules
    space: Space
    sight: Sight
    owed: Owed
    # (n, 8): poses that the route should pass, then for each: the miss that is free, the miss past
    # which it gets no dearer, and the price of a metre between the two.
    anchors: Floats
    watching: bool  # frames must be clean


class Tally(NamedTuple):
    """A row for each frame."""

    costs: Floats  # (n, 3): FLIGHT, VIEW, and CLEAN: the share of its credits that count
    faults: Ints
    credits: Ints  # (n, owed elements)
    misses: Floats  # (n, anchors)


def blank_tally(window: Window, frames: int) -> Tally:
    return Tally(
        np.zeros((frames, 3)),
        np.zeros(frames, np.int64),
        np.zeros((frames, len(window.owed.ids)), np.uint8),
        np.zeros((frames, len(window.anchors))),
    )


@inline
def _place(knots: Floats, count: int, i: int) -> tuple[Vector, Vector, Vector]:
    x, y, z = at_knot(knots, count, i, 0), at_knot(knots, count, i, 1), at_knot(knots, count, i, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def _seconds(rules: Rules, knots: Floats, count: int, i: int) -> float:
    edges = seconds_between(knots, rules, max(i - 1, 0), i)
    edges += seconds_between(knots, rules, i, min(i + 1, count - 1))
    turning = max(abs(at_knot(knots, count, i, PITCH)[2]), abs(at_knot(knots, count, i, YAW)[2]))
    bend = norm(_place(knots, count, i)[2])
    cornering = max(bend / rules.accel_mps2, turning * TURN_RAMP_S / rules.turn_rps)
    return max(edges / 2.0, math.sqrt(cornering / 0.8), 1e-3)


@inline
def price_flight(window: Window, knots: Floats, count: int, i: int, tally: Tally, at: int) -> float:
    """Write the cost of flying frame `i`, its faults and its misses into row `at`."""
    rules, space = window.rules, window.space
    eye, travel, bend = _place(knots, count, i)
    pitch, yaw = at_knot(knots, count, i, PITCH), at_knot(knots, count, i, YAW)
    seconds, metres = _seconds(rules, knots, count, i), norm(travel)
    # Time counts only the slowest axis; these terms keep the others from wandering.
    cost = seconds + 0.1 * metres / rules.speed_mps
    cost += 0.1 * (abs(pitch[1]) + abs(yaw[1])) / rules.turn_rps
    rough = 0.4 * (norm(bend) / rules.step_m) ** 2
    rough += 0.1 * (pitch[2] ** 2 + yaw[2] ** 2) / rules.step_rad**2
    cost += rough * rules.step_m / rules.speed_mps

    cost += _LOW_PER_M_S * seconds * min(max(space.low_m - eye[2], 0.0), 1.5)

    faults, roomy_m = 0, rules.clearance_m + _COMFORT_M
    room_m = clearance(space, eye, roomy_m)
    if room_m < roomy_m:
        for share in (-1.0 / 3.0, 1.0 / 3.0):
            if 0 <= i + share <= count - 1:
                beside = along(along(eye, travel, share), bend, share * share / 2.0)
                room_m = clearance(space, beside, room_m) if room_m > 0.0 else room_m
        cost += 0.5 * seconds * min((roomy_m - room_m) / _COMFORT_M, 1.0) ** 2
        cost += 250.0 * max(rules.clearance_m - room_m, 0.0)
        if room_m < (rules.clearance_m + rules.least_clearance_m) / 2.0:
            cost, faults = cost + 500.0, UNSAFE
        if room_m < space.barred_below_m:  # or a leap through a pinch would beat a tight way out
            cost += 2000.0 * max(metres / rules.step_m, 1.0)
    unseen = max(
        unseen_price(space, rules, along(eye, travel, -0.25 * (i > 0)), travel, yaw[0]),
        unseen_price(space, rules, along(eye, travel, 0.25 * (i < count - 1)), travel, yaw[0]),
    )
    cost += unseen * metres
    faults |= FORBIDDEN if unseen == FORBIDDEN_PER_M else UNSEEN if unseen > 0.5 else 0

    anchors = window.anchors
    start, end = along(eye, travel, -0.5), along(eye, travel, 0.5 * (i < count - 1))
    for a in range(len(anchors)):
        apart_m = to_segment(row(anchors, a), start, end)
        off_pitch = max(abs(pitch[0] - anchors[a, PITCH]) - abs(pitch[1]) / 2.0, 0.0)
        off_yaw = max(abs(wrapped(yaw[0] - anchors[a, YAW])) - abs(yaw[1]) / 2.0, 0.0)
        aimed = anchors[a, 5] < 0.5  # an anchor with room to spare is a place, not a view
        tally.misses[at, a] = apart_m + aimed * _METRES_PER_RAD * (off_pitch + off_yaw)
    tally.costs[at, FLIGHT], tally.costs[at, VIEW], tally.costs[at, CLEAN] = cost, 0.0, 1.0
    tally.faults[at] = faults
    return cost


@inline
def _camera(rules: Rules, knots: Floats, count: int, i: int) -> tuple[float, float, float, Axes]:
    """How long frame `i` lasts, and its pitch, yaw and axes."""
    bend, seconds = _place(knots, count, i)[2], _seconds(rules, knots, count, i)
    pitch, yaw = at_knot(knots, count, i, PITCH)[0], at_knot(knots, count, i, YAW)[0]
    # The camera has no roll axis, so it banks as the vehicle speeds up sideways.
    roll = (bend[0] * math.sin(yaw) - bend[1] * math.cos(yaw)) / (seconds**2 * GRAVITY_MPS2)
    return seconds, pitch, yaw, camera_axes(pitch, yaw, roll)


@inline
def write_credits(window: Window, knots: Floats, count: int, i: int, credits: Ints) -> None:
    """What frame `i` earns if it is clean."""
    eye, travel, _ = _place(knots, count, i)
    weight = (0.5 if i in (0, count - 1) else 1.0) * (norm(travel) > 0.0)
    axes = _camera(window.rules, knots, count, i)[3]
    earn(window.owed, window.sight.target, window.rules, eye, axes, travel, weight, credits)


@inline
def price_view(
    window: Window, knots: Floats, count: int, i: int, tally: Tally, at: int, most_s: float
) -> float:
    """Write the cost of frame `i`'s view into row `at`. Past `most_s` it is not worked out."""
    rules, sight, eye = window.rules, window.sight, _place(knots, count, i)[0]
    seconds, pitch, yaw, axes = _camera(rules, knots, count, i)
    affordable = most_s / (OCCLUDED_PER_S * seconds)
    enough = _MOST_OCCLUSION if affordable > 0.99 else 0.01 - _PIXELS * math.log(1.0 - affordable)
    pixels = occlusion(sight, rules, eye, axes, 1.0, enough)
    if pixels >= enough and affordable <= 0.99:
        return most_s + 1.0
    share, hits = share_in_view(sight, rules, eye, pitch, yaw, axes)
    pixels = min(pixels / min(max(2.0 * share, 0.25), 1.0), _MOST_OCCLUSION)
    clean = math.exp(-pixels / _PIXELS)
    price = OCCLUDED_PER_S * (1.0 - clean + 0.3 * math.sqrt(pixels / _MOST_OCCLUSION))
    price += _LOST_PER_S * max(1.0 - share / LEAST_SHARE, 0.0) + 3.0 * max(
        1.0 - share / _GOOD_SHARE, 0.0
    )
    for hit in range(hits):
        price += _GAMBLE_PER_S / hits * unseen_sight(window.space, eye, row(sight.hits, hit), yaw)
    if pixels >= CLEAN_BELOW:
        tally.faults[at] |= OCCLUDED
    tally.costs[at, VIEW], tally.costs[at, CLEAN] = price * seconds, clean * (clean > 0.05)
    return price * seconds


@leaf
def shortfall(values: Floats, credits: Ints) -> float:
    """The value of the surface that these total credits leave uncovered."""
    lost = np.float32(0.0)
    for i in range(len(credits)):
        lost += values[i] * np.float32(max(np.int32(np.int32(FULL) - credits[i]), np.int32(0)))
    return lost / FULL  # type: ignore[return-value]


@inline
def miss_price(anchors: Floats, a: int, miss_m: float) -> float:
    return anchors[a, 7] * (min(max(miss_m, anchors[a, 5]), anchors[a, 6]) - anchors[a, 5])


@leaf
def _fill(window: Window, knots: Floats, tally: Tally) -> None:
    for i in range(len(knots)):
        price_flight(window, knots, len(knots), i, tally, i)
        if window.watching:
            price_view(window, knots, len(knots), i, tally, i, math.inf)
            write_credits(window, knots, len(knots), i, tally.credits[i])


@inline
def add_credits(total: Ints, tally: Tally, first: int, end: int, sign: int) -> None:
    for i in range(first, end):
        credits, share = tally.credits[i], np.int32(round(128 * tally.costs[i, CLEAN]))
        for element in range(len(total)):
            earned = np.int32(np.int32(share * np.int32(credits[element])) >> np.int32(7))
            total[element] += np.int32(np.int32(sign) * earned)


@leaf
def _sum_up(values: Floats, anchors: Floats, tally: Tally, credits: Ints) -> tuple[float, float]:
    """Add the tally's credits to `credits`, and give the shortfall and the whole cost."""
    add_credits(credits, tally, 0, len(tally.credits), 1)
    total_s = lost_s = shortfall(values, credits)
    for i in range(len(tally.costs)):
        total_s += tally.costs[i, FLIGHT] + tally.costs[i, VIEW]
    for a in range(len(anchors)):
        miss_m = math.inf
        for i in range(len(tally.misses)):
            miss_m = min(miss_m, tally.misses[i, a])
        total_s += miss_price(anchors, a, miss_m)
    return lost_s, total_s


class Survey(NamedTuple):
    route: Floats
    tally: Tally
    credits: Ints  # of each owed element, flown and planned
    shortfall_s: float
    total_s: float


def survey(window: Window, route: Floats, tally: Tally | None = None) -> Survey:
    """Price a route, or sum up the tally that it already has."""
    if tally is None:
        tally = blank_tally(window, len(route))
        _fill(window, route, tally)
    credits = window.owed.credits.copy()
    sums = _sum_up(window.owed.values, window.anchors, tally, credits)
    return Survey(route, tally, credits, *sums)
