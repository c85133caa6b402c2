"""What the newest map means for the plan being flown, with no planning."""

import math
from dataclasses import dataclass, field

import numpy as np

from fcvd import tuning
from fcvd.arrays import Floats
from fcvd.config.limits import Limits
from fcvd.geometry.camera import Vector, along, dot, minus, row
from fcvd.jit import leaf
from fcvd.mapping.clearance import Space, clearance
from fcvd.mapping.free_space import is_seen
from fcvd.mapping.map import Change, Map
from fcvd.mapping.movers import from_movers
from fcvd.planner.trajectory.spline import STEP_S, Trajectory
from fcvd.visibility.frames import occluded_frames
from fcvd.visibility.occluders import Visibility

_VIEW_FRAMES = slice(0, 20, 3)  # later occlusion can wait for the periodic refresh
_REFUGE_WAYS, _REFUGE_STEP_M, _REFUGE_STEPS = 16, 0.25, 12


@dataclass(frozen=True)
class Watch:
    frames: Floats = field(default_factory=lambda: np.empty((0, 6)))
    clean_frames: Floats = field(default_factory=lambda: np.empty((0, 6)))

    def threatened(self, change: Change, site: Map, visibility: Visibility, limits: Limits) -> bool:
        fresh, movers = change.points_enu_m, site.movers.cylinders
        if _too_near(self.frames, fresh, movers, limits.least_clearance_m):
            return True
        frames = self.clean_frames[_VIEW_FRAMES].copy()
        if len(frames) == 0 or len(change.blocks) == 0:
            return False
        occluders = visibility.occluders(limits, frames, slots=change.blocks)
        return bool(occluded_frames(occluders, limits, frames).any())


def first_conflict_s(site: Map, limits: Limits, trajectory: Trajectory, from_s: float) -> float:
    """When the trajectory first comes too near to something, on its own clock."""
    first = max(math.floor((from_s - trajectory.start_s) / STEP_S) + 1, 0)
    poses = trajectory.controls[first:]
    if len(poses) == 0:
        return math.inf
    space = site.space(poses[0])
    margin_m = tuning.CONFLICT_SHARE * (limits.least_clearance_m - limits.radius_m)
    at = _first_conflict(space, poses, limits.radius_m + margin_m)
    speed_mps = math.dist(poses[0, :3], poses[min(1, len(poses) - 1), :3]) / STEP_S
    if at * STEP_S < speed_mps / (2 * limits.accel_mps2) + tuning.REACTION_S:
        # A vehicle that stopped in a mover's way would be worse off than one that flew on.
        still = space._replace(movers=space.movers[:0])
        at = _first_conflict(still, poses, limits.radius_m + margin_m)
    return math.inf if at == len(poses) else trajectory.start_s + (first + at - 1) * STEP_S


@leaf
def _first_conflict(space: Space, poses: Floats, need_m: float) -> int:
    """A start that is too near is no conflict while the vehicle comes no nearer."""
    best_m = -math.inf
    for i in range(len(poses)):
        room_m = clearance(space, row(poses, i), need_m + 0.1)
        if room_m < min(best_m - 0.06, need_m):
            return i
        best_m = max(best_m, room_m)
    return len(poses)


@leaf
def refuge(space: Space, limits: Limits, movers: Floats) -> Vector:
    """Where a vehicle at rest can step to, out of a mover's way. NaN if it need not, or cannot.
    `space` is without the movers."""
    here, roomy_m = space.vehicle, limits.radius_m + tuning.CROWDED_M
    gap_m = from_movers(movers, here)
    need_m = min(clearance(space, here, roomy_m), limits.least_clearance_m)
    best, most_m = (math.nan, math.nan, math.nan), gap_m + _REFUGE_STEP_M
    for way in range(_REFUGE_WAYS if gap_m < roomy_m else 0):
        turn = math.tau * way / _REFUGE_WAYS
        for step in range(1, _REFUGE_STEPS + 1):
            there = along(here, (math.cos(turn), math.sin(turn), 0.0), step * _REFUGE_STEP_M)
            away_m = from_movers(movers, there)
            if (
                away_m < gap_m - 0.05
                or clearance(space, there, need_m) < need_m
                or not is_seen(space.seen, there, limits.least_body_m)
            ):
                break
            score_m = min(away_m, roomy_m + 0.5) - 0.01 * step
            if score_m > most_m:
                best, most_m = there, score_m
    return best


@leaf
def _too_near(frames: Floats, points: Floats, movers: Floats, reach_m: float) -> bool:
    for frame in range(len(frames)):
        if from_movers(movers, row(frames, frame)) < reach_m:
            return True
        for i in range(len(points)):
            line = minus(row(points, i), row(frames, frame))
            if dot(line, line) < reach_m * reach_m:
                return True
    return False
