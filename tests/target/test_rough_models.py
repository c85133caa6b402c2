"""Models that are turned, that lack walls or balconies, and estimates that drift."""

import math

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree

from fcvd.mission.path import NominalPath
from fcvd.sim.world.raycast.solid import Solid
from fcvd.target.growing.survey import parts_of, with_walls
from fcvd.target.modelled import ModelTracker
from fcvd.target.move import Move
from fcvd.target.patches import Patches
from fcvd.target.reach import everywhere
from fcvd.target.registering.matching import Matcher
from fcvd.target.registering.misfit import Unregistered
from fcvd.target.sampling import Sampler
from tests.target.test_trackers import CLUTTER, GROUND, HOUSE, box, route

SITE = everywhere(np.array([[-50.0] * 3, [50.0] * 3]))
HOME = np.array([-9.0, -7.0, 0.0])
ALONG = np.linspace((-8, -7, 3), (8, -7, 3), 120)
BLOCK = box((-6, -2, 0), (6, 4, 8))


def path_of(places):
    return NominalPath(np.column_stack([places, np.zeros((len(places), 2))]))


ROUND_THE_HOUSE = path_of([(-10, -7, 3), (10, -7, 3), (10, 8, 3), (-10, 8, 3), (-10, -7, 3)])


def surface(*meshes, move=None):
    sampler = Sampler(SITE, 1 << 22)
    triangles = trimesh.util.concatenate(meshes).triangles
    sampler.add_triangles(move(triangles) if move else triangles)
    return sampler.surface()


def top_of(mesh):
    return mesh.submesh([mesh.face_normals[:, 2] > 0.5], append=True)


def fly(tracker, *meshes, eyes=ALONG, error=lambda share: (0.0, np.zeros(3))):
    """The revisions. `error` gives the estimate's, in heading and position, along the way."""
    solid, rng = (
        Solid(trimesh.util.concatenate([GROUND, *meshes]).triangles),
        np.random.default_rng(0),
    )
    found = []
    for count, eye in enumerate(eyes):
        rays = rng.normal(size=(5000, 3)) + np.array([0.0, 0.8, 0.0])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        ranges = solid.cast(eye, rays, 40.0) + rng.normal(0, 0.02, len(rays))
        believed = Move.about(eye, *error(count / len(eyes)))
        points = believed(eye + rays[ranges < 30] * ranges[ranges < 30, None])
        found.append(tracker.add(points, believed(eye)))
    return [revision for revision in found if revision]


def share_on(target, low, high):
    """Of places within a box, which may be flat."""
    places = np.random.default_rng(0).uniform(low, high, (300, 3))
    return (cKDTree(target.points_enu_m).query(places)[0] < 0.3).mean()


@pytest.mark.parametrize("planned_on_it", [False, True])
def test_a_turned_model_is_turned_back_with_the_mission_that_was_planned_on_it(planned_on_it):
    wrong = Move(math.radians(5), np.array([1.0, 1.1, 0.0]))
    places = ROUND_THE_HOUSE.poses[:, :3]
    planned = wrong(places) if planned_on_it else places
    tracker = ModelTracker(surface(HOUSE, move=wrong), path_of(planned))
    found = fly(tracker, HOUSE, CLUTTER)
    assert any(revision.text.endswith("deg") for revision in found)
    assert math.degrees(found[-1].model.turn_rad) == pytest.approx(-5, abs=0.7)
    assert found[-1].model(wrong(HOUSE.vertices)) == pytest.approx(HOUSE.vertices, abs=0.2)
    assert found[-1].mission(planned) == pytest.approx(places, abs=0.25)
    assert found[-1].surface.shift_m == (0, 0, 0), "no error in position is known"
    tracker.forget()
    assert all(each.model.turn_rad for each in fly(tracker, HOUSE, CLUTTER, eyes=ALONG[:20]))


@pytest.mark.parametrize("misplaced", [False, True])
def test_a_shifted_model_takes_the_mission_along_only_if_the_estimate_is_wrong(misplaced):
    off_m = np.array([1.0, 1.1, 0.0])
    tracker = ModelTracker(surface(HOUSE, move=Move(0, -off_m * misplaced)), ROUND_THE_HOUSE)
    last = fly(tracker, HOUSE, eyes=ALONG[:60], error=lambda _: (0.0, off_m * (not misplaced)))[-1]
    assert last.model.shift_m == pytest.approx(off_m, abs=0.1)
    assert last.mission.shift_m == pytest.approx(off_m * (not misplaced), abs=0.1)
    assert not last.drift_m.any()


