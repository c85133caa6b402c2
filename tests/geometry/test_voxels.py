import numpy as np
import pytest

from fcvd.geometry.camera import camera_axes
from fcvd.geometry.voxels import VOXEL_M, distance, fixed_voxels, trace, voxels_of


def clumps(rng):
    centres = rng.uniform(-4, 4, (60, 3))
    return (centres[:, None] + rng.normal(0, 0.25, (60, 80, 3))).reshape(-1, 3)


@pytest.mark.parametrize("seed", range(5))
def test_distance_agrees_with_a_scan_of_all_voxels(seed):
    rng = np.random.default_rng(seed)
    points = clumps(rng)
    voxels, centres = voxels_of(points), (np.floor(points / VOXEL_M) + 0.5) * VOXEL_M
    queries = rng.uniform(-5, 5, (300, 3))
    expected = [min(np.linalg.norm(centres - query, axis=1).min(), 1.1) for query in queries]
    assert min(expected) < 0.2 and max(expected) == 1.1
    assert [distance(voxels, *query, 1.1) for query in queries] == pytest.approx(expected)


@pytest.mark.parametrize(("make", "room_m"), [(voxels_of, 5), (fixed_voxels, 7)])
@pytest.mark.parametrize("seed", range(5))
def test_trace_agrees_with_a_slab_test_of_every_voxel(seed, make, room_m):
    rng = np.random.default_rng(seed)
    points = clumps(rng)
    voxels, lows = make(points), np.floor(points / VOXEL_M) * VOXEL_M
    expected, found = [], []
    starts = rng.uniform(-room_m, room_m, (200, 3))
    for start, ray in zip(starts, rng.normal(size=(200, 3)) - starts / 5, strict=True):
        near, far = np.sort([(lows - start) / ray, (lows + VOXEL_M - start) / ray], axis=0)
        enter = np.maximum(near.max(axis=1), 0)
        expected.append(enter[(enter < far.min(axis=1)) & (enter < 6)].min(initial=np.inf))
        found.append(trace(voxels, tuple(start), tuple(ray), 6.0))
    assert 20 < np.isfinite(expected).sum() < 180
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_ray_along_an_axis_ends():
    voxels = voxels_of(np.array([[2.05, 0.05, 0.05]]))
    assert trace(voxels, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), 5.0) == pytest.approx(2.0, abs=1e-3)
    assert trace(voxels, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 5.0) == np.inf


def test_memory_follows_the_points_and_not_their_bounds():
    near, far = (voxels_of(np.array([[0, 0, 0], [size] * 3])) for size in (1.0, 50_000.0))
    assert far.bits.nbytes == near.bits.nbytes
    assert distance(far, 50_000.05, 50_000.05, 50_000.55, 1.0) == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_camera_axes_agree_with_scipy(seed):
    from scipy.spatial.transform import Rotation

    pitch, yaw, roll = np.random.default_rng(seed).uniform(-1.5, 1.5, 3)
    expected = Rotation.from_euler("ZYX", [yaw, -pitch, roll]).as_matrix().T
    assert np.array(camera_axes(pitch, yaw, roll)) == pytest.approx(expected)
