"""Compiles every kernel, or loads it from the cache, so that none compiles in flight."""

import numpy as np

from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.geometry.blocks import doubled, empty_blocks
from fcvd.mapping.sweep import Sweep
from fcvd.mission.path import NominalPath
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.landing import landing_spot, vantage
from fcvd.navigation.messages import Request
from fcvd.navigation.navigator import Navigator
from fcvd.navigation.threats import refuge
from fcvd.navigation.transit import way_between
from fcvd.planner.budget import Budget
from fcvd.planner.completion import completing_views
from fcvd.planner.detour import rebuilt, safe_goals
from fcvd.planner.looking import Look, seeing_way
from fcvd.planner.ordering import best_order
from fcvd.planner.replan import FcVision
from fcvd.planner.route import Views, priced
from fcvd.planner.trajectory.timing import Schedule
from fcvd.planner.viewpoints import replacement
from fcvd.target.surface import SPACING_M, Surface


def warm_up() -> None:
    """Plans a short scan of a wall, past poles that stand on the path and in its view."""
    x, z = np.meshgrid(np.arange(-2, 5, SPACING_M), np.arange(1, 3, SPACING_M))
    wall = np.column_stack([x.ravel(), np.full(x.size, 4.0), z.ravel()])
    target = Surface(wall, np.tile([0.0, 1.0, 0.0], (len(wall), 1)))
    poses = np.array([[x, 0.0, 2.0, 0.0, np.pi / 2] for x in (-2.0, 1.0, 4.0)])
    pole = np.column_stack([np.full(200, 1.0), np.full(200, 0.3), np.linspace(0, 4, 200)])
    poles = np.concatenate([pole, pole + np.array([0.5, 1.5, 0.0])])
    path = NominalPath(poses, landing_enu_m=np.zeros(3))
    for name in ("target-aware", "fc-vision"):
        navigator = Navigator(path, target, Vehicle(), Camera(), PlannerSettings(name=name))
        plan = navigator.plan(Request(poses[0], navigator.plan(Request(poses[0])), 0.1))
        for cloud in (*[wall + np.array([0.0, 2.0, 0.0])] * 10, poles):  # until it has witnesses
            navigator.observe(Sweep(cloud, poses[0, :3], np.eye(3)))
        navigator.map.add_survey(poles)
        navigator.plan(Request(poses[0], plan, 0.1, frames=np.zeros((1, 6))))
    _rare_stages(navigator, Schedule.at_rest(poses[0], 0.0, navigator.limits.averaged))
    navigator.conflict_s(navigator.plan(Request(poses[0], go_home=True)), 0.0)
    navigator.retarget(navigator.prepared(path, target))
    navigator.result()()
    doubled(empty_blocks(1))


def _rare_stages(navigator: Navigator, rest: Schedule) -> None:
    horizon = Horizon.starting(navigator.legs.itinerary.scan(0.0), rest).reaching(100)
    problem, knots = navigator.problem(horizon, FcVision()), horizon.knots
    budget = Budget(lambda: False, lambda seconds: None)
    route = FcVision().replan(problem, priced(problem, knots), budget)
    rebuilt(problem, knots, budget, 0, len(knots) - 1, safe_goals)
    replacement(problem, knots[len(knots) // 2], budget)
    ends, bare = np.array([0, len(knots) - 1]), route._replace(credits=0 * route.credits)
    completing_views(problem, bare, Views(knots[ends], ends), budget)
    best_order(np.ones((3, 3)), 2)
    space, limits = problem.space, problem.limits
    seeing_way(
        space,
        problem.occluders,
        limits,
        knots[:1],
        knots,
        Look(1, 1.0, 0.0, 0.0, 0.0, 0.0, False),
    )
    way_between(space, 9.0, knots[0], knots[-1], knots[:, :3].copy())
    landing_spot(space, limits, np.zeros(3), np.zeros(3), 0.0)
    vantage(space, limits, np.zeros(3), knots[0], 0)
    refuge(space, limits, space.movers)
