"""Notices when something newly mapped threatens the plan being flown."""

from dataclasses import dataclass, field

import numpy as np

from fcvd.arrays import Floats, Ints
from fcvd.geometry.blocks import Blocks, find
from fcvd.geometry.camera import dot, minus, row
from fcvd.geometry.voxels import voxel_of
from fcvd.jit import kernel, leaf
from fcvd.mapping.site import SiteMap
from fcvd.planner.rules import Rules
from fcvd.planner.sight import occluded_frames
from fcvd.planner.space import from_movers
from fcvd.planner.window import Surveyor

_VIEW_FRAMES = slice(0, 20, 3)  # later occlusion can wait for the periodic refresh


@dataclass(frozen=True)
class Watch:
    frames: Floats = field(default_factory=lambda: np.empty((0, 6)))
    clean_frames: Floats = field(default_factory=lambda: np.empty((0, 6)))

    def threatened(
        self, fresh_enu_m: Floats, site: SiteMap, surveyor: Surveyor, rules: Rules
    ) -> bool:
        if _too_near(self.frames, fresh_enu_m, site.motion.cylinders, rules.least_clearance_m):
            return True
        frames = self.clean_frames[_VIEW_FRAMES].copy()
        if len(frames) == 0 or len(fresh_enu_m) == 0:
            return False
        slots = np.unique(_slots(site.occupancy.solid.blocks, fresh_enu_m))
        return bool(
            occluded_frames(surveyor.sight(site, rules, frames, slots), rules, frames).any()
        )


@kernel
def _slots(blocks: Blocks, points: Floats) -> Ints:
    slots = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, z = voxel_of(*row(points, i))
        slots[i] = find(blocks, x >> 3, y >> 3, z >> 3)
    return slots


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
