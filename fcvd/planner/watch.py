"""Notices when something newly mapped threatens the plan being flown."""

from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats
from fcvd.geometry.camera import minus, norm, row
from fcvd.geometry.voxels import Voxels
from fcvd.jit import leaf
from fcvd.planner.rules import Rules
from fcvd.planner.sight import occluded_frames, sight_of

_MOST_POINTS = 400  # of a sweep's new ones, for the view; clearance takes them all
_VIEW_FRAMES = slice(0, 30, 3)  # later occlusion can wait for the periodic refresh


@dataclass(frozen=True)
class Watch:
    frames: Floats = field(default_factory=lambda: np.empty((0, 6)))
    clean_frames: Floats = field(default_factory=lambda: np.empty((0, 6)))

    def threatened(self, fresh_enu_m: Floats, target: Voxels, rules: Rules) -> bool:
        if _any_within(fresh_enu_m, self.frames, rules.least_clearance_m):
            return True
        if len(self.clean_frames) == 0 or len(fresh_enu_m) == 0:
            return False
        points = fresh_enu_m[:: len(fresh_enu_m) // _MOST_POINTS + 1]
        samples = np.column_stack([points, np.ones(len(points))])
        sight = sight_of(target, samples, np.array([0, len(points)]))
        return bool(occluded_frames(sight, rules, self.clean_frames[_VIEW_FRAMES].copy()).any())


@leaf
def _any_within(points: Floats, frames: Floats, reach_m: float) -> bool:
    for i in range(len(points)):
        for frame in range(len(frames)):
            if norm(minus(row(points, i), row(frames, frame))) < reach_m:
                return True
    return False
