"""Compiles every kernel, or loads it from the cache, so that none compiles in flight."""

from typing import get_args

import numpy as np

from fcvd.arrays import Floats
from fcvd.config.planning import Camera, PlannerName, Planning, Vehicle
from fcvd.geometry.blocks import doubled, empty_blocks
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
    poses = np.array([[x, 0.0, 2.0, 0.0, np.pi / 2] for x in (-2.0, 3.0, 7.0)])
    pole = np.column_stack([np.full(200, 3.0), np.full(200, 0.3), np.linspace(0, 4, 200)])
    sweep = Sweep(np.concatenate([wall, pole]), poses[0, :3], np.eye(3))
    for name in get_args(PlannerName):
        path = NominalPath(poses, landing_enu_m=np.zeros(3))
        planner = Planner(path, target, Vehicle(), Camera(), Planning(name=name))
        plan = None
        for cycle in range(4):
            planner.observe(sweep)
            plan = planner.plan(Request(poses[0], plan, 0.1 * cycle, frames=np.zeros((1, 6))))
    planner.plan(Request(poses[0], go_home=True))
    planner.retarget(path, target)
    planner.coverage()
    doubled(empty_blocks(1))
    planner.obstacles()
    _warm_late_news(poses, target, pole)


def _warm_late_news(poses: Floats, target: Surface, pole: Floats) -> None:
    """An obstacle that turns up in the view of a clean plan."""
    planner = Planner(NominalPath(poses), target, Vehicle(), Camera(), Planning())
    plan = planner.plan(Request(poses[0], planner.plan(Request(poses[0])), 0.1))
    cloud = np.concatenate([target.points_enu_m, pole + np.array([0.0, 2.0, 0.0])])
    planner.observe(Sweep(cloud, poses[0, :3], np.eye(3)))
    planner.take_survey(np.concatenate([pole, cloud]))
    for cycle in range(2, 8):
        plan = planner.plan(Request(poses[0], plan, 0.1 * cycle))
