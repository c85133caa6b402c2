"""The map, fed by the fake lidar in small worlds."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fcvd.errors import InputError
from fcvd.geometry.voxels import distance, voxels_of
from fcvd.mapping.export import all_obstacles
from fcvd.mapping.free_space import CELL_M, is_seen, nothing_seen, visited
from fcvd.mapping.map import Map
from fcvd.mapping.movers import from_movers
from fcvd.mapping.range_image import COLUMNS, OUTSIDE, bin_towards, range_image
from fcvd.mapping.sweep import Sweep
from fcvd.sim.devices.lidar.scanner import Scanner
from fcvd.sim.world.body import Body
from fcvd.sim.world.shapes import ball, box, rod
from fcvd.sim.world.world import World

WALL = box((8.25, 0, 3), (0.5, 12, 6))
NOTHING = np.empty((0, 3, 3))


class Site:
    def __init__(self):
        y, z = np.meshgrid(np.arange(-6, 6, 0.06), np.arange(0, 6, 0.06))
        self.map = Map(np.column_stack([np.full(y.size, 8.0), y.ravel(), z.ravel()]))
        self.shots = 0

    def watch(self, obstacles, seconds, at=(0, 0, 2), yaw=0.0, keep=1.0):
        scanner = Scanner(World(WALL, obstacles, 0.0), (0, 20, 0), (0, 0, 0.1), 0.2, 1)
        body = Body(0.0, *at, yaw=yaw)
        placed = scanner.placement(body)
        for _ in range(round(10 * seconds)):
            points, tags = scanner.shoot(self.shots, 20_000, body, body._replace(time_s=1e3))
            self.shots += 20_000
            real = np.linalg.norm(points, axis=1) > 0.3
            real &= np.random.default_rng(self.shots).random(len(real)) < keep
            points_enu_m = points[real] @ placed[:, :3].T + placed[:, 3]
            self.map.add(Sweep(points_enu_m, placed[:, 3], placed[:, :3].T, tags[real] > 0))
        return self

    def room(self, *point):
        return distance(self.map.occupancy.solid, *map(float, point), 1.0)

    def seen(self, *point):
        return is_seen(self.map.seen, tuple(map(float, point)), 0.3)

    def aloft(self):
        obstacles = all_obstacles(self.map.occupancy)()
        return obstacles[obstacles[:, 2] > 0.3]


def test_the_target_is_no_obstacle_but_a_pole_before_it_is():
    aloft = Site().watch(rod((5, 1, 0), (5, 1, 4), 0.1), 2).aloft()
    assert len(aloft) > 10
    assert np.linalg.norm(aloft[:, :2] - (5, 1), axis=1).max() < 0.25


def test_with_a_poor_position_the_targets_smeared_returns_are_no_obstacle():
    site = Site().watch(box((7.45, 0, 3), (0.1, 2, 2)), 1)
    site.map.allow_for(0.15)
    assert len(site.aloft()) > 50
    site.map.allow_for(0.6)
    assert len(site.aloft()) == 0 and site.room(7.4, 0, 3) < 0.1
    site.map.allow_for(0.0)
    assert len(site.watch(box((7.45, 3, 3), (0.1, 2, 2)), 1).aloft()) > 50


def test_a_new_target_takes_the_old_ones_place_and_every_return_stays_solid():
    site = Site().watch(rod((5, 1, 0), (5, 1, 4), 0.1), 1)
    assert site.room(8, 0, 3) < 0.1 and site.room(8, 5.5, 0.1) < 0.1
    sky = site.map.model_enu_m + np.array([0, 0, 20.0])
    site.map.retarget(sky, voxels_of(sky))
    assert site.room(8, 0, 23) < 0.1 and site.room(8, 0, 3) < 0.15
    assert {5, 8} == set(site.aloft()[:, 0].round())
    site.map.retarget(sky[:1], voxels_of(sky[:1]))
    assert site.room(8, 0, 23) == 1


def test_a_pose_that_knows_its_drift_sets_the_band_in_place_of_the_tracking_error():
    site, bands_m = Site(), []
    for drift_m in (0.02, 0.5, None):
        site.map.add(Sweep(np.empty((0, 3)), np.zeros(3), np.eye(3), drift_m=drift_m))
        site.map.allow_for(0.7)
        bands_m.append(site.map.occupancy.band_m)
    assert bands_m[0] < 0.4 < 0.7 <= bands_m[1] < 0.95 < bands_m[2]


def test_the_band_holds_the_largest_of_its_causes():
    site = Site()
    site.map.allow_for(0.5, "misfit")
    site.map.allow_for(0.0)
    assert site.map.occupancy.band_m > 0.6


def test_a_gust_does_not_widen_the_band_once_the_misfit_is_measured():
    site = Site()
    site.map.allow_for(0.1, "misfit")
    site.map.allow_for(0.8)
    assert len(site.watch(box((7.45, 0, 3), (0.1, 2, 2)), 1).aloft()) > 50


def test_dust_round_the_lidar_is_not_believed_but_a_tagged_wire_is():
    site, origin = Site().watch(NOTHING, 0.5), np.array([0, 0, 2.1])
    points = np.array([(0.45, 0.05, 2.15), (5.05, 0.05, 3.05)])
    for _ in range(5):
        site.map.add(Sweep(points, origin, np.eye(3), np.ones(2, bool), whole=False))
    assert site.room(*points[0]) == 1.0 and site.room(*points[1]) < 0.1


def test_a_walker_is_given_room_ahead_and_leaves_no_ghost():
    pole = rod((6, 3, 0), (6, 3, 5), 0.05)
    site = Site().watch(pole, 2)
    assert len(site.map.movers.cylinders) == 0
    for y in np.arange(-4, -2, 0.12):
        site.watch(np.concatenate([pole, rod((4, y, 0), (4, y, 1.8), 0.2)]), 0.1)
    movers = site.map.movers.cylinders
    assert from_movers(movers, (4.0, 0.5, 1.2)) < 0 < from_movers(movers, (4.0, 0.5, 2.8))
    assert from_movers(movers, (1.0, -2.0, 1.2)) > 1
    site.watch(pole, 9.5)
    assert len(site.map.movers.cylinders) == 0
    assert np.linalg.norm(site.aloft()[:, :2] - (6, 3), axis=1).max() < 0.2


def test_the_model_must_be_kept_clear_of_before_it_was_seen():
    assert Site().room(7.55, 0.05, 2.05) == pytest.approx(0.5)


@pytest.mark.parametrize("radius_m", [0.0025, 0.01])
def test_a_thin_cable_stays(radius_m):
    site = Site().watch(rod((3, -3, 2.6), (3, 3, 2.6), radius_m), 4)
    for _ in range(6):
        site.watch(rod((3, -3, 2.6), (3, 3, 2.6), radius_m), 1)
        assert max(site.room(3, y, 2.6) for y in np.arange(-1.5, 1.5, 0.1)) < 0.2


def test_a_passer_by_and_stray_points_clear():
    site = Site().watch(box((4, 0, 1.2), (0.4, 0.5, 1.4)), 1)
    site.map.add(Sweep(np.array([[5.0, 2.0, 3.0]]), np.array([0, 0, 2.1]), np.eye(3), whole=False))
    assert site.room(3.8, 0, 1.5) < 0.1 and site.room(5, 2, 3) < 0.1
    assert len(site.watch(NOTHING, 3).aloft()) == 0


def test_an_obstacle_stays_when_it_leaves_the_field_of_view():
    site = Site().watch(ball((3, 0, 1.2), 0.3), 1).watch(ball((3, 0, 1.2), 0.3), 4, at=(3, 0, 2.5))
    assert site.room(2.7, 0, 1.2) < 0.1


def test_space_is_seen_in_the_field_of_view_only():
    site = Site().watch(box((4, 2, 2), (0.2, 2, 4)), 2)
    assert site.seen(5, -1, 2)  # towards the wall
    assert site.seen(0, -6, 4)  # open sky
    assert not site.seen(6, 3, 2)  # behind the obstacle
    assert not site.seen(9, 0, 2)  # behind the wall
    assert not site.seen(0, 0, 0.9)  # below
    assert not site.seen(0, 0, 4)  # overhead


def test_far_space_takes_longer_to_count_as_seen():
    site = Site().watch(NOTHING, 0.2)
    assert site.seen(2, 0, 2) and not site.seen(0, -11, 5)
    assert site.watch(NOTHING, 3).seen(0, -11, 5)


def test_a_lidar_that_misses_the_target_and_the_ground_is_blind_and_proves_nothing():
    site = Site().watch(NOTHING, 1)
    assert not site.map.blind
    site.watch(NOTHING, 2, at=(0, -20, 2), keep=0.001)
    site.watch(NOTHING, 1, keep=0.001)
    assert site.map.blind
    assert not site.watch(NOTHING, 0.5).map.blind


def test_misses_prove_nothing_from_a_lidar_that_never_answered():
    site = Site().watch(NOTHING, 2, keep=0.0)
    assert site.map.blind and not site.seen(2, 0, 2)


def test_returns_past_the_range_are_not_mapped():
    site = Site().watch(box((0, -17, 3), (6, 0.2, 6)), 1)
    assert len(site.aloft()) == 0


def test_bins_agree_with_angles():
    rays = np.random.default_rng(0).normal(size=(2000, 3))
    image = range_image(np.empty((0, 3)), np.zeros(3), np.eye(3))
    bins = np.array([bin_towards(image, tuple(ray), np.linalg.norm(ray)) for ray in rays])
    elevation_deg = np.degrees(np.arctan2(rays[:, 2], np.hypot(rays[:, 0], rays[:, 1])))
    inside = (elevation_deg >= -7) & (elevation_deg < 52)
    assert np.array_equal(bins != OUTSIDE, inside)
    middle_deg = (bins[inside] % COLUMNS + 0.5) * 360 / COLUMNS - 180
    assert abs(middle_deg - np.degrees(np.arctan2(rays[inside, 1], rays[inside, 0]))).max() < 1.8


@pytest.mark.parametrize("points", [np.zeros((4, 2)), np.full((4, 3), np.nan)])
def test_a_malformed_sweep_is_refused(points):
    with pytest.raises(InputError, match="the sweep"):
        Site().map.add(Sweep(points, np.zeros(3), np.eye(3)))


@pytest.mark.parametrize("seed", range(5))
def test_a_ball_is_seen_when_every_cell_centre_in_it_is(seed):
    rng, seen = np.random.default_rng(seed), nothing_seen()
    centres = (np.mgrid[-20:20, -20:20, -20:20].reshape(3, -1).T + 0.5) * CELL_M
    looked = np.zeros(len(centres), bool)
    for *centre, radius_m in rng.uniform((-2, -2, -2, 1), (2, 2, 2, 2.2), (6, 4)).tolist():
        seen = visited(seen, tuple(centre), radius_m, True)
        looked |= np.linalg.norm(centres - centre, axis=1) <= radius_m
    unseen = cKDTree(centres[~looked])
    balls = rng.uniform((-3, -3, -3, 0.25), (3, 3, 3, 0.9), (400, 4))
    truth = unseen.query(balls[:, :3])[0] > balls[:, 3]
    assert [is_seen(seen, tuple(ball[:3]), ball[3]) for ball in balls.tolist()] == truth.tolist()
    assert 10 < truth.sum() < 390


def test_a_cell_astride_the_rim_of_the_field_of_view_is_not_seen():
    seen = Site().watch(NOTHING, 3, at=(0, 0, 4)).map.seen
    for ahead_m in np.arange(1.0, 4.0, 0.1):
        rim_m = 4.1 - ahead_m * np.tan(np.radians(27))
        assert not is_seen(seen, (ahead_m, 0.0, rim_m - 0.1), 0.0)
        assert is_seen(seen, (ahead_m, 0.0, rim_m + 0.7), 0.0)
