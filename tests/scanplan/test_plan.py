from functools import cache

import numpy as np
import pytest
import shapely

from fcvd.config.settings import Settings
from fcvd.mission.fence import Fence
from fcvd.scanplan import airspace, tour
from fcvd.scanplan.brief import Brief
from fcvd.scanplan.plan import plan_scan
from fcvd.scanplan.structure import structure_of
from fcvd.scanplan.viewpoints import BEYOND_GIMBAL
from fcvd.target.model import read_model
from tests.scanplan.boxes import BRIDGE, COURTYARD, HALL, MAST, SHED, UNDERPASS, Boxes, along

SETTINGS = Settings(vehicle={"max_speed_mps": 2, "max_turn_dps": 45})


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    file = tmp_path_factory.mktemp("models") / "model.ply"

    def plan(boxes, obstacles=None, settings=SETTINGS, **wishes):
        brief = Brief(settings, **wishes)
        model = read_model(boxes.write(file), settings.target)
        return plan_scan(structure_of(model, brief.wished_standoff_m, None, obstacles), brief)

    return plan


@pytest.fixture(scope="module")
def usual(planned):
    return cache(lambda boxes: planned(boxes, inside=boxes is HALL))


def truly_covered(boxes, plan):
    sample = plan.sample.points_enu_m[::5], plan.sample.normals[::5]
    return boxes.reconstructable(plan.forecast.photos, *sample, SETTINGS.camera)


@pytest.mark.parametrize(
    "boxes",
    [MAST, SHED, BRIDGE, COURTYARD, HALL],
    ids=["slender", "boxy", "bridged", "hollow", "inside"],
)
def test_a_plan_is_safe_and_covers_what_it_says(usual, boxes):
    plan = usual(boxes)
    places, gap_m = along(plan.poses), Brief(SETTINGS, inside=boxes is HALL).least_gap_m
    assert boxes.distance_m(places).min() >= gap_m
    assert places[:, 2].min() >= gap_m - 1e-6
    assert -90 <= np.degrees(plan.poses[:, 3]).min() <= np.degrees(plan.poses[:, 3]).max() <= 25.001
    assert abs(np.diff(plan.poses[:, 4])).max() < np.radians(175)

    covered, points = truly_covered(boxes, plan), plan.sample.points_enu_m[::5]
    assert covered.mean() == pytest.approx(plan.forecast.covered.mean(), abs=0.03)
    beside = [boxes.distance_m(points + side * plan.sample.normals[::5]) for side in (0.1, -0.1)]
    is_wall = (np.maximum(*beside) > 0.05) & (abs(plan.sample.normals[::5, 2]) < 0.5)
    if boxes is HALL:
        is_wall &= (abs(points[:, :2]) < (6.9, 4.9)).all(axis=1)
        assert (abs(places - (0, 0, 2.5)) < (6.6, 4.6, 2.5 - gap_m + 1e-6)).all()
    assert covered[is_wall].mean() > 0.95


def test_a_short_bore_has_an_inside_up_to_its_mouths(planned):
    plan = planned(UNDERPASS, inside=True, home_enu_m=(-3.0, 0.0, 0.0))
    assert not plan.warnings and (abs(plan.poses[:, :2]) < (4.5, 4)).all()
    assert plan.forecast.covered[abs(abs(plan.sample.points_enu_m[:, 1]) - 4) < 0.001].mean() > 0.9


def test_says_why_surface_is_left_out(planned, usual):
    def commonest(plan, where):
        assert plan.forecast.covered[where].mean() < 0.3
        return np.bincount(plan.reasons[where & ~plan.forecast.covered]).argmax()

    shed, hall = usual(SHED), usual(HALL)
    assert commonest(shed, shed.sample.points_enu_m[:, 2] < 0.001) == airspace.LOW
    assert commonest(hall, hall.sample.points_enu_m[:, 0] > 6.99) == airspace.SHUT_OFF
    downward = Settings(vehicle=SETTINGS.vehicle, camera={"pitch_deg": (-90, -25)})
    bridge = planned(BRIDGE, settings=downward)
    x, _, z = bridge.sample.points_enu_m.T
    assert commonest(bridge, (abs(z - 8) < 0.001) & (abs(x) < 5)) == BEYOND_GIMBAL


