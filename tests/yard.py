"""A wall along x at y = 5, seen from y = 0, with obstacles given as clouds."""

import numpy as np

from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.mission.path import NominalPath
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.messages import Leg, Request
from fcvd.navigation.navigator import Navigator
from fcvd.planner.replan import FcVision
from fcvd.planner.trajectory.timing import Schedule
from fcvd.planner.trajectory.validate import camera_frames
from fcvd.target.surface import SPACING_M, Surface


class Yard:
    vehicle = Vehicle(radius_m=0.2)
    poses = np.array([[x, 0.0, 2.5, 0.0, np.pi / 2] for x in (0.0, 3.0, 6.0, 9.0, 12.0)])

    def __init__(self):
        x, z = np.meshgrid(np.arange(-5, 17, SPACING_M), np.arange(0.03, 6, SPACING_M))
        self.wall = np.column_stack([x.ravel(), np.full(x.size, 5.01), z.ravel()])
        self.surface = Surface(self.wall, np.tile([0.0, 1.0, 0.0], (len(self.wall), 1)))
        x, y = np.meshgrid(np.arange(-5, 17, 0.1), np.arange(-4, 5, 0.1))
        self.ground = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.01)])

    @staticmethod
    def pole(x, y, radius_m=0.15, top_m=7.0):
        turn, z = np.meshgrid(np.arange(0, 2 * np.pi, 0.05 / radius_m), np.arange(0, top_m, 0.05))
        ring = x + radius_m * np.cos(turn), y + radius_m * np.sin(turn), z
        return np.column_stack([axis.ravel() for axis in ring])

    def navigator(
        self, *clouds, path=None, name="fc-vision", surveyed=True, creep=False, **options
    ):
        path = path or NominalPath(self.poses)
        navigator = Navigator(
            path,
            self.surface,
            self.vehicle,
            Camera(),
            PlannerSettings(name=name, creep=creep),
            **options,
        )
        if surveyed:
            navigator.map.add_survey(np.concatenate([self.ground, *clouds]))
        return navigator

    def problem(self, *clouds):
        return self.problem_of(self.navigator(*clouds))

    def problem_of(self, navigator):
        rest = Schedule.at_rest(self.poses[0], 0.0, navigator.limits.averaged)
        horizon = Horizon.starting(navigator.legs.itinerary.scan(0.0), rest).reaching(100)
        return navigator.problem(horizon, FcVision())

    def fly(self, navigator, seconds=90.0, start=None, each=lambda time_s: {}):
        """Follow the plans exactly. Gives them, and a pose and leg for every 0.1 s."""
        plans, poses, legs, plan, frames = [], [], [], None, np.empty((0, 6))
        for time_s in np.arange(0.0, seconds, 0.4):
            pose = self.poses[0] if start is None else start
            plan = navigator.plan(Request(pose, plan, time_s, frames=frames, **each(time_s)))
            plans.append(plan)
            flown = np.array([plan.trajectory.at(time_s + 0.05 * k).pose for k in range(9)])
            frames = camera_frames(flown)[: 9 * (plan.leg is Leg.SCAN)]
            poses += list(flown[:-1:2])
            legs += [plan.leg] * 4
            if plan.leg is Leg.DONE and time_s > plan.trajectory.end_s:
                break
        return plans, np.array(poses), np.array(legs)
