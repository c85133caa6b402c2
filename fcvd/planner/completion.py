"""Adds views for the surface that the route would leave uncovered (paper, Eq. 15)."""

import math
from itertools import pairwise

import numpy as np

from fcvd.arrays import Floats
from fcvd.planner.costs import Survey
from fcvd.planner.cycle import Cycle
from fcvd.planner.ordering import best_order, travel_seconds
from fcvd.planner.owed import FULL
from fcvd.planner.repair import in_view
from fcvd.planner.route import MARK, joined
from fcvd.planner.search import Demand
from fcvd.planner.viewpoints import candidates

LEAST_GAIN_S = 1.0
_MOST_VIEWS = 2
_PATCH_RANGES = 0.45  # a patch's radius, in camera ranges
_ANCHOR_EVERY = 5  # knots
_POLISH_BATCHES = 3


def completed(cycle: Cycle, current: Survey) -> Survey | None:
    """A route that takes in views worth their detour, or None if there are none."""
    route = current.route
    if cycle.frozen >= len(route) + cycle.open_end:
        return None
    offset = cycle.frozen - 1 + cycle.random.integers(1, _ANCHOR_EVERY + 1)
    kept = np.unique([cycle.frozen - 1, *range(offset, len(route), _ANCHOR_EVERY), len(route) - 1])
    views = _extra_views(cycle, current, route[kept])
    if not views:
        return None
    poses = np.vstack([route[kept], *views])
    order = best_order(travel_seconds(poses, poses, cycle.window.rules), len(kept), cycle.open_end)

    built: Floats | None = route[: cycle.frozen]
    changed = []
    for before, view in pairwise(order):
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
    return cycle.polished(built, changed[0] - 3, changed[-1] + 3, _POLISH_BATCHES)


def _extra_views(cycle: Cycle, current: Survey, anchors: Floats) -> list[Floats]:
    window, owed, rules = cycle.window, cycle.window.owed, cycle.window.rules
    lost_s = owed.values * np.maximum(1.0 - current.credits / FULL, 0.0)
    views = []
    for _ in range(_MOST_VIEWS):
        if lost_s.sum() < LEAST_GAIN_S or cycle.expired():
            break
        # Chance picks the patch, so surface that cannot be seen never holds up the rest.
        seed = cycle.random.choice(len(lost_s), p=lost_s / lost_s.sum())
        apart_m = np.linalg.norm(owed.points - owed.points[:, [seed]], axis=0)
        alike = owed.normals @ owed.normals[seed] > -0.2
        worthy = lost_s > 0.3 * lost_s[seed]
        patch = np.flatnonzero(worthy & alike & (apart_m < _PATCH_RANGES * rules.range_m))
        if lost_s[patch].sum() < LEAST_GAIN_S:
            continue
        found = candidates(window, _facing(cycle, patch), patch)
        if len(found.poses) == 0:
            continue
        there_s = travel_seconds(anchors, found.poses, rules)
        direct_s = np.diagonal(travel_seconds(anchors, anchors, rules), 1)
        detours_s = there_s[:-1] + there_s[1:] - direct_s[:, None]
        if cycle.open_end:
            detours_s = np.vstack([detours_s, there_s[-1]])
        # Polishing takes much of a detour back.
        gain_s = found.shown * lost_s[patch].sum() - 0.6 * detours_s.min(axis=0) - 1.0 * ~found.seen
        if gain_s.max() > 0.0:
            views.append(np.append(found.poses[np.argmax(gain_s)], 0.0))
            lost_s[in_view(window, views[-1])] = 0.0
    return views


def _facing(cycle: Cycle, patch: np.ndarray) -> Floats:
    """The pose that looks straight at a patch, as far as the gimbal allows."""
    owed, rules = cycle.window.owed, cycle.window.rules
    normal = owed.normals[patch].mean(axis=0)
    normal /= np.linalg.norm(normal) + 1e-9
    pitch = min(max(-math.asin(normal[2]), rules.least_pitch_rad), rules.most_pitch_rad)
    eye = owed.points[:, patch].mean(axis=1) + 0.6 * rules.range_m * normal
    return np.array([*eye, pitch, math.atan2(-normal[1], -normal[0]), 0.0])
