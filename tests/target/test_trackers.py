"""Registration and learning, fed by the simulator's ray caster."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from fcvd.config.planning import Camera, PlannerSettings, Vehicle
from fcvd.config.target import TargetSettings
from fcvd.errors import InputError
from fcvd.geometry.geodesy import SiteFrame
from fcvd.mapping.export import all_obstacles
from fcvd.mapping.sweep import Sweep
from fcvd.mission.interpret import interpret
from fcvd.mission.items import Item
from fcvd.mission.route import build_route
from fcvd.navigation.navigator import Navigator
from fcvd.sim.world.raycast.solid import Solid
from fcvd.target.load import surface_of
from fcvd.target.modelled import ModelTracker
from fcvd.target.trackers import tracker_for

SITE = SiteFrame((47.0, 8.0, 400.0))
EYES = np.linspace((-8, -7, 1), (8, -7, 5), 80)


def box(low, high):
    return trimesh.creation.box(bounds=np.array([low, high], float))


GROUND = box((-60, -60, -1), (60, 60, 0))
HOUSE = box((-5, -2, 0), (5, 3, 4)) + box((-3, -3, 0), (1, -2, 1.5))  # with a porch
WALL = box((-40, -2, 0), (40, -1.4, 30))
CLUTTER = box((2, -4.1, 0), (4, -4, 3)) + box((-4.2, -4.2, 0), (-4, -4, 6))


def sweeps(*meshes, bias=(0, 0, 0)):
    solid, rng = (
        Solid(trimesh.util.concatenate([GROUND, *meshes]).triangles),
        np.random.default_rng(0),
    )
    for eye in EYES:
        rays = rng.normal(size=(12_000, 3))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        ranges = solid.cast(eye, rays, 40.0) + rng.normal(0, 0.02, len(rays))
        yield eye + bias + (rays * ranges[:, None])[ranges < 30], eye + bias


def revisions(tracker, *meshes, bias=(0, 0, 0)):
    return [r for sweep in sweeps(*meshes, bias=bias) if (r := tracker.add(*sweep))]


def route(frame=3, end=20):
    places = SITE.to_geodetic([(-6, -7, 2), (6, -7, 2)]) - (0, 0, 400 * (frame == 3))
    items = [Item(seq, frame, 16, (0, 0, 0, 0, *place)) for seq, place in enumerate(places)]
    items.append(Item(2, 3, end, (0, 0, 0, 0, *places[0, :2], 0)))
    return build_route(interpret(items, "px4", SITE.origin), SITE, Camera())


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, mesh in (("house", HOUSE), ("wall", WALL)):
        mesh.export(folder / f"{name}.ply")
    return {name: surface_of(folder / f"{name}.ply") for name in ("house", "wall")}


@pytest.mark.parametrize("seed", range(6))
def test_a_bias_in_any_direction_is_found(models, seed):
    bias = np.random.default_rng(seed).normal(size=3)
    bias *= 1.5 / np.linalg.norm(bias)
    found = revisions(ModelTracker(models["house"], route().path), HOUSE, CLUTTER, bias=bias)
    assert {revision.code for revision in found} == {"registered"}
    assert np.linalg.norm(found[-1].model.shift_m - bias) < 0.15
    moved = found[-1].surface.points_enu_m - models["house"].points_enu_m
    assert np.allclose(moved, found[-1].model.shift_m)


@pytest.mark.parametrize("bias", [(0, 0, 0), (0.08, -0.08, 0.05)])
def test_a_good_model_is_left_alone(models, bias):
    assert revisions(ModelTracker(models["house"], route().path), HOUSE, CLUTTER, bias=bias) == []


def test_nothing_moves_along_a_flat_wall(models):
    found = revisions(
        ModelTracker(models["wall"], route().path), WALL, CLUTTER, bias=(1.0, -0.6, 0)
    )
    assert found[-1].model.shift_m == pytest.approx((0, -0.6, 0), abs=0.03)


@pytest.mark.parametrize(
    "truth",
    [
        HOUSE.copy().apply_translation((0, 5, 0)),
        HOUSE.copy().apply_transform(trimesh.transformations.rotation_matrix(0.6, (0, 0, 1))),
        trimesh.creation.cylinder(2, 8),
    ],
    ids=["too far", "turned", "another building"],
)
def test_a_poor_fit_is_reported_and_not_applied(models, truth):
    found = revisions(ModelTracker(models["house"], route().path), truth)
    assert [(revision.code, revision.surface) for revision in found] == [("poor_fit", None)]


def test_only_what_gnss_placed_moves_with_the_model():
    shift = np.array([1.0, 2.0, 3.0])
    for frame, end, poses_by, landing_by in ((3, 20, (1, 2, 0), 0), (0, 21, shift, (1, 2, 0))):
        before = route(frame, end)
        after = before.shifted(shift)
        assert np.allclose(after.poses[:, :3] - before.path.poses[:, :3], poses_by)
        assert np.allclose(after.landing_enu_m - before.path.landing_enu_m, landing_by)


def test_the_planner_sorts_its_map_anew_for_a_moved_model(models):
    bias, model = np.array([0, -1.0, 0]), models["house"]
    planner = Navigator(route().path, model, Vehicle(), Camera(), PlannerSettings())
    for points, eye in list(sweeps(HOUSE, CLUTTER, bias=bias))[35:45]:
        planner.observe(Sweep(points, eye, np.eye(3), whole=False))

    def obstacles_near(place):
        return (
            np.linalg.norm(all_obstacles(planner.map.occupancy)() - bias - place, axis=1) < 0.4
        ).sum()

    front, sign = (-1, -2, 3), (3, -4.1, 2)
    assert obstacles_near(front) and obstacles_near(sign)
    moved = type(model)(model.points_enu_m + bias, model.normals)
    planner.retarget(planner.prepared(route().shifted(bias), moved))
    assert not obstacles_near(front) and obstacles_near(sign)
    assert planner.result()()[0].points_enu_m[:, 1].min() == pytest.approx(-4, abs=0.01)


CORNERS = [(-5.5, -3.5), (5.5, -3.5), (5.5, 3.5), (-5.5, 3.5)]
DEGREES = [SITE.to_geodetic((*corner, 0))[:2].tolist() for corner in CORNERS]


@pytest.mark.parametrize(
    "settings",
    [
        {"region_m": CORNERS, "region_heights_m": (-0.5, 4.5)},
        {"region": DEGREES, "region_heights_m": (-0.5, 4.5)},
        {"stand_off_m": 4.2},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_the_structure_is_learnt_without_ground_clutter_or_cables(models, settings):
    cable = trimesh.creation.cylinder(0.015, segment=[(1.5, -2.7, 3), (5, -2.7, 3.5)])
    sign = box((2, -4.6, 0), (3, -4.5, 3))
    tracker = tracker_for(TargetSettings(**settings), None, SITE, route(), Camera())
    found = revisions(tracker, HOUSE, sign, cable)
    assert found[0].code == "target_found" and not found[-1].model.shift_m.any()
    learnt, truth = found[-1].surface.points_enu_m, models["house"].points_enu_m
    off_m = cKDTree(truth).query(learnt)[0]
    assert np.percentile(off_m, 99) < 0.12 and off_m.max() < 0.3
    front = truth[(truth[:, 1] == -2) & (truth[:, 2] > 2) & (truth[:, 0] < 1)]
    assert np.percentile(cKDTree(learnt).query(front)[0], 97) < 0.1


def test_a_wandering_heading_leaves_one_sheet_with_no_holes():
    wall = box((-20, -2, 0), (20, -1.4, 5))
    ledges = [box((-20, -2.22, z), (20, -2, z + 0.17)) for z in (1.1, 2.33, 3.6)]
    corners = [(-20, -3), (20, -3), (20, 0), (-20, 0)]
    settings = TargetSettings(region_m=corners, region_heights_m=(-0.5, 6))
    tracker, found = tracker_for(settings, None, SITE, route(), Camera()), []
    for count, (points, eye) in enumerate(sweeps(wall, *ledges)):
        turn = Rotation.from_euler("z", 1.2 * np.cos(count / 9), degrees=True)
        found.append(tracker.add(eye + turn.apply(points - eye), eye))
    learnt = next(filter(None, reversed(found))).surface.points_enu_m
    learnt = learnt[abs(learnt[:, 0]) < 6]
    spots = np.random.default_rng(0).uniform((-5.5, 0.6), (5.5, 4.5), (5000, 2))
    assert cKDTree(learnt[:, ::2]).query(spots)[0].max() < 0.15
    plain = learnt[abs(learnt[:, 2:] - (1.2, 2.4, 3.7)).min(axis=1) > 0.35]
    assert np.percentile(abs(plain[:, 1] + 2), 99) < 0.1


@pytest.mark.parametrize("open_below", [False, True])
def test_a_wall_goes_on_down_unless_the_lidar_sees_under_it(open_below):
    settings = TargetSettings(region_m=CORNERS, region_heights_m=(-0.5, 6))
    tracker, rng = tracker_for(settings, None, SITE, route(), Camera()), np.random.default_rng(0)
    found = []
    for _ in range(30):
        upper = rng.uniform((-2, -2, 3), (2, -2, 5), (500, 3))
        beyond = rng.uniform((-6, 4, -3), (6, 4, 3), (500 * open_below, 3))
        found.append(tracker.add(np.vstack([upper, beyond]), np.array([0, -7, 2.0])))
    lowest_m = next(filter(None, reversed(found))).surface.points_enu_m[:, 2].min()
    assert lowest_m > 2.4 if open_below else 0 < lowest_m < 0.4


def test_a_passer_by_is_not_learnt():
    settings = TargetSettings(region_m=CORNERS, region_heights_m=(0, 4))
    tracker = tracker_for(settings, None, SITE, route(), Camera())
    person = np.random.default_rng(0).uniform((0, -3, 0.6), (0.5, -3, 1.8), (2000, 3))
    found = [tracker.add(person + np.array([0.12 * k - 6, 0, 0]), EYES[0]) for k in range(100)]
    assert [revision.code for revision in found if revision] == ["no_target_yet"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"region_m": np.add(CORNERS, 500).tolist(), "region_heights_m": (0, 4)},
            "from the mission",
        ),
        ({"stand_off_m": 9}, "camera.range_m"),
    ],
)
def test_a_target_that_the_camera_cannot_reach_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        tracker_for(TargetSettings(**settings), None, SITE, route(), Camera())


def test_a_far_return_that_passed_for_target_still_does_after_a_revision(models):
    planner = Navigator(route().path, models["wall"], Vehicle(), Camera(), PlannerSettings())
    smeared, sign = (13.0, -2.45, 3.0), (0.0, -2.45, 3.0)
    planner.observe(
        Sweep(np.repeat([smeared, sign], 5, 0), np.array([0, -5.0, 3]), np.eye(3), whole=False)
    )
    planner.retarget(planner.prepared(route().path, models["wall"]))
    assert all_obstacles(planner.map.occupancy)() == pytest.approx(np.array([sign]), abs=0.2)
