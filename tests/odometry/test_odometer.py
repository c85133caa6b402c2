"""The odometer alone, on the fake lidar and its IMU."""

import math
from itertools import islice

import numpy as np
import pytest

from fcvd.errors import InputError
from fcvd.odometry.lio.messages import Aid, Flaw, LidarFrame, Trust
from fcvd.odometry.lio.odometer import Odometer
from fcvd.sim.devices.lidar.carried import carried
from fcvd.sim.world.body import Body
from fcvd.sim.world.shapes import box, rod
from fcvd.sim.world.world import NO_TRIANGLES, World


def world_of(*solids):
    return World(np.concatenate([NO_TRIANGLES, *solids]), NO_TRIANGLES, 0.0)


ROOM = world_of(box((1, 2, 2.5), (18, 11, 7)), box((4, 4, 1), (1, 2, 2)))
BARE = {
    "corridor": world_of(box((0, 0, 1.5), (400, 4, 3))),
    "round tunnel": world_of(rod((-200, 0, 3), (200, 0, 3), 2.9)),
    "ground": world_of(),
    "ground and a wall": world_of(box((0, 6, 5), (400, 1, 10))),
}


def weaving(time_s):
    tilt = 0.15 * math.sin(3 * time_s), 0.1 * math.sin(2 * time_s)
    return Body(time_s, 2 * math.sin(time_s), 1 - math.cos(time_s), 2, *tilt, 1.4 * time_s)


def speeding_up(time_s):
    return Body(time_s, time_s + 0.3 * time_s**2, 0, 1.8)


def followed(frames, spoil=lambda frame, true: frame):
    """Each fix, and how far off it is."""
    odometer = Odometer(frames[0][1])
    fixes = [odometer.step(spoil(frame, true)) for frame, true in frames]
    offs_m = [math.dist(f.position_m, true[1]) for f, (_, true) in zip(fixes, frames, strict=True)]
    return fixes, np.array(offs_m)


@pytest.fixture(scope="module")
def in_room():
    return list(islice(carried(ROOM, weaving), 30))


def test_it_follows_a_weaving_flight_and_knows_how_well(in_room):
    fixes, offs_m = followed(in_room)
    assert {fix.trust for fix in fixes[2:]} == {Trust.GOOD}
    assert offs_m.max() < 0.04
    assert (offs_m < 3 * np.array([fix.sigma_m for fix in fixes])).all()
    assert fixes[-1].sigma_m < 0.05
    assert fixes[-1].velocity_mps == pytest.approx(in_room[-1][1].velocity_mps, abs=0.08)


def test_its_points_are_deskewed_onto_the_walls(in_room):
    fix = followed(in_room[:15])[0][-1]
    north_m = (fix.points_m @ fix.rotation.T + fix.position_m)[:, 1]
    assert np.percentile(north_m[north_m > 7.3], (10, 90)) == pytest.approx((7.5, 7.5), abs=0.07)


def test_with_no_imu_it_finds_turns_of_40_degrees():
    def still_at(number):
        body = weaving(number / 2)
        return next(carried(ROOM, lambda time_s: body._replace(time_s=time_s), number))

    frames = [(LidarFrame(i / 2, f.points_m), true) for i in range(5) for f, true in [still_at(i)]]
    fixes, offs_m = followed(frames)
    assert fixes[-1].trust is Trust.GOOD and Flaw.NO_IMU in fixes[-1].flaws
    assert offs_m.max() < 0.05


@pytest.mark.parametrize("place", BARE)
def test_in_a_bare_place_it_is_lost_before_it_is_far_off(place):
    fixes, offs_m = followed(list(islice(carried(BARE[place], speeding_up), 12)))
    trusts = [fix.trust for fix in fixes]
    lost = trusts.index(Trust.LOST)
    assert set(trusts[:lost]) == {Trust.COASTING} and set(trusts[lost:]) == {Trust.LOST}
    assert fixes[lost].flaws == {Flaw.WEAK}
    assert offs_m[lost] < 0.2


