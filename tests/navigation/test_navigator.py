"""Whole missions, flown exactly as planned."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fcvd.config.planning import Camera, PlannerSettings
from fcvd.errors import InputError
from fcvd.mission.fence import Fence
from fcvd.mission.path import NominalPath
from fcvd.navigation.messages import Leg, Progress, Request, Trouble
from fcvd.navigation.navigator import Navigator
from fcvd.planner.cost import FORBIDDEN, OCCLUDED, UNSAFE
from fcvd.planner.problem import Anchor, Anchors
from fcvd.planner.route import leads_out, priced


def speeds(poses):
    return np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1) / 0.1


def occluded_share(navigator, poses, legs):
    scan = poses[legs == Leg.SCAN]
    return navigator.occluded(np.column_stack([scan, np.zeros(len(scan))])).mean()


def room(cloud, poses):
    return cKDTree(cloud).query(poses[:, :3])[0].min()


def test_with_nothing_in_the_way_the_nominal_path_is_flown_without_stopping(yard):
    plans, poses, _ = yard.fly(yard.navigator())
    assert not any(plan.repaired or plan.troubles for plan in plans)
    assert cKDTree(poses).query(yard.poses)[0].max() < 0.06
    assert speeds(poses[(poses[:, 0] > 1) & (poses[:, 0] < 11)]).min() > 0.95
    assert plans[-1].leg is Leg.DONE and plans[-1].coverage > 0.98


def test_only_fc_vision_keeps_every_frame_clean(yard):
    cloud = np.concatenate([yard.pole(5.5, 0.1), yard.pole(7, 2.2)])
    shares, coverage = {}, {}
    for name in ("fc-vision", "target-aware", "collision-only"):
        navigator = yard.navigator(cloud, name=name)
        plans, poses, legs = yard.fly(navigator)
        assert plans[-1].leg is Leg.DONE and room(cloud, poses) > 0.35
        shares[name], coverage[name] = occluded_share(navigator, poses, legs), plans[-1].coverage
    assert shares["fc-vision"] == 0 and shares["target-aware"] < shares["collision-only"] > 0.25
    assert coverage["fc-vision"] > 0.97


def test_past_its_deadline_a_plan_is_still_safe(yard):
    cloud, plan = yard.pole(6, 0, radius_m=0.5), None
    navigator = yard.navigator(cloud)
    for time_s in np.arange(0, 60, 0.4):
        plan = navigator.plan(Request(yard.poses[0], plan, time_s), expired=lambda: True)
        assert room(cloud, plan.trajectory.controls) > 0.35
    assert plan.leg is Leg.DONE  # although no frame was ever reported, and all is still owed


def test_with_no_safe_way_it_holds_and_then_gives_up_the_rest(yard):
    fence = Fence(keep_in=(np.array([[-3.0, -2], [15, -2], [15, 2], [-3, 2]]),), ceiling_m=4.0)
    barrier = np.concatenate([yard.pole(7, y) for y in np.arange(-2, 2.1, 0.5)])
    plans, poses, _ = yard.fly(yard.navigator(barrier, fence=fence))
    assert 5 < poses[:, 0].max() < 6.7
    troubles = frozenset().union(*(plan.troubles for plan in plans))
    assert {Trouble.WAY_BLOCKED, Trouble.VIEWPOINT_SKIPPED} <= troubles
    assert plans[-1].leg is Leg.DONE


def test_viewpoints_beyond_the_fence_are_reported_as_skipped(yard):
    fence = Fence(keep_in=(np.array([[-3.0, -3], [7, -3], [7, 4], [-3, 4]]),))
    plans, poses, _ = yard.fly(yard.navigator(fence=fence))
    assert poses[:, 0].max() < 6.7
    assert any(Trouble.VIEWPOINT_SKIPPED in plan.troubles for plan in plans)


def test_a_detour_stays_inside_the_fence(yard):
    cloud = yard.pole(6, -0.2, radius_m=0.4)
    fence = Fence(keep_in=(np.array([[-3.0, -3], [15, -3], [15, 0.8], [-3, 0.8]]),), ceiling_m=5.0)
    _, poses, _ = yard.fly(yard.navigator(cloud, fence=fence))
    assert poses[:, 1].max() < 0.45 and poses[:, 2].max() < 4.65 and room(cloud, poses) > 0.35
    assert poses[:, 0].max() > 11


def test_a_start_inside_the_margin_finds_a_way_out(yard):
    cloud = yard.pole(0.4, 0.0)
    plans, poses, _ = yard.fly(yard.navigator(cloud))
    assert plans[-1].leg is Leg.DONE and poses[:, 0].max() > 11 and room(cloud, poses) > 0.19


def test_a_way_out_of_the_margin_is_taken_however_late_it_opens(yard):
    fence = Fence(keep_in=(np.array([[-2.0, -2], [15, -2], [15, 2], [-2, 2]]),), ceiling_m=4.0)
    barrier = [yard.pole(0.6, y) for y in np.arange(-2, 2.1, 0.5)]
    navigator = yard.navigator(*barrier, fence=fence, name="collision-only")

    def each(time_s):
        if 11 < time_s < 11.4:
            navigator.map.forget()
            navigator.map.add_survey(np.concatenate([yard.ground, barrier[4]]))
        return {"tracking_error_m": 0.3}

    _, poses, _ = yard.fly(navigator, 40.0, each=each)
    assert poses[:110, 0].max() < 0.1 and poses[:, 0].max() > 11 and room(barrier[4], poses) > 0.4


@pytest.mark.parametrize(
    ("faults", "verdict"),
    [
        ([], True),  # the vehicle is on the route's last span
        ([0, OCCLUDED], True),
        ([UNSAFE, UNSAFE, 0], True),
        ([UNSAFE, UNSAFE], False),
        ([UNSAFE, 0, UNSAFE, 0], False),
        ([UNSAFE | FORBIDDEN, 0], False),
    ],
)
def test_only_the_start_of_a_way_out_may_be_tight(faults, verdict):
    route = SimpleNamespace(costs=SimpleNamespace(faults=np.array(faults, int)))
    assert leads_out(SimpleNamespace(frozen=1), route) is verdict


def test_a_loosely_tracking_vehicle_gets_more_room(yard):
    cloud = yard.pole(6, 0)
    navigator = yard.navigator(cloud, name="collision-only")
    assert room(cloud, yard.fly(navigator, each=lambda _: {"tracking_error_m": 0.8})[1]) > 1.2


def test_plan_after_plan_does_not_inch_into_a_funnel(yard):
    funnel = np.array([[-0.5, -1.1], [14, -0.3], [14, 0.3], [-0.5, 1.1]]) - (1, 0)
    navigator = yard.navigator(fence=Fence(keep_in=(funnel,)), name="collision-only")
    _, poses, _ = yard.fly(navigator, 20.0, each=lambda _: {"tracking_error_m": 0.8})
    assert poses[:, 0].max() < 1.0


def test_a_route_that_ends_short_of_a_viewpoint_has_missed_it(yard):
    problem = yard.problem()._replace(anchors=Anchors.of([Anchor(yard.poses[1], 200.0)]))
    route = np.array([[x, *yard.poses[0, 1:], x] for x in (0.0, 0.7, 1.4, 2.1)])
    assert priced(problem, route).costs.misses.min() == pytest.approx(0.9)


def test_unseen_space_is_not_entered_and_the_scan_is_reported_as_skipped(yard):
    plans, poses, _ = yard.fly(yard.navigator(surveyed=False), 120)
    assert np.linalg.norm(poses[:, :3] - yard.poses[0, :3], axis=1).max() < 0.8
    assert plans[-1].leg is Leg.DONE
    assert any(Trouble.VIEWPOINT_SKIPPED in plan.troubles for plan in plans)


def test_creeping_enters_unseen_space_only_on_the_nominal_path_and_slowly(yard):
    plans, poses, _ = yard.fly(yard.navigator(surveyed=False, creep=True))
    assert abs(poses[:, 1:3] - (0, 2.5)).max() < 0.5 and poses[:, 0].max() > 11.9
    assert speeds(poses).max() < 0.61 and Trouble.CREEPING in plans[5].troubles


def test_a_restart_above_the_path_never_sinks_into_unseen_space(yard):
    start = np.array([3.0, 0.0, 5.0, 0.0, np.pi / 2])
    navigator = yard.navigator(surveyed=False, resume=Progress(1.0, np.empty((0, 6))))
    plans, poses, _ = yard.fly(navigator, seconds=8, start=start)
    assert poses[:, 2].min() > 4.9 and Trouble.WAY_BLOCKED in plans[-1].troubles


def test_holds_and_speed_limits_are_kept(yard):
    limits_mps = np.array([np.inf, np.inf, np.inf, 0.4, np.inf])
    path = NominalPath(yard.poses, limits_mps, np.array([0, 3.0, 0, 0, 0]))
    poses = yard.fly(yard.navigator(path=path))[1]
    assert 2.6 < 0.1 * np.sum(abs(poses[:, 0] - 3) < 0.01) < 4.5
    assert speeds(poses[(poses[:, 0] > 6.3) & (poses[:, 0] < 8.7)]).max() < 0.41


def test_the_way_there_and_home_avoids_obstacles_and_lands_beside_one(yard):
    cloud = np.concatenate([yard.pole(-2, -1.5), yard.pole(6, -1), yard.pole(0, -2, top_m=1.2)])
    path = NominalPath(yard.poses, landing_enu_m=np.array([0.0, -2.0, 0.0]))
    _, poses, legs = yard.fly(yard.navigator(cloud, path=path), start=np.array([-4, -3, 2.5, 0, 0]))
    assert list(dict.fromkeys(legs)) == [Leg.APPROACH, Leg.SCAN, Leg.RETURN, Leg.DONE]
    assert room(cloud, poses) > 0.35 and poses[-1, 2] == pytest.approx(2.0, abs=0.2)
    assert 0.55 < np.linalg.norm(poses[-1, :2] - (0, -2)) < 1.3


def test_a_vehicle_that_strays_lands_with_room_to_stray_twice(yard):
    pole, error_m = yard.pole(0, -2, top_m=1.8), 0.5
    path = NominalPath(yard.poses, landing_enu_m=np.array([0.0, -3.2, 0.0]))
    navigator = yard.navigator(pole, path=path)
    _, poses, _ = yard.fly(navigator, each=lambda time_s: {"tracking_error_m": error_m})
    beside_m = np.linalg.norm(pole[:, :2] - poses[-1, :2], axis=1).min()
    assert 0.2 + 2.6 * error_m < beside_m < 2.2


def test_going_home_early_keeps_the_place_and_a_resumed_flight_does_the_rest(yard):
    path = NominalPath(yard.poses, landing_enu_m=np.array([0.0, 0.0, 0.0]))
    first = yard.navigator(path=path)
    plans, poses, _ = yard.fly(first, each=lambda time_s: {"go_home": time_s > 6})
    assert poses[-1, :3] == pytest.approx((0, 0, 2), abs=0.1) and 0.4 < plans[-1].coverage < 0.75
    plans, poses, legs = yard.fly(yard.navigator(path=path, resume=first.progress()))
    assert poses[legs == Leg.SCAN, 0].min() > 4 and plans[-1].coverage > 0.98


@pytest.mark.parametrize(
    ("home_x", "cut_short", "lands_x"), [(0, True, 0), (0, False, 12), (-100, True, 12)]
)
def test_a_scan_that_is_cut_short_ends_at_the_take_off_unless_that_is_far(
    yard, home_x, cut_short, lands_x
):
    path = NominalPath(yard.poses, landing_enu_m=np.array([12.0, 0.0, 0.0]))
    navigator = yard.navigator(path=path, home_enu_m=(home_x, 0.0, 0.0))
    _, poses, _ = yard.fly(navigator, each=lambda time_s: {"go_home": cut_short and time_s > 9})
    assert poses[-1, :3] == pytest.approx((lands_x, 0, 2), abs=0.2)


def test_surface_that_cannot_be_seen_is_reported_with_its_place(yard):
    screen = yard.wall[(abs(yard.wall[:, 0] - 6) < 1.5)] - (0, 0.6, 0)
    navigator = yard.navigator(screen)
    assert yard.fly(navigator)[0][-1].leg is Leg.DONE
    gap = navigator.result()()[0].gaps[0]
    assert gap.centre_enu_m[:2] == pytest.approx((6, 5), abs=0.6) and 12 < gap.area_m2 < 32
    assert gap.normal == pytest.approx((0, -1, 0))


def test_with_no_target_it_avoids_collisions_only(yard):
    cloud = yard.pole(6, 0)
    navigator = Navigator(NominalPath(yard.poses), None, yard.vehicle, Camera(), PlannerSettings())
    navigator.map.add_survey(cloud)
    plans, poses, _ = yard.fly(navigator)
    assert plans[-1].leg is Leg.DONE and plans[-1].coverage is None and room(cloud, poses) > 0.35


def test_a_mission_of_one_viewpoint_ends(yard):
    plans, poses, _ = yard.fly(yard.navigator(path=NominalPath(yard.poses[1:2])))
    assert plans[-1].leg is Leg.DONE and poses[-1] == pytest.approx(yard.poses[1])


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (NominalPath(np.empty((0, 5))), "no viewpoint"),
        (NominalPath(np.zeros((3, 4))), "shape"),
        (NominalPath(np.full((3, 5), np.nan)), "not finite"),
        (NominalPath(np.eye(5) * 1e9), "longer than"),
        (NominalPath(np.eye(5), speeds_mps=np.zeros(5)), "speeds_mps"),
    ],
)
def test_a_bad_path_is_refused(yard, path, cause):
    with pytest.raises(InputError, match=cause):
        yard.navigator(path=path)
