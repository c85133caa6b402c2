"""The masks against the exact test, and against themselves made anew."""

import numpy as np
import pytest

from fcvd.geometry.camera import camera_axes
from fcvd.visibility.masks import (
    LANE_PITCH,
    LANE_YAW,
    LANES,
    blank_lanes,
    mask_at,
    no_masks,
    write_lanes,
)
from fcvd.visibility.occlusion import occlusion, target_share
from tests.visibility.test_occlusion import poles

EYE = (6.0, -0.2, 2.5)


def mask_of(problem, masks=None):
    lanes, masks = blank_lanes(), masks or problem.masks
    write_lanes(problem.limits, 0.0, np.pi / 2, lanes)
    at = mask_at(masks, problem.occluders, problem.limits, EYE, 0.0, np.pi / 2, lanes)
    return masks.cache.rows[at, : 2 * LANES].copy(), lanes


@pytest.mark.parametrize("seed", range(3))
def test_a_mask_agrees_with_the_exact_test_of_each_attitude(yard, seed):
    problem = yard.problem(poles(yard, np.random.default_rng(seed)))
    (mask, lanes), exact = mask_of(problem), []
    for pitch, yaw in lanes[[LANE_PITCH, LANE_YAW]].T.tolist():
        view = problem.occluders, problem.limits, EYE, camera_axes(pitch, np.pi / 2 + yaw, 0.0)
        exact.append((occlusion(*view, 1.0, 1.0), target_share(*view, np.zeros((48, 3)))[0]))
    hidden, shares = np.transpose(exact)
    assert (hidden > 0.03).any() and (hidden < 0.002).any()
    assert np.mean((mask[:LANES] > 0.006) == (hidden > 0.006)) > 0.8
    assert (mask[:LANES][hidden > 0.05] > 0.006).all()
    assert abs(mask[LANES:].clip(0, 1) - shares).mean() < 0.12


def test_a_kept_mask_follows_the_map(yard):
    navigator = yard.navigator(yard.pole(3, 2), yard.pole(2, 3))
    before = mask_of(yard.problem_of(navigator))[0]
    navigator.map.add_survey(yard.pole(8, 2))
    problem = yard.problem_of(navigator)
    after = mask_of(problem)[0]
    assert problem.masks.counts[1:].tolist() == [2, 1] and (after - before).max() > 0.03
    anew = no_masks()._replace(landmarks=problem.masks.landmarks)
    assert after == pytest.approx(mask_of(problem, anew)[0], abs=1e-5)
