"""The visibility kernels against plain geometry: the wall is the plane y = 5."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from fcvd.geometry.camera import camera_axes
from fcvd.mapping.clearance import clearance
from fcvd.planner.budget import Budget
from fcvd.planner.viewpoints import best_overlap, candidates, geometric_median, in_view, slide_out_m
from fcvd.visibility.attitude import corrected
from fcvd.visibility.masks import YAW_STEP_RAD, blank_lanes
from fcvd.visibility.occlusion import is_clean, is_unoccluded, target_share

HALF_FOV = np.radians([40.0, 32.5])


def in_camera(points, pose):
    return Rotation.from_euler("ZY", [pose[4], -pose[3]]).inv().apply(points - pose[:3])


def in_frame(points, pose, extra_rad=0.0):
    depth, left, up = in_camera(points, pose).T
    bearings = abs(np.column_stack([np.arctan2(left, depth), np.arctan2(up, depth)]))
    return (bearings < HALF_FOV + extra_rad).all(axis=1) & (depth <= 7.0)


def occluders(cloud, pose, extra_rad=0.0):
    """How many points of the cloud are in the frame with the wall behind them, in range."""
    lines = cloud - pose[:3]
    times = (5.0 - pose[1]) / lines[:, 1]
    behind = pose[:3] + times[:, None] * lines
    on_wall = (times > 1) & (abs(behind[:, 2] - 3) < 3 + 3 * extra_rad)
    on_wall &= abs(behind[:, 0] - 6) < 11 + 3 * extra_rad
    reached = in_camera(behind, pose)[:, 0] < 7.0 + 5 * extra_rad
    return np.count_nonzero(in_frame(cloud, pose, extra_rad) & on_wall & reached)


def random_poses(rng, count):
    return rng.uniform([0, -1, 1, -0.6, 0.4], [12, 3.5, 4.5, 0.4, 2.7], (count, 5))


def poles(yard, rng):
    return np.concatenate([yard.pole(*rng.uniform([1, 0.5], [11, 3.5])) for _ in range(3)])


@pytest.mark.parametrize("seed", range(4))
def test_occlusion_agrees_with_rays_through_every_point(yard, seed):
    rng = np.random.default_rng(seed)
    cloud = poles(yard, rng)
    problem, verdicts = yard.problem(cloud), []
    for pose in random_poses(rng, 150):
        if clearance(problem.space, tuple(pose[:3]), 1.0) < 1.0:
            continue
        clean = is_unoccluded(problem.occluders, problem.limits, tuple(pose[:3]), *pose[3:])
        if occluders(cloud, pose, -0.04) > 40:
            assert not clean
        elif occluders(cloud, pose, 0.3) == 0:
            assert clean
        verdicts.append(clean)
    assert 0.15 < np.mean(verdicts) < 0.85


def test_ground_and_things_beside_or_behind_the_target_do_not_occlude(yard):
    problem = yard.problem(yard.pole(6, 6), yard.pole(-7, 4))
    for eye, pitch, yaw in [
        ((6, 0, 1.0), -0.2, 1.57),
        ((6, 0, 5.0), 0.4, 1.57),
        ((-4, 0, 3), 0, 2),
    ]:
        assert is_clean(
            problem.occluders, problem.limits, tuple(map(float, eye)), float(pitch), float(yaw)
        )


def test_what_lies_just_outside_the_frame_does_not_excuse_what_is_inside(yard):
    problem = yard.problem(yard.pole(6, 1.5, radius_m=0.3, top_m=2.4))
    assert not is_unoccluded(problem.occluders, problem.limits, (6.0, 0.0, 3.3), 0.0, np.pi / 2)


def test_looking_away_is_not_clean(yard):
    problem = yard.problem()
    assert is_unoccluded(problem.occluders, problem.limits, (6.0, 0.0, 2.5), 0.0, -1.57)
    assert not is_clean(problem.occluders, problem.limits, (6.0, 0.0, 2.5), 0.0, -1.57)


def test_the_targets_share_agrees_with_a_dense_grid_of_rays(yard):
    problem, errors = yard.problem(), []
    grid = np.mgrid[-1:1:40j, -1:1:40j].reshape(2, -1).T * np.tan(HALF_FOV) * 0.93  # less the rim
    for pose in random_poses(np.random.default_rng(0), 60):
        turn = Rotation.from_euler("ZY", [pose[4], -pose[3]])
        rays = turn.apply(np.column_stack([np.ones(len(grid)), grid]))
        depth = (5.0 - pose[1]) / rays[:, 1]
        hit = pose[:3] + depth[:, None] * rays
        share = np.mean(
            (depth > 0) & (depth < 7) & (abs(hit[:, 2] - 3) < 3) & (abs(hit[:, 0] - 6) < 11)
        )
        axes = camera_axes(pose[3], pose[4], 0.0)
        found = target_share(
            problem.occluders,
            problem.limits,
            tuple(pose[:3]),
            axes,
            np.zeros((48, 3)),
        )
        errors.append(found[0] - share)
    assert abs(np.array(errors)).max() < 0.15


def test_attitude_correction_is_clean_and_within_a_lane_of_the_least(yard):
    problem = yard.problem(yard.pole(4.5, 2.5))
    eye, view = (6.0, 0.0, 2.5), (problem.occluders, problem.limits)
    clean, pitch, yaw = corrected(problem.masks, *view, eye, 0.0, np.pi / 2, blank_lanes())
    assert clean and pitch == 0.0 and is_clean(*view, eye, pitch, yaw)
    turns = np.radians(np.arange(0, 60, 0.5))
    least = next(turn for turn in turns if is_clean(*view, eye, 0.0, np.pi / 2 - turn))
    assert 0.1 < least <= np.pi / 2 - yaw + np.radians(0.5) < least + YAW_STEP_RAD + np.radians(4.5)


@pytest.mark.parametrize("seed", range(10))
def test_the_slide_that_expels_a_point_agrees_with_small_steps(yard, seed):
    point = np.random.default_rng(seed).uniform([3, -2, -1.5], [7, 2, 1.5])
    slides = np.arange(0, 8, 0.002)
    left_behind = ~in_frame(point - slides[:, None] * (1, 0, 0), np.zeros(5))
    found = slide_out_m(yard.navigator(surveyed=False).limits, tuple(point), 0.0)
    assert found == pytest.approx(slides[left_behind][0], abs=0.003)


@pytest.mark.parametrize("seed", range(10))
def test_the_sweep_finds_the_most_overlap(seed):
    rng = np.random.default_rng(seed)
    lows = rng.uniform(0, 5, 40)
    highs = np.maximum(lows + rng.uniform(0, 2, 40), 1.5)
    counts = [np.sum((lows <= value) & (value <= highs)) for value in [1.5, *lows[lows > 1.5]]]
    value, most = best_overlap(lows, highs, 1.5, 3.0)
    assert value >= 1.5 and most == max(counts) == np.sum((lows <= value) & (value <= highs))


def test_the_geometric_median_agrees_with_an_optimiser():
    points = np.random.default_rng(0).exponential(2.0, (80, 3))
    best = minimize(lambda at: np.linalg.norm(points - at, axis=1).sum(), np.zeros(3)).x
    assert geometric_median(points) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_every_candidate_view_is_safe_and_clean_and_shows_what_it_claims(yard, seed):
    cloud = np.concatenate([yard.pole(6, 2), poles(yard, np.random.default_rng(seed))])
    problem = yard.problem(cloud)
    patch = in_view(problem, yard.poses[2])
    budget = Budget(lambda: False, lambda seconds: None)
    found = candidates(problem, yard.poses[2], patch, budget)
    assert len(found.poses) >= 5 and found.shown.max() > 0.25
    for pose, shown in zip(found.poses, found.shown, strict=True):
        assert occluders(cloud, pose, -0.02) <= 10
        assert np.linalg.norm(cloud - pose[:3], axis=1).min() > 0.4
        assert shown <= in_frame(problem.uncovered.points[:, patch].T, pose).mean() + 0.08
