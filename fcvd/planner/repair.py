"""Builds a spoilt stretch of the route anew: replace its bad viewpoints, order, and connect."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fcvd.arrays import Bools, Floats
from fcvd.geometry.camera import camera_axes
from fcvd.planner.costs import FORBIDDEN, OCCLUDED, UNSAFE, Survey, Window
from fcvd.planner.cycle import Cycle
from fcvd.planner.messages import Leg
from fcvd.planner.ordering import MOST_FREE, best_order, travel_seconds
from fcvd.planner.owed import earn
from fcvd.planner.route import MARK, PITCH, YAW, joined
from fcvd.planner.search import Demand
from fcvd.planner.space import nearest_safe
from fcvd.planner.viewpoints import slide_until_clean_m, which_qualified

DANGER = UNSAFE | FORBIDDEN
_SHIFT_WORTH = 0.35  # the share of a view's surface that a shift by the camera's range outweighs
_UNSEEN_WORTH = 0.2
_LEAST_PATCH = 8


class Views(NamedTuple):
    poses: Floats  # knots, in the nominal order
    free: Bools  # those that may be reordered


# Gives the views to fly, from the knot before and the nominal poses that follow. The last of those
# is where the stretch ends; it gets a view only if the flag is set.
Chooser = Callable[[Cycle, Floats, Floats, bool], Views]


def _danger_ahead(cycle: Cycle, current: Survey) -> np.ndarray:
    return current.tally.faults[cycle.frozen - 1 :] & DANGER


def in_danger(cycle: Cycle, current: Survey) -> bool:
    return bool(_danger_ahead(cycle, current).any())


def leads_out(cycle: Cycle, current: Survey) -> bool:
    """Whether the route is safe once it has left a start that has too little clearance."""
    danger = _danger_ahead(cycle, current)
    tight_start = np.cumprod(danger[:-1] == UNSAFE).sum()
    return not danger[tight_start:].any()


def is_qualified(window: Window, pose: Floats) -> bool:
    return bool(which_qualified(window, pose[None])[0])


def made_safe(window: Window, station: Floats) -> Floats | None:
    place = nearest_safe(window.space, window.rules, tuple(station[:3]), 4.0)
    return None if np.isnan(place[0]) else np.append(place, station[3:])


def safe_views(cycle: Cycle, before: Floats, stations: Floats, to_end: bool) -> Views:
    """The collision-only choice: each viewpoint at the nearest safe place."""
    stations = stations if to_end else stations[:-1]
    moved = [pose for station in stations if (pose := made_safe(cycle.window, station)) is not None]
    return Views(np.reshape(moved, (-1, 6)), np.zeros(len(moved), np.bool_))


def clean_views(cycle: Cycle, before: Floats, stations: Floats, to_end: bool) -> Views:
    """Each qualified viewpoint, and for each other the best clean one (paper, Eq. 14)."""
    poses, free = [], []
    for i, station in enumerate(stations if to_end else stations[:-1]):
        qualified = is_qualified(cycle.window, station)
        view = station if qualified else made_safe(cycle.window, station)
        if not qualified and (view is None or not is_qualified(cycle.window, view)):
            view = _replacement(cycle, before, station)
        if view is None and i == len(stations) - 1:
            view = made_safe(cycle.window, station)
        if view is not None:
            poses.append(before := view)
            free.append(not qualified)
    return Views(np.reshape(poses, (-1, 6)), np.array(free, np.bool_))


def slid_views(cycle: Cycle, before: Floats, stations: Floats, to_end: bool) -> Views:
    """A way through between the obstacles and the target: poses all along the nominal path, each
    slid forward until it is clean. Views that show more often lie where no clean way joins them."""
    knots, last = cycle.course.knots, round(stations[-1, MARK])
    tilt, turn = cycle.random.normal(0.0, (0.2, 0.15))
    rules, poses = cycle.window.rules, []
    for mark in range(last if to_end else last - 3, int(before[MARK]) + 2, -3):
        pose = knots[mark] + (0, 0, 0, tilt, turn, 0)
        pose[PITCH] = min(max(pose[PITCH], rules.least_pitch_rad), rules.most_pitch_rad)
        slide_m = slide_until_clean_m(cycle.window, tuple(pose[:3]), pose[PITCH], pose[YAW])
        if slide_m >= 0.0:
            pose[:3] += slide_m * np.array(camera_axes(pose[PITCH], pose[YAW], 0.0)[0])
            poses.append(pose)
    return Views(np.reshape(poses[::-1], (-1, 6)), np.zeros(len(poses), np.bool_))


def in_view(window: Window, pose: Floats) -> np.ndarray:
    """The owed elements that a pose would show with no obstacle in the way."""
    credits = np.zeros(len(window.owed.ids), np.uint8)
    axes, still = camera_axes(pose[PITCH], pose[YAW], 0.0), (0.0, 0.0, 0.0)
    earn(window.owed, window.sight.target, window.rules, tuple(pose[:3]), axes, still, 1.0, credits)
    return np.flatnonzero(credits)


def _replacement(cycle: Cycle, before: Floats, station: Floats) -> Floats | None:
    window, rules = cycle.window, cycle.window.rules
    if len(patch := in_view(window, station)) < _LEAST_PATCH:
        window = window._replace(owed=cycle.surveyor.all_near(station, 1.5 * rules.range_m))
        patch = in_view(window, station)
    if len(patch) == 0 or cycle.expired():
        return None
    found = cycle.views_of(window, station, patch)
    if len(found.poses) == 0:
        return None
    shift_s = travel_seconds(np.array([before, station]), found.poses, rules).sum(axis=0)
    score = found.shown - _SHIFT_WORTH * shift_s * rules.speed_mps / rules.range_m
    score -= _UNSEEN_WORTH * ~found.seen
    # A little chance, so that a stretch that stays spoilt is tried in other ways.
    score += 0.04 * cycle.random.standard_normal(len(score))
    return np.append(found.poses[np.argmax(score)], station[MARK])


def repaired(
    cycle: Cycle, current: Survey, choose: Chooser, demands: tuple[Demand, ...]
) -> Survey | None:
    """A route with one spoilt stretch built anew, or None if there is none or no way was found."""
    route, faults = current.route, current.tally.faults
    danger = in_danger(cycle, current)
    spoilt = np.flatnonzero(faults & (DANGER if danger else OCCLUDED))
    spoilt = spoilt[spoilt >= cycle.frozen - danger]
    if len(spoilt) == 0 or cycle.frozen >= len(route):
        return None
    # The nearest trouble has the fewest tries left.
    middle = spoilt[0] if danger or cycle.random.random() < 0.5 else cycle.random.choice(spoilt)
    first, last = _stretch(cycle, faults, middle)
    if not danger:  # the present route is safe, so one that ignores the view gains nothing
        demands = tuple(demand for demand in demands if demand is not Demand.SAFE_ONLY)
    rival_s = math.inf if danger else current.total_s
    return rebuilt(cycle, route, first, last, choose, demands, rival_s)


def rebuilt(
    cycle: Cycle,
    route: Floats,
    first: int,
    last: int,
    choose: Chooser,
    demands: tuple[Demand, ...],
    rival_s: float = math.inf,
) -> Survey | None:
    """The route with new knots between `first` and `last`. The route's own end is chosen anew."""
    ends_route = last == len(route) - 1
    stations, end_mark = cycle.course.stations, round(route[last, MARK])
    between = stations[(stations > route[first, MARK] + 1.5) & (stations < end_mark - 1.5)]
    if cycle.course.leg is not Leg.SCAN:
        between = between[:0]  # only the end matters
    views = choose(
        cycle, route[first], cycle.course.knots[np.append(between, end_mark)], ends_route
    )
    goals = list(_ordered(cycle, route[first], views, None if ends_route else route[last]))
    if not goals or (ends_route and goals[-1][MARK] != end_mark):
        return None

    # A view on the way that has no clean way to it is dropped, or on other tries reached anyhow.
    built, insist = route[: first + 1], cycle.random.random() < 0.5
    for i, goal in enumerate(goals):
        needed = i == len(goals) - 1
        longer = cycle.extended(built, goal, demands if needed or insist else demands[:1])
        if longer is None and needed:
            return None
        built = built if longer is None else longer
    changed_to = len(built)
    built = joined(built, route[last + 1 :])
    built[:, MARK] = np.maximum.accumulate(built[:, MARK])
    built[-1, MARK] = route[-1, MARK]
    return cycle.polished(built, first - 1, changed_to + 1, rival_s)


def _stretch(cycle: Cycle, faults: np.ndarray, middle: int) -> tuple[int, int]:
    """The sound knots some way before and after a spoilt one."""
    before, after = cycle.random.integers(2, 10, 2) * cycle.effort
    first, last = max(middle - before, cycle.frozen - 1), min(middle + after, len(faults) - 1)
    while first > cycle.frozen - 1 and faults[first] & (DANGER | OCCLUDED):
        first -= 1
    while last < len(faults) - 1 and (faults[last - 1 : last + 2] & (DANGER | OCCLUDED)).any():
        last += 1
    return first, last


def _ordered(cycle: Cycle, start: Floats, views: Views, goal: Floats | None) -> Floats:
    """The views in the quickest order, and then `goal`. Without one, the last view stays last."""
    poses = np.vstack([start, views.poses] if goal is None else [start, views.poses, goal])
    free = np.zeros(len(poses), np.bool_)
    free[1 : 1 + len(views.free)] = views.free
    free[-1] = False
    free &= np.cumsum(free) <= MOST_FREE
    poses = np.concatenate([poses[~free], poses[free]])
    seconds = travel_seconds(poses, poses, cycle.window.rules)
    return poses[best_order(seconds, int(np.sum(~free)))[1:]]
