"""Turns a route into a schedule that has been checked as it will be flown."""

import math
from typing import NamedTuple

import numpy as np

from fcvd import tuning
from fcvd.arrays import Bools, Floats
from fcvd.config.limits import GRAVITY_MPS2, Limits
from fcvd.geometry.camera import ROLL, YAW, along, minus, norm, row
from fcvd.jit import kernel, leaf
from fcvd.mapping.clearance import Space, clearance, off_path_m
from fcvd.mapping.free_space import seen_room_m
from fcvd.planner.knots import PROGRESS, on_curve, seconds_between
from fcvd.planner.problem import Problem
from fcvd.planner.trajectory.coasting import coasting_speeds_mps
from fcvd.planner.trajectory.spline import STEP_S
from fcvd.planner.trajectory.timing import PACE, PLACE, Schedule, fastest, places_along

_BACK_OFF = 0.3  # knots short of where a check failed
_WORTH_MOVING = 0.8  # knots, from rest; for less, a look is the better move
_CELL_SLACK_M = 0.06  # by which the room in a straight tube of cells wavers
_FRAME_SAMPLES = 4


class Timed(NamedTuple):
    schedule: Schedule
    whole: bool  # it runs to the route's end
    creeping: bool = False  # within the next few knots
    barred: bool = False  # the vehicle must stay at rest
    flyable: bool = True  # it keeps every limit, and stops before whatever it must


def timed(problem: Problem, knots: Floats, nominal_mps: Floats, past: Schedule) -> Timed:
    """Go on along the route, as far as there is clearance and the space was seen."""
    space, limits = problem.space, problem.limits
    place, pace = past.samples[-1, PLACE], past.samples[-1, PACE]
    end = len(knots) - 1.0
    if place >= end - 1e-6 and pace == 0.0:
        return Timed(past, True)
    places = places_along(place, end)
    points, unseen, barred = _unseen(space, limits, knots, places, problem.creeps)
    stop = end if barred == len(places) else places[barred] - _BACK_OFF
    if pace == 0.0 and stop < min(end, place + _WORTH_MOVING):
        return Timed(past, False, barred=True)
    reached = max(barred + 1, 2)
    unseen, places = unseen[:reached], places[:reached]
    if unseen[near := unseen.argmax()] and math.dist(points[near], points[0]) < tuning.STAY_SLOW_M:
        unseen[:near] = True
    progress = np.interp(places, np.arange(len(knots)), knots[:, PROGRESS])
    speeds_mps = np.minimum(nominal_mps[np.ceil(progress - 1e-6).astype(int)], limits.speed_mps)
    speeds_mps = np.minimum(speeds_mps, coasting_speeds_mps(space.solid, limits, knots, places))
    speeds_mps[unseen] = np.minimum(speeds_mps[unseen], tuning.CREEP_MPS)
    while True:
        flown = places_along(place, stop)
        samples = fastest(knots, limits, flown, np.interp(flown, places, speeds_mps), pace)
        schedule = past.then(samples)
        ahead = schedule.after(past)
        tight = _first_tight(space, limits, ahead)
        if tight == len(ahead) or stop <= place:
            break
        stop = min(ahead[tight, PLACE], stop) - _BACK_OFF
    stops = tight == len(ahead) and samples[-1, PLACE] <= max(stop, place) + _BACK_OFF
    creeping = bool(unseen[flown[-1] >= places][:24].any())
    flyable = stops and keeps_limits(
        limits, schedule.smoothed[len(past.samples) - past.averaged - 2 :]
    )
    return Timed(
        schedule, stop == end, creeping, bool(pace == 0.0 and stop <= place), bool(flyable)
    )


@leaf
def keeps_limits(limits: Limits, controls: Floats) -> bool:
    """Of speed, turn rate and acceleration. Smoothing has bounded the jerk by that last."""
    most_s = tuning.LIMIT_SLACK * STEP_S
    for i in range(1, len(controls) - 1):
        step = minus(row(controls, i + 1), row(controls, i))
        bend = minus(step, minus(row(controls, i), row(controls, i - 1)))
        if seconds_between(controls, limits, i, i + 1) > most_s:
            return False
        if norm(bend) > limits.accel_mps2 * most_s * STEP_S:
            return False
    return True


def braked(limits: Limits, knots: Floats, past: Schedule) -> Schedule:
    """Stop on the route as soon as can be."""
    place, pace = past.samples[-1, PLACE], past.samples[-1, PACE]
    if pace == 0.0:
        return past
    places = places_along(place, place)
    return past.then(fastest(knots, limits, places, np.full(len(places), limits.speed_mps), pace))


@kernel
def camera_frames(controls: Floats) -> Floats:
    """A frame every 0.2 s of a trajectory, with the roll that its acceleration brings."""
    frames = np.empty((max(len(controls) + _FRAME_SAMPLES - 3, 0) // _FRAME_SAMPLES, 6))
    for frame in range(len(frames)):
        i = 1 + frame * _FRAME_SAMPLES
        for column in range(5):
            frames[frame, column] = controls[i, column]
        before, after = minus(row(controls, i - 1), row(controls, i)), row(controls, i + 1)
        x, y, _ = along(before, minus(after, row(controls, i)), 1.0)
        right = x * math.sin(controls[i, YAW]) - y * math.cos(controls[i, YAW])
        frames[frame, ROLL] = math.atan2(right / STEP_S**2, GRAVITY_MPS2)
    return frames


@kernel
def _unseen(
    space: Space, limits: Limits, knots: Floats, places: Floats, creeps: bool
) -> tuple[Floats, Bools, int]:
    """The point at each place, those that are crept through, and the first that is barred. Where
    the ball has outgrown what was seen round the start, the vehicle may leave by a way as wide.
    It stops only where it has lost no room, or plan after plan would inch into the unseen."""
    points, unseen = np.empty((len(places), 3)), np.zeros(len(places), np.bool_)
    barred, best_m, roomy = len(places), 0.0, 0
    for i, place in enumerate(places):
        x, y, z = on_curve(knots, place, 0), on_curve(knots, place, 1), on_curve(knots, place, 2)
        points[i, 0], points[i, 1], points[i, 2] = point = x[0], y[0], z[0]
        if barred < len(places):
            continue
        room_m = seen_room_m(space.seen, point, limits.least_body_m + _CELL_SLACK_M)
        need_m = min(max(best_m - _CELL_SLACK_M, limits.radius_m + 0.05), limits.least_body_m)
        best_m = max(best_m, room_m)
        if creeps and off_path_m(space.creepable, point) <= tuning.CREEP_WITHIN_M:
            unseen[i], roomy = room_m < limits.least_body_m, i
        elif room_m >= min(best_m, limits.least_body_m):
            roomy = i
        elif room_m < need_m and norm(minus(point, row(points, 0))) > 0.02:
            barred = roomy + 1
    return points, unseen, barred


@leaf
def _first_tight(space: Space, limits: Limits, poses: Floats) -> int:
    """Where the poses begin to have too little clearance. From a start that has too little, a
    slight loss is allowed only if it is made good, so no plan ends further in than it began."""
    best_m, losing_from = -math.inf, 0
    for i in range(len(poses)):
        room_m = clearance(space, row(poses, i), limits.least_clearance_m + 0.04)
        if room_m < min(best_m - 0.03, limits.least_clearance_m):
            return losing_from
        if room_m >= min(best_m, limits.least_clearance_m):
            losing_from = i + 1
        best_m = max(best_m, room_m)
    return len(poses)
