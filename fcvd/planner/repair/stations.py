"""The viewpoints that a repair works on, and the candidate places for each.

A station is a knot of the nominal path. Its candidates lie across the path there, on a grid that
scales with the planned stand-off. They are the same in every cycle, so their masks last.
"""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Ints
from fcvd.geometry.camera import (
    PITCH,
    YAW,
    Vector,
    along,
    camera_axes,
    cross,
    dot,
    minus,
    norm,
    row,
    scaled,
)
from fcvd.jit import inline, kernel, leaf
from fcvd.mapping.clearance import clearance
from fcvd.mapping.free_space import is_seen
from fcvd.mapping.ground import is_buried
from fcvd.planner.problem import Problem

# Cells towards the target, and to the side. Far to the side, every other one will do.
_GRID = [(i, j) for i in range(-2, 7) for j in range(-5, 6) if abs(j) < 3 or (i + j) % 2 == 0]
OFFSETS = np.array(sorted(_GRID, key=lambda offset: math.hypot(*offset)), float)
_MOST_ASIDE_M = 1.6  # a larger step down would be too steep for the lidar
_OUT_OF_RANGE = 0.98  # of the camera's range, which is the most that a stand-off is given as
_PUSHES = ((1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0))


@inline
def _span(problem: Problem, knot: int) -> int:
    """The knots from a station to the next but one."""
    apart_m = 2.0 * tuning.STATION_STANDOFFS * problem.standoffs_m[knot]
    return min(max(round(apart_m / problem.limits.step_m), 2), 8)


@inline
def cell_m(problem: Problem, station: int) -> float:
    return max(tuning.CELL_STANDOFFS * problem.standoffs_m[station], tuning.SEARCH_STEP_M)


@kernel
def stations_after(problem: Problem, progress: float, end: int) -> Ints:
    """Up to and with knot `end` of the course."""
    stations, last = [end][:0], progress
    for knot in range(int(progress) + 1, end):
        stride = (_span(problem, knot) + 1) // 2
        if knot % stride == 0 and min(knot - last, end - knot) >= 0.6 * stride:
            stations.append(knot)
            last = knot
    stations.append(end)
    return np.array(stations)


@leaf
def across_path(problem: Problem, station: int, knots: float) -> tuple[Vector, Vector, Vector]:
    """The way that the path goes in so many knots; and a cell across it, towards the target and to
    the side."""
    nominal, span = problem.nominal, _span(problem, station)
    before, after = max(station - span, 0), min(station + span, len(nominal) - 1)
    way = scaled(minus(row(nominal, after), row(nominal, before)), span / max(after - before, 1))
    forward, left, up = camera_axes(nominal[station, PITCH], nominal[station, YAW], 0.0)
    size_m = cell_m(problem, station)
    if norm(way) < 0.3 * size_m:  # a turn on the spot
        way = scaled(left, 0.3 * size_m)
    unit = scaled(way, 1.0 / norm(way))
    inward = along(forward, unit, -dot(forward, unit))
    if norm(inward) < 0.3:  # the camera looks along the path
        inward = along(up, unit, -dot(up, unit))
    inward = scaled(inward, size_m / norm(inward))
    aside = scaled(cross(unit, inward), min(_MOST_ASIDE_M / size_m, 1.0))
    return scaled(way, knots / span), inward, aside


@leaf
def settled(problem: Problem, place: Vector, inward: Vector, aside: Vector) -> tuple[Vector, float]:
    """A place that is safe, within half a cell of this one, and its clearance. That is 0 if there
    is none."""
    space, need_m = problem.space, problem.limits.clearance_m + 0.05
    if is_buried(problem.occluders.ground, place):
        return place, 0.0
    reach_m = need_m + tuning.COMFORT_M
    room_m = clearance(space, place, reach_m)
    if room_m >= need_m:
        return place, room_m
    best, most_m = place, 0.0
    if room_m + 0.5 * norm(inward) < need_m:
        return best, most_m
    for towards, sideways in _PUSHES:
        pushed = along(along(place, inward, 0.5 * towards), aside, 0.5 * sideways)
        room_m = clearance(space, pushed, reach_m)
        if room_m >= max(need_m, most_m):
            best, most_m = pushed, room_m
    return best, most_m


@inline
def may_wait(problem: Problem, place: Vector, station: int) -> bool:
    """Only a loop is cut off: not a stretch that leads away, nor the way to another structure."""
    standoff_m = problem.standoffs_m[station]
    near = norm(minus(row(problem.nominal, station), place)) < tuning.SKIP_STANDOFFS * standoff_m
    return near and standoff_m < _OUT_OF_RANGE * problem.limits.range_m


@leaf
def short_of_end(problem: Problem, start: Vector) -> tuple[Vector, float]:
    """A place that will do for an unseen last viewpoint, from `start`; and its clearance, or 0. It
    spares height first, as the way down is the hardest to see."""
    end, limits = row(problem.nominal, len(problem.nominal) - 1), problem.limits
    x, y, z = minus(start, end)
    way = x, y, 4.0 * z
    place = along(end, way, 0.95 * problem.arrives_within_m / (norm(way) + 1e-9))
    room_m = clearance(problem.space, place, limits.clearance_m + tuning.COMFORT_M)
    wanted = room_m >= limits.clearance_m and not is_seen(problem.space.seen, end, limits.body_m)
    return place, room_m if wanted else 0.0
