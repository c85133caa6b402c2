"""Exact tests of hops, where the masks of their two ends may have missed something."""

import math

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.geometry.camera import PITCH, YAW, along, camera_axes, minus, norm, row, wrapped
from fcvd.jit import inline, leaf
from fcvd.planner.cost import spoilt_chance
from fcvd.planner.hop import hop_s
from fcvd.planner.knots import moving_seconds
from fcvd.planner.problem import Problem
from fcvd.planner.repair.ways import (
    BEFORE,
    CHARGED,
    CONFIRMED,
    OCCLUDER,
    PRICE,
    SCORE,
    SPENT,
    best_way,
)
from fcvd.visibility.occlusion import occlusion, of_target


@inline
def sweep_price(problem: Problem, ways: Floats, new: int, share: float) -> float:
    """The price of an obstacle that crosses the frame between a way's last two views."""
    old, limits = int(ways[new, BEFORE]), problem.limits
    step = minus(row(ways, new), row(ways, old))
    up, left = ways[new, PITCH] - ways[old, PITCH], wrapped(ways[new, YAW] - ways[old, YAW])
    nearest_m = min(ways[new, OCCLUDER], ways[old, OCCLUDER])
    if nearest_m == math.inf or max(abs(up), abs(left)) + norm(step) / nearest_m < tuning.SWEEP_RAD:
        return 0.0
    axes = camera_axes(ways[old, PITCH] + up / 2, ways[old, YAW] + left / 2, 0.0)
    eye, enough = along(row(ways, old), step, 0.5), tuning.SURELY_SPOILT_FROM
    hidden = occlusion(problem.occluders, limits, eye, axes, 1.0, enough)
    seconds = max(moving_seconds(limits, step), max(abs(up), abs(left)) / limits.turn_rps)
    charged = (ways[new, PRICE] + ways[old, PRICE]) / 2
    return seconds * max(
        tuning.OCCLUDED_PER_S * spoilt_chance(hidden / of_target(share)) - charged, 0.0
    )


@leaf
def confirm(problem: Problem, ways: Floats, first: int, end: int, most: int) -> None:
    """Put the hops of the best way to the exact test, and charge what the masks missed to every
    way that shares them; and again, if another way is then the best."""
    for _ in range(most):
        way, sound = best_way(problem, ways, first, end), True
        while way > 1:
            before = int(ways[way, BEFORE])
            if not ways[way, CONFIRMED]:
                ways[way, CONFIRMED] = True
                excess_s = hop_s(problem, ways, before, way) - ways[way, CHARGED]
                if excess_s > tuning.CLEARLY_BETTER_S:
                    _charge(ways, first, end, way, excess_s)
                    sound = False
            way = before
        if sound:
            break


@inline
def _charge(ways: Floats, first: int, end: int, ancestor: int, seconds: float) -> None:
    for way in range(first, end):
        earlier = way
        while earlier > ancestor:
            earlier = int(ways[earlier, BEFORE])
        if earlier == ancestor:
            ways[way, SPENT] += seconds
            ways[way, SCORE] += seconds
