"""The surface that each way of viewpoint repair has yet to show, and what a view adds to it."""

import math

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.uncovered import FULL, parallax_gains
from fcvd.geometry.camera import Axes, Vector, into, minus, row, single
from fcvd.jit import inline, kernel
from fcvd.planner.cost import CLEAN, spoilt_chance
from fcvd.planner.knots import PROGRESS
from fcvd.planner.problem import Problem
from fcvd.planner.repair.stations import OFFSETS
from fcvd.planner.repair.ways import GAIN, NUMBER, SCORE, Station, WayTable
from fcvd.planner.route import Route
from fcvd.visibility.masks import lane_axes, spoilt_share


@inline
def count_on(problem: Problem, route: Route, knot: int, worth: Floats) -> None:
    share, credits = np.float32(route.costs.terms[knot, CLEAN] / FULL), route.costs.credits[knot]
    for i in range(len(worth)):
        worth[i] += share * problem.uncovered.values[i] * np.float32(credits[i])


@kernel
def ranked(nominal: Floats, table: WayTable, first: int, end: int) -> tuple[Ints, Floats, Ints]:
    """The last three fields of a station. It writes each way's stakes too."""
    ways, later, ring = table.ways, table.later, len(table.owed)
    before, shifts = (
        first + np.argsort(ways[first:end, SCORE].copy()),
        np.full((end - first, 5), math.inf),
    )
    at_stake = np.zeros(len(later), np.bool_)
    for i in range(len(later)):
        later[i] = max(later[i] - table.since[i], np.float32(0.0))
    for k, way in enumerate(before):
        here = min(round(ways[way, PROGRESS]), len(nominal) - 1)
        shifts[k, 0], shifts[k, 1], shifts[k, 2] = minus(row(ways, way), row(nominal, here))
        if ways[way, NUMBER] >= 0:
            shifts[k, 3], shifts[k, 4] = OFFSETS[int(ways[way, NUMBER])]
        owed = table.owed[way % ring]
        for i in range(len(later)):
            at_stake[i] |= owed[i] > later[i]
    staked = np.flatnonzero(at_stake)
    for way in before:
        owed, stakes, missed = table.owed[way % ring], table.stakes[way % ring], np.float32(0.0)
        for k in range(len(staked)):
            stakes[k] = max(owed[staked[k]] - later[staked[k]], np.float32(0.0))
            missed += stakes[k]
        table.missed[way % ring] = missed
    return before, shifts, staked


@inline
def gather_stakes(problem: Problem, table: WayTable, station: Station, point: Vector) -> None:
    uncovered, staked, eye = problem.uncovered, table.staked, single(point)
    target = problem.occluders.target
    parallax_gains(uncovered, target, problem.limits, point, station.travel, table.gains)
    for k, i in enumerate(station.staked):
        for axis in range(3):
            staked[axis, k] = uncovered.points[axis, i] - eye[axis]
        staked[GAIN, k] = table.gains[i]


@inline
def _in_frame(limits: Limits, axes: Axes, line: Vector) -> bool:
    across, up, range_m = single((0.96 * limits.tan_across, 0.96 * limits.tan_up, limits.range_m))
    local = into(axes, line)
    return (
        (abs(local[1]) <= local[0] * across)
        & (abs(local[2]) <= local[0] * up)
        & (local[0] < range_m)
    )


@inline
def missed_s(
    problem: Problem, table: WayTable, count: int, way: int, mask: Floats, lane: int
) -> float:
    """The worth that a way would be set to miss with this view added."""
    stakes, axes = table.stakes[way % len(table.owed)], lane_axes(table.lanes, lane)
    xs, ys, zs, gains = table.staked[0], table.staked[1], table.staked[2], table.staked[GAIN]
    gained = zero = np.float32(0.0)
    for k in range(count):
        gain = min(gains[k], stakes[k])
        gained += gain if _in_frame(problem.limits, axes, (xs[k], ys[k], zs[k])) else zero
    clean = 1.0 - spoilt_chance(spoilt_share(mask, lane))
    return table.missed[way % len(table.owed)] - clean * gained


@inline
def write_owed(
    problem: Problem, table: WayTable, way: int, point: Vector, mask: Floats, lane: int, new: int
) -> None:
    """Write what way `new` owes: what `way` does, less what this view shows."""
    owed, out = table.owed[way % len(table.owed)], table.owed[new % len(table.owed)]
    points, gains, axes = problem.uncovered.points, table.gains, lane_axes(table.lanes, lane)
    xs, ys, zs, eye, zero = points[0], points[1], points[2], single(point), np.float32(0.0)
    clean = np.float32(1.0 - spoilt_chance(spoilt_share(mask, lane)))
    for i in range(len(owed)):
        gain, line = clean * gains[i], minus((xs[i], ys[i], zs[i]), eye)
        out[i] = owed[i] - (gain if _in_frame(problem.limits, axes, line) else zero)