def test_an_error_in_heading_turns_no_model():
    tracker = ModelTracker(surface(HOUSE), ROUND_THE_HOUSE)
    for revision in fly(tracker, HOUSE, CLUTTER, error=lambda _: (math.radians(5), np.zeros(3))):
        assert revision.model.turn_rad == 0 and np.linalg.norm(revision.model.shift_m) < 0.25
    assert tracker.misfit_m > 0.4


def test_a_steady_drift_is_followed_and_is_no_turn():
    tracker, drift_m = ModelTracker(surface(HOUSE), ROUND_THE_HOUSE), np.array([0.0, -1.0, 0.3])
    found = fly(tracker, HOUSE, CLUTTER, error=lambda share: (0.0, share * drift_m))
    assert not any(revision.model.turn_rad for revision in found)
    assert found[-1].model.shift_m == pytest.approx(drift_m, abs=0.25)
    assert sum(revision.drift_m for revision in found) == pytest.approx(found[-1].model.shift_m)
    assert 0.2 < tracker.misfit_m < 0.45


def test_a_model_is_found_again_after_a_drift_out_of_its_sight():
    tracker, drift_m = ModelTracker(surface(HOUSE), ROUND_THE_HOUSE), np.array([0.9, -1.2, 0.0])
    assert fly(tracker, HOUSE, eyes=ALONG[::2]) == []
    found = fly(tracker, HOUSE, eyes=ALONG[::2], error=lambda _: (0.0, drift_m))
    assert found[-1].model.shift_m == pytest.approx(drift_m, abs=0.1)


@pytest.mark.parametrize("off_m", [0.0, 0.5])
def test_a_target_that_is_never_moved_still_gives_its_misfit(off_m):
    tracker = Unregistered(surface(HOUSE))
    fly(tracker, HOUSE, CLUTTER, eyes=ALONG[50:70], error=lambda _: (0.0, np.array([0, -off_m, 0])))
    assert off_m < tracker.misfit_m < off_m + 0.12


@pytest.mark.parametrize(
    ("north_m", "up_m"), [(-2.1, 0.0), (-2.3, 0.8)], ids=["the ground", "the top of a ledge"]
)
def test_an_underside_is_not_taken_for_what_faces_up(north_m, up_m):
    wall = box((-30, -2, 0), (30, 3, 8)), box((-30, -2.6, 0.8), (30, -2, 1.04))
    patches, eye = Patches(np.outer((-50, 50), np.ones(3))), np.array([0, -7, 3.0])
    low, high = (-8, north_m - 0.1, up_m), (8, north_m + 0.1, up_m)
    patches.add(np.random.default_rng(0).uniform(low, high, (5000, 3)), eye)
    assert len(patches.flats().normals) > 40
    assert Matcher(surface(*wall)).fitted(patches.flats(), eye, gates_m=(0.12,)).paired < 5


def surveyed(model, places=ALONG):
    return with_walls(model, HOME, path_of(places), SITE, 1 << 22)


def test_a_survey_gets_walls_from_each_edge_down_to_what_is_below():
    annex, turn = box((6, -2, 0), (10, 4, 3)), Move(0.5)
    survey = surveyed(surface(top_of(BLOCK), top_of(annex), move=turn), turn(ALONG))
    walls = parts_of(survey)[1]
    truth = surface(BLOCK, annex, move=turn).points_enu_m
    assert cKDTree(truth).query(walls.points_enu_m)[0].max() < 0.3
    walls = type(walls)(turn.back(walls.points_enu_m), walls.normals)
    assert share_on(walls, (-6, -2, 0), (6, -2, 7.5)) == 1
    assert share_on(walls, (6, -1, 3.5), (6, 3, 7.5)) == 1
    assert share_on(walls, (6, -1, 0), (6, 3, 2.5)) == 0


TUBE = BLOCK.submesh([(abs(BLOCK.face_normals[:, 0]) < 0.5)], append=True)
SIDES = BLOCK.submesh([abs(BLOCK.face_normals[:, 2]) < 0.5], append=True)
INSIDE = np.array([(-5.0, 1, 2), (5, 1, 2)])