def test_keeps_to_the_fence_the_ceiling_and_the_slope(planned):
    keep_in = np.array([(-15.0, -15.0), (15, -15), (15, 2), (-15, 2)])
    keep_out = np.array([(-1.0, -8.0), (1, -8), (1, -6), (-1, -6)])
    plan = planned(
        SHED,
        fence=Fence((keep_in,), (keep_out,), 9.0),
        ground_m=lambda places: 0.2 * places[:, 0],
        clearance_m=1.0,
        home_enu_m=(0.0, 9.0, 0.0),
    )
    places = along(plan.poses)
    path = shapely.LineString(plan.poses[:, :2])
    assert shapely.Polygon(keep_in).buffer(-1).contains(path)
    assert shapely.Polygon(keep_out).distance(path) >= 1
    assert places[:, 2].max() <= 8 and (places[:, 2] - 0.2 * places[:, 0]).min() >= 1
    north, south = (side * plan.sample.points_enu_m[:, 1] > 2.99 for side in (1, -1))
    assert plan.forecast.covered[south].mean() > 0.85
    assert np.bincount(plan.reasons[north]).argmax() == airspace.FENCED
    assert "beyond the fence" in plan.warnings[0]


def test_keeps_the_stand_off_and_more_overlap_takes_more_passes(planned):
    tall = Boxes(((-3, -3, 0), (3, 3, 16)))
    sparse, dense = (planned(tall, standoff_m=3.5, side_overlap=share) for share in (0.1, 0.7))
    assert dense.scan_s > 1.3 * sparse.scan_s
    for plan in (sparse, dense):
        gaps_m = tall.distance_m(plan.forecast.photos[:, :3])
        assert np.median(gaps_m) == pytest.approx(3.5, rel=0.15)
        assert np.percentile(gaps_m, 98) < 2 * gaps_m.min()


def test_plans_round_known_obstacles(planned, usual):
    x, y, _ = usual(SHED).poses[len(usual(SHED).poses) // 2, :3]
    pole = np.linspace((x, y, 0), (x, y, 20), 300)
    plan = planned(SHED, pole)
    assert plan.forecast.covered.mean() > 0.95 * usual(SHED).forecast.covered.mean()
    assert np.hypot(*(along(plan.poses) - pole[0])[:, :2].T).min() >= Brief(SETTINGS).least_gap_m


@pytest.mark.parametrize("count", [1, 9, 40])
def test_the_tour_of_points_on_a_line_runs_from_end_to_end(count):
    places = np.random.default_rng(count).permutation(count).astype(float)
    order = tour._solved(abs(places[:, None] - places), places, np.zeros(count))
    assert places[order].tolist() == list(range(count))


def test_moves_where_the_lidar_sees_and_ends_high(usual):
    """The lidar sees from 7 degrees below its plane to 52 above, and is tilted 20 degrees down."""
    poses = usual(MAST).poses
    steps, yaws = np.diff(poses[:, :3], axis=0), (poses[1:, 4] + poses[:-1, 4]) / 2
    lengths_m, tilt = np.linalg.norm(steps, axis=1), np.radians(20)
    ahead_m = steps[:, 0] * np.cos(yaws) + steps[:, 1] * np.sin(yaws)
    seen_deg = np.degrees(
        np.arcsin((ahead_m * np.sin(tilt) + steps[:, 2] * np.cos(tilt)) / lengths_m)
    )
    assert lengths_m[(seen_deg < -7) | (seen_deg > 52)].sum() < 0.2 * lengths_m.sum()
    assert poses[0, 2] < 6 and poses[-1, 2] > 14