def test_in_a_corridor_an_aid_gives_only_the_way_along_it():
    def aided(frame, true):
        strayed_m = np.add(true.position_m, (50, 20 + 0.06 * frame.end_s, 9))
        return frame._replace(aid=Aid(true.rotation, strayed_m, 0.06))

    fixes, offs_m = followed(list(islice(carried(BARE["corridor"], speeding_up), 30)), aided)
    assert {fix.trust for fix in fixes} == {Trust.AIDED}
    assert offs_m.max() < 0.1 and abs(fixes[-1].position_m[1]) < 0.04
    assert fixes[-1].covariance_m2[0, 0] > max(fixes[10].covariance_m2[0, 0], 0.1**2)


def with_imu(change):
    def spoil(frame):
        imu = frame.imu.copy()
        change(imu)
        return frame._replace(imu=imu)

    return spoil


def shake(imu):
    imu[:, 4:] += np.random.default_rng(round(1e3 * imu[0, 0])).normal(0, 6, (len(imu), 3))


def later(frame, by_s):
    imu = frame.imu + np.eye(7)[0] * by_s
    return LidarFrame(frame.end_s + by_s, frame.points_m, frame.times_s + by_s, imu)


@pytest.mark.parametrize(
    ("flaw", "spoil"),
    [
        (Flaw.CLIPPED, with_imu(lambda imu: imu[5:7, 6].fill(-4 * 9.80665))),
        (Flaw.VIBRATION, with_imu(shake)),
        (Flaw.NOT_1_G, with_imu(lambda imu: np.divide(imu[:, 4:], 9.81, imu[:, 4:]))),
        (Flaw.NO_IMU, with_imu(lambda imu: imu.fill(np.nan))),
        (Flaw.CLOCK, lambda frame: later(frame, -5.0)),
        (Flaw.CLOCK, lambda frame: later(frame, 3600.0)),
    ],
)
def test_a_flaw_is_named_and_does_not_lead_it_astray(in_room, flaw, spoil):
    fixes, offs_m = followed(in_room[:14], lambda f, _: spoil(f) if f.end_s > 1.05 else f)
    assert flaw not in fixes[9].flaws and flaw in fixes[10].flaws | fixes[11].flaws
    assert offs_m.max() < 0.15


@pytest.mark.parametrize("points_m", [np.empty((0, 3)), np.zeros((99, 3)), np.full((5, 3), np.nan)])
def test_it_coasts_through_a_frame_with_nothing_in_it(in_room, points_m):
    def emptied(frame, _):
        return frame._replace(points_m=points_m, times_s=None) if 1 < frame.end_s < 1.15 else frame

    fixes, offs_m = followed(in_room[:13], emptied)
    assert [fix.trust for fix in fixes[10:12]] == [Trust.COASTING, Trust.GOOD]
    assert offs_m.max() < 0.04


def test_points_of_another_place_are_not_believed(in_room):
    def swollen(frame, _):
        return frame._replace(points_m=1.1 * frame.points_m) if frame.end_s > 1.05 else frame

    fixes, offs_m = followed(in_room[:14], swollen)
    assert {fix.trust for fix in fixes[10:]} == {Trust.COASTING}
    assert Flaw.MISMATCH in fixes[-1].flaws and offs_m.max() < 0.1


@pytest.mark.parametrize(
    "frame",
    [
        LidarFrame(0.1, np.ones((5, 2))),
        LidarFrame(0.1, np.ones((5, 3)), np.ones(4)),
        LidarFrame(0.1, np.ones((5, 3)), imu=np.ones((5, 6))),
        LidarFrame(math.nan, np.ones((5, 3))),
    ],
)
def test_a_misshapen_frame_is_refused(frame):
    with pytest.raises(InputError, match="frame"):
        Odometer().step(frame)
