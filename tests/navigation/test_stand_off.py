"""What a repair keeps of the plan, and what the ledger may claim."""

import numpy as np
import pytest

from fcvd.config.planning import Camera, PlannerSettings
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Leg, Request
from fcvd.navigation.navigator import Navigator
from fcvd.target.surface import Surface
from tests.navigation.test_navigator import occluded_share

FRAMES = np.array([[x, 0.0, 2.5, 0.0, np.pi / 2, 0.0] for x in np.arange(0, 12.1, 0.5)])


def claimed(navigator, **given):
    return navigator.plan(Request(FRAMES[0, :5], frames=FRAMES, **given)).coverage


def test_a_low_obstacle_is_looked_over_from_the_planned_distance(yard):
    navigator = yard.navigator(yard.pole(6, 1.5, radius_m=0.3, top_m=2.4))
    assert navigator.occluded(FRAMES).mean() > 0.1
    plans, poses, legs = yard.fly(navigator)
    assert occluded_share(navigator, poses, legs) == 0 and plans[-1].coverage > 0.97
    assert poses[:, 1].max() < 1.8


def test_the_same_site_gives_the_same_flight(yard):
    cloud = np.concatenate([yard.pole(5.5, 0.1), yard.pole(7, 2.2)])
    first, again = (yard.fly(yard.navigator(cloud), 8)[1] for _ in range(2))
    assert abs(first[:, 1]).max() > 0.5 and np.array_equal(first, again)


def test_without_its_repair_the_planner_is_still_safe_but_not_clean(yard):
    settings = PlannerSettings(without=("repair", "completion", "search", "refining"))
    navigator = Navigator(NominalPath(yard.poses), yard.surface, yard.vehicle, Camera(), settings)
    navigator.map.add_survey(np.concatenate([yard.ground, yard.pole(6, 0), yard.pole(8, 2)]))
    plans, poses, legs = yard.fly(navigator)
    assert plans[-1].leg is Leg.DONE and np.hypot(poses[:, 0] - 6, poses[:, 1]).min() > 0.5
    assert occluded_share(navigator, poses, legs) > 0.1


@pytest.mark.parametrize("rise", [0.0, 0.2])
def test_ground_above_the_models_foot_neither_occludes_nor_is_owed(yard, rise):
    ground = yard.ground + np.outer(1.2 + rise * (yard.ground[:, 0] - 6).clip(-5, 2), (0, 0, 1))
    navigator = yard.navigator(surveyed=False)
    navigator.map.add_survey(ground)
    plans, _, _ = yard.fly(navigator)
    assert not any(plan.repaired for plan in plans) and not navigator.occluded(FRAMES).any()
    coverage = navigator.result()()[0]
    assert coverage.share > 0.98
    assert coverage.points_enu_m[coverage.points_enu_m[:, 0] > 6, 2].min() > 0.8


def test_a_frame_counts_only_once_the_space_before_the_target_is_seen(yard):
    navigator = yard.navigator(surveyed=False)
    assert claimed(navigator) == 0
    navigator.map.add_survey(yard.ground)
    shares = [navigator.plan(Request(yard.poses[0])).coverage for _ in range(len(FRAMES))]
    assert shares[-1] > 0.9


def test_where_photos_are_taken_only_they_are_claimed(yard):
    assert claimed(yard.navigator()) > 0.9
    assert claimed(yard.navigator(), photos=FRAMES[:0]) == 0
    assert 0.05 < claimed(yard.navigator(), photos=FRAMES[::12]) < 0.5
    assert claimed(yard.navigator(), photos=FRAMES[::2]) > 0.85


def test_an_obstacle_past_the_solids_range_occludes_a_far_view(yard):
    from tests.mapping.test_map import Site, box

    site, wall = Site(), Site().map.model_enu_m
    pose = np.array([[-17.0, 0, 3, 0, 0], [-17.0, -9, 3, 0, 0]])
    surface = Surface(wall, np.tile([1.0, 0, 0], (len(wall), 1)))
    parts = yard.vehicle, Camera(range_m=32), PlannerSettings()
    navigator = Navigator(NominalPath(pose), surface, *parts)
    site.map, frame = navigator.map, np.append(pose[0], 0)[None]
    site.watch(box((0, 9, 3), (0.2, 2, 2)), 2, at=(-17, 0, 3))
    assert not navigator.occluded(frame)[0]
    site.watch(box((3, 0, 3), (0.2, 2, 2)), 2, at=(-17, 0, 3))
    assert navigator.occluded(frame)[0]
