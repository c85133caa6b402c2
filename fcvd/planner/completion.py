"""Adds views for the surface that the route would leave uncovered: the paper's greedy cover."""

import math

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats, Ints
from fcvd.config.limits import Limits
from fcvd.coverage.uncovered import FULL, Uncovered, earn, normal_of, position
from fcvd.geometry.camera import PITCH, YAW, along, camera_axes, dot, minus, norm, row, scaled
from fcvd.jit import kernel
from fcvd.planner.budget import Budget
from fcvd.planner.hop import hop_s
from fcvd.planner.knots import COLUMNS
from fcvd.planner.ordering import travel_seconds
from fcvd.planner.problem import Problem
from fcvd.planner.route import Route, Views
from fcvd.planner.viewpoints import Candidates, candidates

_MOST_VIEWS = 3


def completing_views(problem: Problem, route: Route, kept: Views, budget: Budget) -> Floats:
    """Those that are worth their detour from the views `kept`. The candidates are drawn round the
    patch that promises most."""
    uncovered, prospects = problem.uncovered, problem.elements.prospects
    lost_s = _losses(uncovered, route.credits, prospects)
    patch, facing = _best_patch(uncovered, problem.limits, lost_s, prospects)
    if len(patch) == 0:
        return np.empty((0, COLUMNS))
    prospects[uncovered.ids[patch]] *= tuning.PROSPECT_KEPT
    pool = candidates(problem, facing, patch, budget, budget.cycle // tuning.REPAIR_EVERY % 2)
    poses = np.column_stack([pool.poses, np.zeros(len(pool.poses))])
    detours_s = _detours(problem, np.concatenate([kept.poses, poses]), len(kept.poses))
    return poses[greedy_cover(problem, pool, lost_s, detours_s)]


@kernel
def greedy_cover(problem: Problem, pool: Candidates, lost_s: Floats, detours_s: Floats) -> Ints:
    """Again and again, the view that adds most beyond its detour (paper, Eq. 15)."""
    limits, poses, chosen = problem.limits, pool.poses, [0][:0]
    shown, lost_s = np.empty((len(poses), len(lost_s)), np.uint8), lost_s.copy()
    for i in range(len(poses)):
        axes, target = camera_axes(poses[i, PITCH], poses[i, YAW], 0.0), problem.occluders.target
        earn(problem.uncovered, target, limits, row(poses, i), axes, (0.0, 0.0, 0.0), 1.0, shown[i])
    while len(chosen) < _MOST_VIEWS:
        best, most_s = -1, 0.0
        for i in range(len(poses)):
            gain_s = -tuning.DETOUR_SHARE * detours_s[i] - pool.price_s[i]
            for element in range(len(lost_s)):
                gain_s += lost_s[element] * (shown[i, element] > 0)
            if gain_s > most_s:
                best, most_s = i, gain_s
        if best < 0:
            break
        chosen.append(best)
        for element in range(len(lost_s)):
            lost_s[element] *= shown[best, element] == 0
    return np.array(chosen, np.int64)


@kernel
def _losses(uncovered: Uncovered, credits: Ints, prospects: Floats) -> Floats:
    """The worth that the route leaves of each element. Their prospects recover a little."""
    lost_s = np.empty(len(credits))
    for i, element in enumerate(uncovered.ids):
        prospects[element] += tuning.PROSPECT_REGAINED * (1.0 - prospects[element])
        lost_s[i] = uncovered.values[i] * max(1.0 - credits[i] / FULL, 0.0)
    return lost_s


@kernel
def _best_patch(
    uncovered: Uncovered, limits: Limits, lost_s: Floats, prospects: Floats
) -> tuple[Ints, Floats]:
    """Elements worth an attempt, if any; and the pose that looks straight at them, as far as the
    gimbal allows. Each attempt lowers their prospects, so surface that cannot be seen never holds
    up the rest."""
    lost, hopes_s = np.flatnonzero(lost_s > 0.0), lost_s * prospects[uncovered.ids]
    patch, most_s, facing = lost[:0], tuning.LEAST_COMPLETION_S, np.zeros(COLUMNS)
    near = np.empty_like(lost)
    for first in range(0, len(lost), len(lost) // 16 + 1):
        count, hope_s, seed = 0, 0.0, int(lost[first])
        for k in range(len(lost)):
            i = int(lost[k])
            apart_m = norm(minus(position(uncovered, i), position(uncovered, seed)))
            alike = dot(normal_of(uncovered, i), normal_of(uncovered, seed)) > -0.2
            if alike and apart_m < tuning.PATCH_RANGES * limits.range_m:
                near[count], count, hope_s = i, count + 1, hope_s + hopes_s[i]
        if hope_s > most_s:
            patch, most_s = near[:count].copy(), hope_s
    middle, normal = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for k in range(len(patch)):
        i = int(patch[k])
        middle = along(middle, position(uncovered, i), hopes_s[i] / most_s)
        normal = along(normal, normal_of(uncovered, i), hopes_s[i])
    normal = scaled(normal, 1.0 / (norm(normal) + 1e-9))
    facing[0], facing[1], facing[2] = along(middle, normal, 0.6 * limits.range_m)
    facing[PITCH] = min(max(-math.asin(normal[2]), limits.least_pitch_rad), limits.most_pitch_rad)
    facing[YAW] = math.atan2(-normal[1], -normal[0])
    return patch, facing


@kernel
def _detours(problem: Problem, poses: Floats, kept: int) -> Floats:
    """What each pose after the first `kept` adds, where it adds least time: between two of those,
    or after the last. Spoilt frames on the way count in part, since a search may avoid them."""
    seconds, detours_s = travel_seconds(poses, poses, problem.limits), np.empty(len(poses) - kept)
    for view in range(kept, len(poses)):
        after, least_s = kept - 1, seconds[kept - 1, view] if problem.open_end else math.inf
        for i in range(kept - 1):
            added_s = seconds[i, view] + seconds[view, i + 1] - seconds[i, i + 1]
            if added_s < least_s:
                after, least_s = i, added_s
        price_s = hop_s(problem, poses, after, view) - seconds[after, view]
        if after < kept - 1:
            price_s += hop_s(problem, poses, view, after + 1) - seconds[view, after + 1]
        detours_s[view - kept] = least_s + tuning.SPOILT_DETOUR_SHARE * price_s
    return detours_s
