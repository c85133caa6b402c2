"""Runs the flight's odometer over a capture, and places each sweep with what hindsight adds."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fcvd.arrays import Bools, Floats
from fcvd.capture.sweeps import CapturedSweep
from fcvd.daemon.services.recording.raw import CaptureRig
from fcvd.mapping.sweep import Sweep
from fcvd.odometry.deskew import DOUBT_BITS, Mount, mount_of
from fcvd.odometry.lio.messages import Fix, Flaw, LidarFrame, Seed, Trust
from fcvd.odometry.lio.odometer import Odometer
from fcvd_drivers.mid360.packets import PERIOD_NS, SHOTS

_FARTHEST_M = 70.0  # the MID360's reach
_UNKNOWN_CARRIER = Mount(np.eye(3), np.zeros(3), 0.6)
_SHOTS_PER_S = SHOTS / PERIOD_NS * 1e9
_WHOLE = (0.97, 1.03)  # of a MID360's shots, with its misses


class Levelling(NamedTuple):
    """From the odometer's map, which leans as its first pose did, to a frame whose z is up."""

    rotation: Floats
    pivot_m: Floats

    def apply(self, points_m: Floats) -> Floats:
        return self.pivot_m + (points_m - self.pivot_m) @ self.rotation.T


class Followed(NamedTuple):
    """The levelling improves as the lidar turns. A map that followed it would have double walls,
    so sweeps are placed without it, and the last of a stretch is applied to them all."""

    stamp_ns: int
    stretch: int  # counts from 1. The odometer starts again each time that it is lost
    fix: Fix
    sweep: Sweep  # with the lidar's pose at its end
    levelling: Levelling


class _Step(NamedTuple):
    captured: CapturedSweep
    stretch: int
    kept: Bools  # the points that the odometer got
    own: Bools  # those on whatever carries the lidar
    fix: Fix
    levelling: Levelling


def follow(sweeps: Iterable[CapturedSweep], rig: CaptureRig | None) -> Iterator[Followed]:
    mount = mount_of(rig.mount_deg, rig.offset_m, rig.radius_m) if rig else _UNKNOWN_CARRIER
    before = None
    for step, after in pairwise(chain(_steps(sweeps, mount), [None])):
        assert step
        ends = (each if each and each.stretch == step.stretch else step for each in (before, after))
        yield _placed(step, _unmeasured_turn_rps(step.fix, *(each.fix for each in ends)))
        before = step


def _steps(sweeps: Iterable[CapturedSweep], mount: Mount) -> Iterator[_Step]:
    odometer, stretch, start_m = Odometer(nearest_m=0.0), 1, None
    for captured in sweeps:
        points_m, times_s = captured.points_m, captured.times_s
        with np.errstate(invalid="ignore", over="ignore"):
            ranges_m = np.linalg.norm(points_m, axis=1)
            near = np.linalg.norm(points_m - mount.centre_m, axis=1) <= mount.airframe_m
        hits = (ranges_m > 0) & (ranges_m < _FARTHEST_M)
        kept = hits & ~near
        timed = times_s[kept] if times_s[-1] > times_s[0] else None
        fix = odometer.step(LidarFrame(float(times_s[-1]), points_m[kept], timed, captured.imu))
        start_m = fix.imu.position_m if start_m is None else start_m
        yield _Step(captured, stretch, kept, hits & near, fix, Levelling(odometer.level(), start_m))
        if fix.trust is Trust.LOST:
            seed = Seed(fix.rotation, fix.position_m, np.zeros(3))
            odometer, stretch, start_m = Odometer(seed, nearest_m=0.0), stretch + 1, None


def _unmeasured_turn_rps(fix: Fix, before: Fix, after: Fix) -> Floats | None:
    """With no gyro, the odometer takes a sweep as shot at one attitude: that of its middle."""
    if Flaw.NO_IMU not in fix.flaws or before is after:
        return None
    turn = Rotation.from_matrix(before.rotation.T @ after.rotation)
    return turn.as_rotvec() / (after.time_s - before.time_s)


def _placed(step: _Step, turn_rps: Floats | None) -> Followed:
    captured, fix = step.captured, step.fix
    leaning = step.levelling._replace(rotation=step.levelling.rotation.T)
    times_s, rotation = captured.times_s, leaning.rotation @ fix.rotation
    points_m, span_s = fix.points_m, times_s[-1] - times_s[0]
    if turn_rps is not None and span_s:
        before_end_s = times_s[step.kept] - times_s[-1]
        points_m = Rotation.from_rotvec(np.outer(before_end_s, turn_rps)).apply(points_m)
        rotation = rotation @ Rotation.from_rotvec(turn_rps * span_s / 2).as_matrix()
    position_m = leaning.apply(fix.position_m)
    sweep = Sweep(
        points_m @ rotation.T + position_m,
        position_m,
        rotation.T,
        doubtful=captured.tags[step.kept] & DOUBT_BITS != 0,
        whole=bool(_WHOLE[0] < _SHOTS_PER_S * span_s / len(times_s) < _WHOLE[1]),
        airframe_m=captured.points_m[step.own],
    )
    return Followed(captured.stamp_ns, step.stretch, fix, sweep, step.levelling)
