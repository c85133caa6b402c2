"""Compiles every kernel, or loads it from the cache, so that none compiles in flight."""

from typing import get_args

import numpy as np

from fcvd.config.planning import Camera, PlannerName, Planning, Vehicle
from fcvd.mapping.sweep import Sweep
from fcvd.mission.path import NominalPath
from fcvd.planner.messages import Request
from fcvd.planner.planner import Planner
from fcvd.target.surface import SPACING_M, Surface


def warm_up() -> None:
    """Plans a short scan of a wall, past a pole that stands on the path."""
    x, z = np.meshgrid(np.arange(-4, 8, SPACING_M), np.arange(0, 4, SPACING_M))
    wall = np.column_stack([x.ravel(), np.full(x.size, 4.0), z.ravel()])
    target = Surface(wall, np.tile([0.0, 1.0, 0.0], (len(wall), 1)))
    poses = np.array([[x, 0.0, 2.0, 0.0, np.pi / 2] for x in (0.0, 3.0, 6.0)])
    pole = np.column_stack([np.full(200, 3.0), np.full(200, 0.3), np.linspace(0, 4, 200)])
    sweep = Sweep(np.concatenate([wall, pole]), poses[0, :3], np.eye(3))
    for name in get_args(PlannerName):
        planner = Planner(NominalPath(poses), target, Vehicle(), Camera(), Planning(name=name))
        plan = None
        for cycle in range(4):
            planner.observe(sweep)
            plan = planner.plan(Request(poses[0], plan, 0.1 * cycle, frames=np.zeros((1, 6))))
    planner.retarget(NominalPath(poses), target)
