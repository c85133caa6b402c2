"""Looks before the vehicle goes: where the route leads into space that it would never show to the
lidar, a way that does is put in its place."""

import math
from dataclasses import replace

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.camera import PITCH, YAW
from fcvd.mapping.clearance import Space, clearance_at, off_path_m
from fcvd.mapping.free_space import which_seen
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.recovery import Recovery
from fcvd.planner.budget import Budget
from fcvd.planner.cost import DANGER, OCCLUDED
from fcvd.planner.knots import PROGRESS, evenly, joined
from fcvd.planner.looking import Look, first_unforeseen, seeing_way
from fcvd.planner.problem import Problem
from fcvd.planner.replan import Strategy
from fcvd.planner.route import Route


def with_look(horizon: Horizon, problem: Problem, budget: Budget) -> Horizon:
    """The same horizon if no look is due. The knots of a look are pinned: their detour has a
    purpose that the route's cost does not know."""
    recovery, knots = horizon.recovery, horizon.knots
    blind = _first_blind(horizon, problem) if recovery.may_look else None
    if blind is None:
        return horizon
    # The lattice has corners, so it begins where the vehicle can have slowed for them.
    limits, here = problem.limits, int(horizon.place)
    slowing_m = max(problem.entry_mps**2 - tuning.LOOK_ENTRY_MPS**2, 0.0) / (2 * limits.accel_mps2)
    first = max(min(here + 1 + round(slowing_m / limits.step_m), blind - 1), horizon.frozen - 1)
    first = 0 if horizon.at_rest and recovery.has_waited else first
    last = _rejoin(horizon, problem, max(blind, first + 1))
    if first >= last:
        return horizon
    look, room = _attempt(recovery, problem, knots[first, 2] - knots[last, 2])
    before, stretch = knots[here : first + 1], knots[first : last + 1]
    line, reached, nodes = seeing_way(problem.space, problem.occluders, room, before, stretch, look)
    budget.spend(nodes * tuning.WORK_PER_LOOK_NODE)
    horizon = replace(horizon, recovery=recovery.looking())
    if len(line) == 0:
        return horizon
    way, last = _as_knots(line, stretch, reached, first)
    fine = limits._replace(step_m=min(limits.step_m, 0.6 * look.step_m))  # the curve rounds corners
    pieces = [evenly(way[i : i + 2], fine) for i in range(len(way) - 1)]
    built = joined(knots[: first + 1], np.concatenate(pieces))
    return replace(horizon, knots=joined(built, knots[last + 1 :]), pinned=len(built), bent=True)


def without_look(
    horizon: Horizon, problem: Problem, route: Route, strategy: Strategy, budget: Budget
) -> Horizon | None:
    """A look is planned before it shows what hides the target. If that spoils it, it gives way to
    a much cheaper route whose first metres need no look."""
    if not (route.costs.faults[horizon.frozen : horizon.pinned] & OCCLUDED).any():
        return None
    other = strategy.replan(problem._replace(frozen=horizon.frozen, looking=False), route, budget)
    soon = horizon.frozen + round(tuning.LOOK_RANGE_M / problem.limits.step_m)
    blind = (other.costs.faults[horizon.frozen - 1 : soon] & DANGER).any()
    if blind or other.total_s > route.total_s - tuning.LOOK_UNDONE_FOR_S:
        return None
    return replace(horizon, pinned=0).along(other.knots, problem.limits)


def way_out(space: Space, limits: Limits, pose: Floats) -> Floats:
    """The level direction in which to leave a place: straight ahead, or as near to that as has
    room. A vehicle that starts with its nose to a wall would otherwise have none."""
    yaws = pose[YAW] + math.tau / 12 * np.array(sorted(range(-5, 7), key=abs))
    ways = np.column_stack([np.cos(yaws), np.sin(yaws), np.zeros(len(yaws))])
    points = pose[:3] + ways[:, None] * limits.body_m * np.arange(1.0, 5.0)[:, None]
    room_m = clearance_at(space, points.reshape(-1, 3), limits.clearance_m)
    return ways[room_m.reshape(len(ways), -1).min(axis=1).argmax()]


