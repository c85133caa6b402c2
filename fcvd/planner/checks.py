"""Turns a route into a schedule that has been checked as it will be flown."""

import math
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Floats
from fcvd.geometry.camera import row
from fcvd.jit import kernel, leaf
from fcvd.mapping.seen import is_seen
from fcvd.planner.course import Course
from fcvd.planner.route import MARK, YAW, on_curve
from fcvd.planner.rules import CREEP_MPS, CREEP_WITHIN_M, GRAVITY_MPS2, Rules
from fcvd.planner.space import Space, clearance, off_nominal_m
from fcvd.planner.timing import AVERAGED, PACE, PLACE, Schedule, fastest, places_along
from fcvd.planner.trajectory import STEP_S

_BACK_OFF = 0.3  # knots short of where a check failed
_FRAME_SAMPLES = 4


class Timed(NamedTuple):
    schedule: Schedule
    whole: bool  # it runs to the route's end
    creeping: bool  # within the next few knots


def timed(space: Space, rules: Rules, course: Course, route: Floats, past: Schedule) -> Timed:
    """Go on from `past` along the route, as far as there is clearance and the space was seen."""
    place, pace = past.samples[-1, PLACE], past.samples[-1, PACE]
    end = len(route) - 1.0
    if place >= end - 1e-6 and pace == 0.0:
        return Timed(past, True, False)
    places = places_along(place, end)
    unseen, barred = _unseen(space, rules, route, places)
    stop = end if barred == len(places) else places[barred] - _BACK_OFF
    marks = np.interp(places, np.arange(len(route)), route[:, MARK])
    speeds_mps = np.minimum(course.speeds_mps[np.ceil(marks - 1e-6).astype(int)], rules.speed_mps)
    speeds_mps[unseen] = np.minimum(speeds_mps[unseen], CREEP_MPS)
    while True:
        flown = places_along(place, stop)
        schedule = past.then(
            fastest(route, rules, flown, np.interp(flown, places, speeds_mps), pace)
        )
        ahead = schedule.smoothed()[len(past.samples) - AVERAGED :]
        tight = _first_tight(space, rules, ahead)
        if tight == len(ahead) or stop <= place:
            return Timed(schedule, stop == end, bool(unseen[flown[-1] >= places][:24].any()))
        stop = min(ahead[tight, PLACE], stop) - _BACK_OFF


def braked(rules: Rules, route: Floats, past: Schedule) -> Schedule:
    """Stop on the route as soon as can be."""
    place, pace = past.samples[-1, PLACE], past.samples[-1, PACE]
    if pace == 0.0:
        return past
    places = places_along(place, place)
    return past.then(fastest(route, rules, places, np.full(len(places), rules.speed_mps), pace))


def camera_frames(controls: Floats) -> Floats:
    """A frame every 0.2 s of a trajectory, with the roll that its acceleration brings."""
    poses, accelerations = controls[1:-1], np.diff(controls, 2, axis=0) / STEP_S**2
    right = accelerations[:, 0] * np.sin(poses[:, YAW]) - accelerations[:, 1] * np.cos(
        poses[:, YAW]
    )
    return np.column_stack([poses, np.arctan2(right, GRAVITY_MPS2)])[::_FRAME_SAMPLES].copy()


@kernel
def _unseen(space: Space, rules: Rules, route: Floats, places: Floats) -> tuple[np.ndarray, int]:
    """Which places were not seen, and the first of those that is off the nominal path."""
    unseen = np.zeros(len(places), np.bool_)
    for i, place in enumerate(places):
        point = (
            on_curve(route, place, 0)[0],
            on_curve(route, place, 1)[0],
            on_curve(route, place, 2)[0],
        )
        # A little less than is planned for, or every cell's corner would stop the vehicle.
        unseen[i] = not is_seen(space.seen, point, rules.body_m - 0.1)
        if unseen[i] and i > 0 and off_nominal_m(space, point) > CREEP_WITHIN_M:
            return unseen, i
    return unseen, len(places)


@leaf
def _first_tight(space: Space, rules: Rules, poses: Floats) -> int:
    """The first pose with too little clearance. From a start that has too little, it is the first
    that loses still more."""
    need_m = -math.inf
    for i in range(len(poses)):
        room_m = clearance(space, row(poses, i), rules.least_clearance_m + 0.04)
        if room_m < need_m:
            return i
        need_m = max(need_m, min(room_m - 0.03, rules.least_clearance_m))
    return len(poses)
