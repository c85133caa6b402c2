"""Where the plan leads into frames that cannot be clean, or that only seem so."""

from dataclasses import replace

import numpy as np
import pytest

from fcvd import tuning
from fcvd.config.planning import Camera, PlannerSettings
from fcvd.mission.path import NominalPath
from fcvd.navigation.horizon import Horizon
from fcvd.navigation.looking import without_look
from fcvd.navigation.messages import Leg, Trouble
from fcvd.navigation.navigator import Navigator
from fcvd.planner.budget import Budget
from fcvd.planner.cost import SPOILT
from fcvd.planner.replan import FcVision
from fcvd.planner.route import priced
from fcvd.planner.trajectory.timing import Schedule
from fcvd.target.surface import Surface
from tests.navigation.test_navigator import occluded_share


def sheet(xs, y, zs):
    x, z = np.meshgrid(np.arange(*xs, 0.05), np.arange(*zs, 0.05))
    return np.column_stack([x.ravel(), np.full(x.size, y), z.ravel()])


def test_a_loop_of_the_plan_that_shows_nothing_clean_is_cut_off(yard):
    corners = (0, 3), (4, 3), (4, -1.5), (8, -1.5), (8, 3), (12, 3)
    path = NominalPath(np.array([[x, y, 2.5, 0.0, np.pi / 2] for x, y in corners]))
    navigator = yard.navigator(sheet((5, 7), 1.8, (0, 7)), path=path)
    plans, poses, legs = yard.fly(navigator, start=path.poses[0])
    assert plans[-1].leg is Leg.DONE and occluded_share(navigator, poses, legs) == 0
    assert plans[-1].coverage > 0.97


def test_the_way_to_another_structure_is_not_skipped(yard):
    apart = np.array([60.0, 0.0, 0.0])
    points = np.concatenate([yard.wall, yard.wall + apart])
    both = Surface(points, np.tile(yard.surface.normals, (2, 1)))
    path = NominalPath(np.concatenate([yard.poses, yard.poses + np.append(apart, (0, 0))]))
    navigator = Navigator(path, both, yard.vehicle, Camera(), PlannerSettings())
    navigator.map.add_survey(np.concatenate([yard.ground, yard.pole(6, 2)]))
    plans, poses, _ = yard.fly(navigator, 120.0)
    assert plans[-1].leg is Leg.DONE and plans[-1].coverage > 0.97
    between = poses[(poses[:, 0] > 25) & (poses[:, 0] < 45), 0]
    assert np.diff(between).min() > 0.05


@pytest.mark.parametrize("y", [1.0, 2.0, 4.3])
def test_the_last_viewpoint_is_reached_though_its_view_is_hidden(yard, y):
    plans, poses, _ = yard.fly(yard.navigator(sheet((10, 17), y, (0, 7))))
    assert np.linalg.norm(poses[:, :3] - yard.poses[-1, :3], axis=1).min() < tuning.LAST_WITHIN_M
    assert plans[-1].leg is Leg.DONE
    assert not any(Trouble.VIEWPOINT_SKIPPED in plan.troubles for plan in plans)


def test_a_thing_that_was_seen_only_from_the_side_is_taken_to_have_a_top(yard):
    """Its side ends just under the frame, and a top that is 0.2 m deep would be in it."""
    eye, pitch = np.array([6.0, 1.0, 5.0]), -0.2
    top_m = eye[2] + 1.5 * np.tan(pitch - np.radians(32.5)) - 0.1
    navigator = yard.navigator(sheet((4, 8), 2.5, (2, top_m)))
    assert navigator.occluded(np.array([[*eye, pitch, np.pi / 2, 0.0]]))[0]
    assert not navigator.occluded(np.array([[*eye, pitch + 0.25, np.pi / 2, 0.0]]))[0]


@pytest.mark.parametrize(("pole_y", "given_up"), [(2.0, True), (-2.0, False)])
def test_a_look_gives_way_only_if_its_frames_prove_spoilt(yard, pole_y, given_up):
    navigator = yard.navigator(yard.pole(7, pole_y))
    rest = Schedule.at_rest(yard.poses[0], 0.0, navigator.limits.averaged)
    horizon = Horizon.starting(navigator.legs.itinerary.scan(0.0), rest).reaching(100)
    horizon = replace(horizon, pinned=len(horizon.knots))
    problem = navigator.problem(horizon, FcVision())
    budget = Budget(lambda: False, lambda seconds: None)
    freed = without_look(horizon, problem, priced(problem, horizon.knots), FcVision(), budget)
    assert (freed is not None) == given_up
    if freed is not None:
        assert freed.pinned == 0 and not (priced(problem, freed.knots).costs.faults & SPOILT).any()