@pytest.mark.parametrize(
    ("meshes", "places"),
    [
        ([BLOCK], ALONG),
        ([SIDES, top_of(box((-6.8, -2.8, 0), (6.8, 4.8, 8)))], ALONG),
        ([box((-6, -2, 5), (6, 4, 5.2))], ALONG),
        ([SIDES], INSIDE),
        ([TUBE], INSIDE),
        ([box((x, y, 0), (x + 0.1, y + 0.1, 20)) for x in (0, 2) for y in (0, 2)], ALONG),
    ],
    ids=["block", "house with eaves", "canopy", "hall", "tunnel", "mast"],
)
def test_a_whole_model_is_no_survey(meshes, places):
    model = surface(*meshes)
    assert surveyed(model, places) is model


def test_a_wall_under_the_eaves_takes_the_place_of_the_presumed_one_but_a_scaffold_does_not():
    roof, poles = box((-6.9, -2.9, 8), (6.9, 4.9, 8.1)), range(-4, 1, 2)
    scaffold = [box((x, -3.4, 0), (x + 0.06, -3.34, 7)) for x in poles]
    scaffold += [box((-4, -3.4, z), (0, -2, z + 0.05)) for z in (2, 4)]
    tracker = ModelTracker(surveyed(surface(top_of(roof))), path_of(ALONG))
    last = fly(tracker, BLOCK, roof, *scaffold)[-1]
    assert not last.model.shift_m.any()
    assert share_on(last.surface, (1, -2, 0.5), (5.5, -2, 7.5)) > 0.97
    assert share_on(last.surface, (1, -3, 0.5), (5.5, -3, 7.2)) < 0.05
    assert share_on(last.surface, (-4, -3.4, 0.5), (-4, -3.4, 7)) < 0.05
    assert share_on(last.surface, (-3.5, -2.9, 2), (-0.5, -2.7, 2)) < 0.25


@pytest.mark.parametrize("goes_under", [False, True])
def test_a_bridge_keeps_no_walls_and_gains_its_pier_but_not_a_lorry(goes_under):
    deck, pier = box((-9, -2, 6), (9, 4, 6.6)), box((2, -1, 0), (4, 3, 6))
    lorry = box((-6, -1, 0), (-1, 1.5, 3.5))
    survey = surveyed(surface(top_of(deck)), INSIDE if goes_under else ALONG)
    assert share_on(survey, (-6, -2, 0.5), (6, -2, 5)) == (not goes_under)
    target = fly(ModelTracker(survey, path_of(ALONG)), deck, pier, lorry)[-1].surface
    assert share_on(target, (-6, -2, 0.5), (6, -2, 5.2)) < 0.03
    assert share_on(target, (2, -1, 0.5), (4, -1, 5.5)) > 0.97
    assert share_on(target, (-6, -1, 0.5), (-1, -1, 3.5)) == 0


def test_a_balcony_is_grown_but_no_scaffold_tree_or_kiosk_that_touches_the_wall():
    balcony = box((-5, -3.2, 4), (-2, -2, 5.1))
    scaffold = [box((x, -3.2, 0), (x + 0.06, -3.14, 7)) for x in (-1, 1)]
    scaffold += [box((-1, -3.2, 4), (1, -2, 4.05)), box((-1, -3.2, 4), (1, -3.15, 5))]
    leaves = np.random.default_rng(0).uniform((4, -3.8, 4), (5.8, -2.1, 6), (500, 1, 3))
    leaves = leaves + np.random.default_rng(1).normal(0, 0.07, (500, 3, 3))
    crown = trimesh.Trimesh(leaves.reshape(-1, 3), np.arange(1500).reshape(-1, 3))
    kiosk, model = box((2, -3.5, 0), (4, -2, 2.5)), surface(BLOCK)
    found = fly(ModelTracker(model, path_of(ALONG)), BLOCK, balcony, *scaffold, crown, kiosk)
    assert share_on(found[-1].surface, (-5, -3.2, 4), (-2, -3.2, 5.1)) > 0.97
    for revision in found:
        assert revision.surface.points_enu_m[len(model.normals) :, 0].max() < -1.8


def test_a_turned_mission_turns_its_headings_and_its_landing_too():
    before = route(frame=0, end=21)
    move = Move(0.1, np.array([1.0, 2.0, 0.0]))
    after = before.shifted(move.shift_m, move.turn_rad)
    assert after.poses[:, :3] == pytest.approx(move(before.path.poses[:, :3]))
    assert after.poses[:, 4] == pytest.approx(before.path.poses[:, 4] + 0.1)
    assert after.landing_enu_m == pytest.approx(move(before.path.landing_enu_m))
