"""Adds views for the surface that the route would leave uncovered (paper, Eq. 15)."""

import math
from itertools import pairwise

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.camera import along, dot, minus, norm, scaled
from fcvd.jit import kernel
from fcvd.planner.costs import Survey
from fcvd.planner.cycle import Cycle
from fcvd.planner.ordering import best_order, travel_seconds
from fcvd.planner.owed import FULL, Owed, normal_of, position
from fcvd.planner.repair import in_view
from fcvd.planner.route import MARK, joined
from fcvd.planner.rules import Rules
from fcvd.planner.search import Demand

LEAST_GAIN_S = 1.0
_MOST_VIEWS = 2
_PATCH_RANGES = 0.45  # a patch's radius, in camera ranges
_ANCHOR_EVERY = 5  # knots
_PROSPECT_KEPT, _PROSPECT_REGAINED = 0.5, 0.015  # at each attempt, and in each cycle


def completed(cycle: Cycle, current: Survey) -> Survey | None:
    """A route that takes in views worth their detour, or None if there are none."""
    route = current.route
    if cycle.frozen >= len(route) + cycle.open_end or current.shortfall_s < LEAST_GAIN_S:
        return None
    offset = cycle.frozen + int(_ANCHOR_EVERY * cycle.random.random())
    kept = sorted({cycle.frozen - 1, *range(offset, len(route), _ANCHOR_EVERY), len(route) - 1})
    views = _extra_views(cycle, current, kept)
    if not views:
        return None
    poses = np.concatenate([route[kept], views])
    order = best_order(travel_seconds(poses, poses, cycle.window.rules), len(kept), cycle.open_end)

    built: Floats | None = route[: cycle.frozen]
    changed = []
    for before, view in pairwise(order.tolist()):
        if built is None:
            break
        if max(before, view) < len(kept):
            built = joined(built, route[kept[before] + 1 : kept[view] + 1])
            continue
        goal, start = poses[view].copy(), len(built)
        goal[MARK] = max(goal[MARK], built[-1, MARK])
        built = cycle.extended(built, goal, (Demand.CLEAN, Demand.LEAST_OCCLUDED))
        changed += [start, start if built is None else len(built)]
    if built is None:
        return None
    return cycle.polished(built, changed[0] - 3, changed[-1] + 3, current.total_s)


def _extra_views(cycle: Cycle, current: Survey, kept: list[int]) -> list[Floats]:
    window, owed, rules = cycle.window, cycle.window.owed, cycle.window.rules
    prospects = cycle.surveyor.prospects
    lost_s = _losses(owed, current.credits, prospects)
    views = []
    for _ in range(_MOST_VIEWS):
        patch, worth_s, facing = _drawn_patch(owed, rules, lost_s, prospects, cycle.random.random())
        prospects[owed.ids[patch]] *= _PROSPECT_KEPT
        if len(patch) == 0 or cycle.expired():
            continue
        found = cycle.views_of(window, facing, patch, int(2 * cycle.random.random()))
        if len(found.poses) == 0:
            continue
        detours_s = _detours(current.route[kept], found.poses, rules, cycle.open_end)
        # Polishing takes much of a detour back.
        gain_s = found.shown * worth_s - 0.6 * detours_s - 1.0 * ~found.seen
        if gain_s[best := gain_s.argmax()] > 0.0:
            views.append(np.append(found.poses[best], 0.0))
            lost_s[in_view(window, views[-1])] = 0.0
    return views


@kernel
def _losses(owed: Owed, credits: Ints, prospects: Floats) -> Floats:
    """The worth that the route leaves of each element. Their prospects recover a little."""
    lost_s = np.empty(len(credits))
    for i, element in enumerate(owed.ids):
        prospects[element] += _PROSPECT_REGAINED * (1.0 - prospects[element])
        lost_s[i] = owed.values[i] * max(1.0 - credits[i] / FULL, 0.0)
    return lost_s


@kernel
def _drawn_patch(
    owed: Owed, rules: Rules, lost_s: Floats, prospects: Floats, chance: float
) -> tuple[Ints, float, Floats]:
    """Elements worth an attempt, if any; their worth; and the pose that looks straight at them, as
    far as the gimbal allows.

    Chance picks the patch, so surface that cannot be seen never holds up the rest.
    """
    patch, facing = np.empty(len(lost_s), np.int64), np.zeros(6)
    hopes_s = np.cumsum(lost_s * prospects[owed.ids])
    if len(hopes_s) == 0 or hopes_s[-1] < LEAST_GAIN_S:
        return patch[:0], 0.0, facing
    seed, count = np.searchsorted(hopes_s, chance * hopes_s[-1]), 0
    worth_s, hope_s, middle, normal = 0.0, 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for i in range(len(lost_s)):
        apart_m = norm(minus(position(owed, i), position(owed, seed)))
        alike = dot(normal_of(owed, i), normal_of(owed, seed)) > -0.2
        if lost_s[i] > 0.3 * lost_s[seed] and alike and apart_m < _PATCH_RANGES * rules.range_m:
            patch[count], count = i, count + 1
            worth_s, hope_s = worth_s + lost_s[i], hope_s + lost_s[i] * prospects[owed.ids[i]]
            middle = along(middle, position(owed, i), 1.0)
            normal = along(normal, normal_of(owed, i), 1.0)
    if hope_s < LEAST_GAIN_S:
        return patch[:0], 0.0, facing
    normal = scaled(normal, 1.0 / (norm(normal) + 1e-9))
    facing[0], facing[1], facing[2] = along(scaled(middle, 1 / count), normal, 0.6 * rules.range_m)
    facing[3] = min(max(-math.asin(normal[2]), rules.least_pitch_rad), rules.most_pitch_rad)
    facing[4] = math.atan2(-normal[1], -normal[0])
    return patch[:count], worth_s, facing


@kernel
def _detours(anchors: Floats, poses: Floats, rules: Rules, open_end: bool) -> Floats:
    """The least time that each pose adds, between two anchors or after the last."""
    there_s = travel_seconds(anchors, poses, rules)
    direct_s = travel_seconds(anchors, anchors, rules)
    least_s = there_s[-1].copy() if open_end else np.full(len(poses), np.inf)
    for i in range(len(anchors) - 1):
        for j in range(len(poses)):
            least_s[j] = min(least_s[j], there_s[i, j] + there_s[i + 1, j] - direct_s[i, i + 1])
    return least_s