def _attempt(recovery: Recovery, problem: Problem, drop_m: float) -> tuple[Look, Limits]:
    """A look fails if it shows less than was foreseen, or if there is no room for it. So later ones
    take turns: one asks more of the lidar's view, and the next less room."""
    limits, price = problem.limits, tuning.LOOK_AWAY_PER_S * problem.watching
    nodes, waited = tuning.LOOK_NODES * min(recovery.effort, 2), recovery.has_waited
    if waited and recovery.looks % 2:
        tight = limits._replace(
            body_m=limits.least_body_m + 0.02, clearance_m=limits.least_clearance_m + 0.05
        )
        return Look(nodes, tuning.LOOK_TIGHT_STEP_M, 0.0, price, 0.0, 0.0, waited), tight
    step_m = min(max(0.7 * limits.speed_mps, 0.7), 1.5)
    spare_m = tuning.LOOK_SPARE_M * min(1 + recovery.looks / 2, 3)
    choosy = problem.watching and recovery.looks < tuning.LOOKS_FOR_VIEW
    choosy = choosy and drop_m < tuning.LOOK_BLIND_DROP_M
    spoilt_price = tuning.LOOK_SPOILT_PER_S * choosy
    aside_price = tuning.LOOK_ASIDE_PER_M_S if choosy else tuning.LOOK_LEAST_ASIDE_PER_M_S
    return Look(nodes, step_m, spare_m, price, spoilt_price, aside_price, waited), limits


def _first_blind(horizon: Horizon, problem: Problem) -> int | None:
    """The knot for which a look is needed now."""
    space, limits, here = problem.space, problem.limits, int(horizon.place)
    waited = horizon.recovery.has_waited
    stopping_m = problem.entry_mps**2 / (2 * limits.accel_mps2)
    ahead_m = 2.0 if waited else min(stopping_m + 1.5 * problem.entry_mps + 2.5, 9.0)
    knots = horizon.knots[here : here + 2 + round(ahead_m / limits.step_m)]
    found = first_unforeseen(space, limits.least_body_m, knots, 0 if waited else len(knots))
    if found == len(knots):
        # The curve, which is what is checked, may fail where its knots pass. A look's steps are
        # checked all along, so one may find the way out.
        return here + 4 if waited and horizon.barred and horizon.recovery.effort > 1 else None
    blind, point = here + found, tuple(knots[found, :3])
    on_path = off_path_m(space.creepable, point) < tuning.CREEP_WITHIN_M
    if on_path and problem.creeps and blind >= horizon.pinned:
        return None
    # Off the nominal path the planner itself seeks seen space, and is given time to find some.
    step = knots[found, :3] - knots[found - 1, :3]
    gentle = abs(step[2]) < tuning.LOOK_STEEP_SINE * np.linalg.norm(step)
    on_path = on_path and not (gentle and horizon.bent and problem.watching)
    return blind if waited or on_path or blind < horizon.pinned else None


def _rejoin(horizon: Horizon, problem: Problem, blind: int) -> int:
    """The first knot from which the route is seen again, or else the last that is clear."""
    space, limits, knots = problem.space, problem.limits, horizon.knots
    first = min(max(blind, horizon.pinned - 1), len(knots) - 1)
    points = np.ascontiguousarray(knots[first:, :3])
    seen = which_seen(space.seen, points, limits.body_m)
    clear = clearance_at(space, points, limits.clearance_m) >= limits.clearance_m
    reach = tuning.LOOK_REACH_M * horizon.recovery.effort / limits.step_m
    within = knots[first:, PROGRESS] <= max(horizon.progress + reach, knots[first, PROGRESS] + 3)
    for i in np.flatnonzero(clear & within):
        if (seen & clear)[i : i + 3].all():
            return first + int(i)
    return first + int(np.flatnonzero(clear & within).max(initial=0))


def _as_knots(line: Floats, stretch: Floats, reached: bool, first: int) -> tuple[Floats, int]:
    """Rows for a line that stands for a stretch of knots, and on to the knot where it rejoins."""
    apart_m = np.linalg.norm(line[:, None, :3] - stretch[:, :3], axis=2)
    beside = np.maximum.accumulate(np.append(0, apart_m[1:].argmin(axis=1)))
    rejoin = len(stretch) - 1 if reached else min(beside[-1] + 2, len(stretch) - 1)
    way = stretch[np.append(np.minimum(beside, rejoin), rejoin)]
    way[:-1, :3], way[:-1, YAW] = line[:, :3], line[:, -1]
    way[-1, YAW] = line[-1, -1] + math.remainder(way[-1, YAW] - line[-1, -1], math.tau)
    way[:, PITCH] = np.linspace(way[0, PITCH], way[-1, PITCH], len(way))
    way[:-1, PROGRESS] = np.minimum(
        way[:-1, PROGRESS], max(way[-1, PROGRESS] - 1, way[0, PROGRESS])
    )
    return way, first + rejoin
