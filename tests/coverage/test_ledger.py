"""Coverage that outlasts a flight, and a revision of the target."""

import numpy as np
import pytest

from fcvd.config.planning import Camera, PlannerSettings
from fcvd.coverage.elements import elements_of
from fcvd.mission.path import NominalPath
from fcvd.navigation.navigator import Navigator
from fcvd.target.surface import SPACING_M, Surface
from tests.visibility.test_occlusion import HALF_FOV, in_frame, random_poses


@pytest.mark.parametrize("shift_m", [(0, 0, 0), (-1.2, 0.7, 0.4)])
@pytest.mark.parametrize("learnt", [False, True])
def test_a_resumed_flight_keeps_its_coverage_when_the_target_is_revised(yard, learnt, shift_m):
    first = yard.navigator()
    yard.fly(first, seconds=7)
    share = first.result()()[0].share
    assert 0.4 < share < 0.8

    parts = yard.vehicle, Camera(), PlannerSettings()
    start = None if learnt else yard.surface
    second = Navigator(NominalPath(yard.poses), start, *parts, resume=first.progress())
    rows = np.random.default_rng(0).permutation(len(yard.wall))
    revised = Surface(yard.wall[rows] + shift_m, yard.surface.normals)
    second.retarget(second.prepared(NominalPath(yard.poses + np.append(shift_m, (0, 0))), revised))
    assert second.result()()[0].share == pytest.approx(share, abs=0.016)  # a column of elements
    assert yard.navigator(resume=second.progress()).result()()[0].share == pytest.approx(share)


def test_coverage_goes_along_with_a_drifting_estimate(yard):
    navigator, drift_m = yard.navigator(), np.array([2.5, 0.0, 0.0])
    yard.fly(navigator, seconds=7)
    share = navigator.ledger.share
    path = NominalPath(yard.poses + np.append(drift_m, (0, 0)))
    moved = Surface(yard.wall + drift_m, yard.surface.normals)
    assert navigator.prepared(path, moved).ledger.share < share - 0.05
    assert navigator.prepared(path, moved, drift_m).ledger.share == pytest.approx(share, abs=0.016)


def test_elements_share_out_the_area_and_keep_the_faces_of_a_wall_apart(yard):
    points = np.concatenate([yard.wall, yard.wall + np.array([0, 0.2, 0])])
    middles, _, areas_m2 = elements_of(Surface(points, np.tile(yard.surface.normals, (2, 1))), 0.35)
    for face_m in (5.01, 5.21):
        on_face = np.isclose(middles[:, 1], face_m)
        assert areas_m2[on_face].sum() == pytest.approx(len(yard.wall) * SPACING_M**2)
    assert np.median(areas_m2) == pytest.approx(0.35**2, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_ledger_agrees_with_angles(yard, seed):
    ledger = yard.navigator(surveyed=False).ledger
    poses = random_poses(np.random.default_rng(seed), 6)
    ledger.prove(np.column_stack([poses, np.zeros(len(poses))]))
    lines = ledger.elements.points[:, None] - poses[:, :3]
    lines /= np.linalg.norm(lines, axis=2, keepdims=True)
    shown = np.column_stack([in_frame(ledger.elements.points, pose) for pose in poses])
    shown &= np.degrees(np.arccos(lines[..., 1])) < 75
    apart_deg = np.degrees(np.arccos(np.einsum("pik,pjk->pij", lines, lines).clip(-1, 1)))
    widest_deg = (apart_deg * shown[:, :, None] * shown[:, None]).max(axis=(1, 2))
    covered = ledger.coverage()().covered
    assert 0.1 < covered.mean() < 0.9
    assert covered[widest_deg > 10.1].all() and not covered[widest_deg < 8].any()


def test_what_the_nominal_scan_cannot_see_is_not_intended(yard):
    ledger = yard.navigator(surveyed=False).ledger
    reach_m = 5 * np.tan(HALF_FOV)
    assert ledger.elements.points[:, 2].max() == pytest.approx(2.5 + reach_m[1], abs=0.3)
    assert -reach_m[0] < ledger.elements.points[:, 0].min() < 2 - reach_m[0]
    assert (ledger.elements.normals == (0, -1, 0)).all()
